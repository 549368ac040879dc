// SPDX-License-Identifier: GPL-2.0
/* The commands that get a controller to a guest: "controller prepare", "qemu" and "libvirt". */
#include <sys/stat.h>
#include <unistd.h>

#include "command.h"

/* People and libvirt number their own root ports' chassis from 1. */
#define FIRST_CHASSIS	128
#define NR_CHASSIS	120
#define NR_SLOTS	8192

#define MAX_DOMAIN_BYTES	(4 << 20)
#define OVERRIDE		"<qemu:override xmlns:qemu='http://libvirt.org/schemas/domain/qemu/1.0'>\n"

/*
 * Returns the properties of vfio-pci that a migration needs, as KEY=VALUE, as far as this host's
 * QEMU has them. Left to itself, QEMU migrates only on kernels that let lpns report dirty pages.
 * And with multifd it would collect a paused guest's whole disk in the destination's memory.
 * A module without migration gets none, since QEMU would then refuse the device.
 */
static char **migration_properties(const struct request *request, const struct object *controller)
{
	bool wanted = !request->no_migration && get(controller, "migrate_disks");
	const char *help = NULL, *known = "";

	for (char **qemu = split("qemu-system-x86_64 qemu-system-aarch64 /usr/libexec/qemu-kvm", " ");
	     *qemu && !help && wanted; qemu++)
		help = output_of((char *[]){ *qemu, "-device", "vfio-pci,help", NULL });
	for (char **property = split("enable-migration=on x-migration-multifd-transfer=off", " ");
	     *property && help; property++)
		if (strstr(help, text(" %s=", split(*property, "=")[0])))
			known = text("%s %s", known, *property);
	return split(known, " ");
}

static bool has_gone_disk(const struct object *controller)
{
	for (char **nsid = list_folder(text("%s/namespaces", controller->path)); *nsid; nsid++)
		if (same(get(controller, text("namespaces/%s/state", *nsid)), "gone"))
			return true;
	return false;
}

/* A merge that LVM has put off would start at a later boot, and undo what the guest writes now. */
static bool check_merge(const char *backing)
{
	const char *volume = merging_volume(backing);

	return !volume ||
	       failure("a snapshot is waiting to be merged into %s, which would undo the guest's writes; run \"lvchange --refresh %s\", and wait until \"lvs\" no longer shows the snapshot",
		       volume, volume);
}

/* A guest would write to a file that nobody can open again. */
static bool check_image(const struct object *ns, const char *backing)
{
	const char *path = lost_file(backing);

	return !path ||
	       failure("namespace %s is on an image that has been removed or replaced, %s; remove the namespace, and create it again",
		       shown_name(ns), path);
}

/* A disk that was added through sysfs, as mdevctl does, has not been checked against the ledger. */
static bool check_user(const struct object *controller, const struct object *ns,
		       const char *backing)
{
	const char *user = user_phrase(CONTROLLER, controller->name);
	const char *id = identity_of_backing(ns->pool, backing);
	const char *other = last_user(id) ? earlier_user(ns->pool, backing, user) : NULL;

	if (other)
		return failure("namespace %s is on %s, which has the data of %s; remove the namespace, and if that disk is meant, create it again with --keep or --wipe",
			       shown_name(ns), backing, other);
	if (geteuid() || get_number(ns, "read_only"))
		return true;
	mkdir(RUN_FOLDER, 0755);
	return record_user(id, user);
}

static bool check_disks(const struct object *controller)
{
	for (char **nsid = list_folder(text("%s/namespaces", controller->path)); *nsid; nsid++) {
		const struct object *ns = lookup(NAMESPACE, text("%s/%s", controller->name, *nsid));
		const char *backing = ns ? get(ns, "backing") : NULL;

		if (!backing)
			continue;
		if (!starts_with(backing, LPNS_VOLUME_PREFIX) &&
		    !(check_merge(backing) && check_image(ns, backing) &&
		      no_qemu_has(backing, !get_number(ns, "read_only"))))
			return false;
		if (!profile_of(controller) && !check_user(controller, ns, backing))
			return false;
	}
	return true;
}

/*
 * Two guests that start at once on one controller could each be taken for the other. The file's
 * lock keeps a second command from getting between the look and the write.
 */
static bool announce_owner(const struct object *controller, const char *owner)
{
	const char *expected;

	lock_file(text("%s/owner", controller->path));
	expected = get(controller, "owner");
	/* The module of the first release, which runs on after an upgrade, knows no owners. */
	if (!expected)
		return true;
	if (*expected && !same(expected, owner))
		return failure("controller %s is about to be opened by the guest %s; if that is not starting after all, run \"lpnsctl controller set %s owner=\"",
			       shown_name(controller), expected, shown_name(controller));
	return put(controller, "owner", owner);
}

/* Does all that must come before a guest starts. Returns the controller, or NULL on a failure. */
static const struct object *prepare(const struct request *request)
{
	const struct object *controller = find_object(CONTROLLER, request->words[0]);

	if (has_gone_disk(controller) && !user_of(controller)) {
		reconnect(request);
		controller = find_object(CONTROLLER, request->words[0]);
		if (has_gone_disk(controller))
			return NULL;
	}
	if (!user_of(controller) && !check_disks(controller))
		return NULL;
	if (request->owner && profile_of(controller) && !announce_owner(controller, request->owner))
		return NULL;
	return controller;
}

bool prepare_controller(const struct request *request)
{
	return prepare(request);
}

/*
 * An owner counts until the controller is opened, and the QEMU that it was given for may have
 * failed before that. So a command line without an owner takes back that of the command line before
 * it.
 */
static bool take_back_unused_owner(const struct object *controller, const char *owner)
{
	const char *link = text(RUN_FOLDER "/owner-%s", controller->name);
	const char *last = link_target(link);

	unlink(link);
	if (!owner)
		return !last || !same(last, get(controller, "owner")) ||
		       put(controller, "owner", "");
	mkdir(RUN_FOLDER, 0755);
	return !symlink(owner, link) || failure("cannot make %s: %s", link, strerror(errno));
}

/*
 * QEMU can unplug a device of a q35 machine only from a root port. Each port needs a pair of
 * chassis and slot that no other has, so those come from the UUID.
 */
static void print_hotplug(const struct object *controller, const char *argument)
{
	const char *id = text("lpns-%s", controller->name), *port = text("port-%s", id);
	const char *device = text("%s,id=%s,bus=%s", argument, id, port);
	u32 hash = crc_of(controller->name);

	printf("-device pcie-root-port,id=%s,chassis=%u,slot=%u %s\n", port,
	       FIRST_CHASSIS + hash % NR_CHASSIS, hash / NR_CHASSIS % NR_SLOTS, device);
	fprintf(stderr, "In QEMU's monitor, unplug it with: device_del %s\n"
			"and plug it in again with: device_add %s\n", id, strchr(device, ' ') + 1);
}

bool print_qemu(const struct request *request)
{
	const struct object *controller = prepare(request);
	const char *argument;

	if (!controller || !take_back_unused_owner(controller, request->owner))
		return false;
	if (same(get(controller, "profile/wipe"), "owner") && same(get(controller, "owner"), "") &&
	    !user_of(controller))
		warnx("QEMU will be refused unless lpns knows which guest it is; give that guest's UUID with --owner");
	argument = qemu_argument(controller);
	for (char **property = migration_properties(request, controller); *property; property++)
		argument = text("%s,%s", argument, *property);
	if (request->hotplug)
		print_hotplug(controller, argument);
	else
		puts(argument);
	return true;
}

/* Returns the element for a <qemu:override> that sets @properties, or "" if there are none. */
static const char *libvirt_properties(const struct object *controller, char **properties)
{
	const char *lines = "";

	for (; *properties; properties++)
		lines = text("%s      <qemu:property name='%s' type='string' value='%s'/>\n", lines,
			     split(*properties, "=")[0], split(*properties, "=")[1]);
	return !*lines ? "" :
	       text("  <qemu:device alias='ua-lpns-%s'>\n    <qemu:frontend>\n%s    </qemu:frontend>\n  </qemu:device>\n",
		    controller->name, lines);
}

/* Returns @xml with @more before the last @tag in it, or NULL if there is none. */
static const char *insert_before(const char *xml, const char *tag, const char *more)
{
	const char *last = NULL;

	for (const char *at = xml; (at = strstr(at, tag)); at++)
		last = at;
	return last ? text("%.*s%s%s", (int)(last - xml), xml, more, last) : NULL;
}

static bool print_domain(const struct object *controller, const char *path, const char *properties)
{
	size_t bytes;
	const char *xml = read_file(same(path, "-") ? "/dev/stdin" : path, MAX_DOMAIN_BYTES,
				    &bytes);

	if (!xml)
		return failure("%s: %s", path, strerror(errno));
	if (strcasestr(xml, text("uuid='%s'", controller->name)) ||
	    strcasestr(xml, text("uuid=\"%s\"", controller->name)))
		return failure("the domain has controller %s already; take its <hostdev> out first",
			       controller->name);
	xml = insert_before(xml, "</devices>", text("%s\n", libvirt_hostdev(controller)));
	if (xml && *properties)
		xml = insert_before(xml, "</qemu:override>", properties) ?:
		      insert_before(xml, "</domain>",
				    text(OVERRIDE "%s</qemu:override>\n", properties));
	return xml ? fputs(xml, stdout) >= 0 :
		     failure("%s is not a domain with <devices>; give what \"virsh dumpxml --inactive\" prints",
			     path);
}

/* Without a domain, the output must stay one element, which "virsh attach-device" can take. */
bool print_libvirt(const struct request *request)
{
	const struct object *controller = find_object(CONTROLLER, request->words[0]);
	const char *properties = libvirt_properties(controller,
						    migration_properties(request, controller));

	if (request->domain)
		return print_domain(controller, request->domain, properties);
	puts(libvirt_hostdev(controller));
	if (*properties)
		printf("<!-- To migrate or save the guest, also put this after the domain's devices:\n"
		       OVERRIDE "%s</qemu:override>\n-->\n", properties);
	return true;
}
