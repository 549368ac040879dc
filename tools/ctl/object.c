// SPDX-License-Identifier: GPL-2.0
/* Finds lpns's objects by walking sysfs, and reads and writes their files. */
#include <fcntl.h>
#include <lpns/settings.h>
#include <lpns/name.h>
#include <unistd.h>

#include "mapper.h"
#include "state.h"
#include "sysfs.h"

#define TYPE_PREFIX	"lpns-"
#define REFUSAL		"/sys/bus/mdev/drivers/lpns/refusal"
#define POSSIBLE_CPUS	"/sys/devices/system/cpu/possible"

/*
 * Where the objects of each kind are: in this folder of each of their parents, if they have any.
 * The mark is a file that tells them from the unrelated entries beside them.
 */
static const struct {
	enum kind parent;
	const char *folder;
	const char *mark;
} homes[NR_KINDS] = {
	[POOL] = { NR_KINDS, POOLS, "ssd" },
	[VOLUME] = { POOL, "/upi/volumes", "" },
	[PROFILE] = { POOL, "/profiles", "" },
	[CONTROLLER] = { POOL, "", "add_namespace" },
	[NAMESPACE] = { CONTROLLER, "/namespaces", "" },
	[BLOCKDEV] = { NR_KINDS, BLOCKDEVS, "pool" },
	[CGROUP] = { NR_KINDS, CGROUPS, "pool" },
	[QOS_SET] = { POOL, "/qos_sets", "" },
};

static const struct object no_parent = { .path = "" };

/* A cgroup's name has no spaces, so those can stand for its slashes in the name of a folder. */
const char *entry_of_cgroup(const char *name)
{
	return text(CGROUPS "/%s", join(split(name, "/"), " "));
}

/* Returns the object of @kind that is called @name in its @parent, or NULL. */
static struct object *child_of(const struct object *parent, enum kind kind, const char *name)
{
	const char *path = text("%s%s/%s", parent->path, homes[kind].folder, name);
	struct object *object = allocate(sizeof(*object));

	if (!*name || *name == '.' || strchr(name, '/') ||
	    !exists(text("%s/%s", path, homes[kind].mark)))
		return NULL;
	*object = (struct object){
		.kind = kind,
		.name = kind == CGROUP ? join(split(name, " "), "/") :
			!parent->name || kind == CONTROLLER ? name :
			text("%s/%s", parent->name, name),
		.path = kind == CONTROLLER ? text(CONTROLLERS "/%s", name) : path,
		.pool = parent->pool ?: name,
	};
	if (kind == BLOCKDEV || kind == CGROUP)
		object->pool = get(object, "pool") ?: "";
	/* The list of cgroups outlasts the module, and so the pool that one of them follows. */
	return kind == CGROUP && *object->pool && !lookup(POOL, object->pool) ? NULL : object;
}

static const struct object *parents_of(enum kind kind)
{
	return homes[kind].parent == NR_KINDS ? &no_parent : all_objects(homes[kind].parent);
}

struct object *all_objects(enum kind kind)
{
	struct object *first = NULL, **end = &first;

	for (const struct object *parent = parents_of(kind); parent; parent = parent->next) {
		for (char **name = list_folder(text("%s%s", parent->path, homes[kind].folder));
		     *name; name++) {
			*end = child_of(parent, kind, *name);
			end = *end ? &(*end)->next : end;
		}
	}
	return first;
}

/* This goes straight to the object, so that its time does not grow with the number of others. */
struct object *lookup(enum kind kind, const char *name)
{
	const char *own = last_part(name);
	const struct object *parent;
	struct object *object = NULL;

	if (kind == CGROUP)
		name = last_part(entry_of_cgroup(cgroup_name(name) ?: ""));
	if (homes[kind].parent == NR_KINDS || kind == CONTROLLER) {
		for (parent = parents_of(kind); parent && !object; parent = parent->next)
			object = child_of(parent, kind, name);
		return object;
	}
	parent = own == name ? NULL : lookup(homes[kind].parent, first_parts(name));
	return parent ? child_of(parent, kind, own) : NULL;
}

const char *given_name(const struct object *object)
{
	if (object->kind == NAMESPACE)
		return get(object, "../../name") ?: "";
	return object->kind == CONTROLLER ? get(object, "name") ?: "" : "";
}

const char *shown_name(const struct object *object)
{
	const char *name = given_name(object);

	if (!*name)
		return object->name;
	return object->kind == NAMESPACE ? text("%s/%s", name, last_part(object->name)) : name;
}

struct object *controller_named(const char *name)
{
	struct object *controller = *name ? all_objects(CONTROLLER) : NULL;

	while (controller && !same(given_name(controller), name))
		controller = controller->next;
	return controller;
}

/* Replaces a controller's given name in @name with its UUID, which also names its own QoS set. */
static const char *with_uuid(enum kind kind, const char *name)
{
	const struct object *controller = NULL;

	if (kind == CONTROLLER)
		controller = controller_named(name);
	else if (kind == NAMESPACE && strchr(name, '/'))
		controller = controller_named(first_parts(name));
	if (controller)
		return text("%s%s", controller->name, strchrnul(name, '/'));
	if (kind != QOS_SET)
		return name;
	for_each_object(qos_set, QOS_SET)
		if (same(last_part(qos_set->name), name))
			return name;
	controller = controller_named(name);
	return controller ? controller->name : name;
}

/*
 * A name such as "db" is also the start of one UUID in 256. Once its controller has gone, it must
 * not lead to another, so a start counts only if it is too long for such a chance.
 */
static bool is_start_of_uuid(const char *uuid, const char *start)
{
	const char *given = read_line(text(CONTROLLERS "/%s/name", uuid));

	return strlen(start) >= (given && *given ? 8 : 4) && starts_with(uuid, lower(start));
}

/* Tells whether @name is a short form of @object's name. */
static bool answers_to(const struct object *object, const char *name)
{
	if (object->kind == CONTROLLER)
		return is_start_of_uuid(object->name, name);
	if (object->kind == NAMESPACE)
		return strchr(name, '/') && same(last_part(object->name), last_part(name)) &&
		       is_start_of_uuid(first_parts(object->name), first_parts(name));
	return same(last_part(object->name), name);
}

struct object *find_object(enum kind kind, const char *name)
{
	struct object *found = lookup(kind, name);
	const char *wanted = found ? name : with_uuid(kind, name);

	for (struct object *object = found ? NULL : all_objects(kind); object;
	     object = object->next) {
		if (!answers_to(object, wanted))
			continue;
		if (found)
			errx(EXIT_FAILURE, "\"%s\" could be %s or %s; give the whole name", name,
			     found->name, object->name);
		found = object;
	}
	if (!found)
		errx(EXIT_FAILURE, "there is no %s \"%s\"; see \"lpnsctl %s list\"",
		     kind == QOS_SET ? "QoS set" : kind == BLOCKDEV ? "block device" :
		     kind_names[kind], name, kind_names[kind]);
	return found;
}

struct object *all_tenants(void)
{
	struct object *first = all_objects(CONTROLLER), **end = &first;

	while (*end)
		end = &(*end)->next;
	*end = all_objects(BLOCKDEV);
	return first;
}

struct object *find_tenant(const char *name)
{
	bool may_be_uuid = !name[strspn(name, "0123456789abcdefABCDEF-")];
	struct object *named = lookup(BLOCKDEV, name) ?: controller_named(name);

	if (!named && !may_be_uuid)
		errx(EXIT_FAILURE, "there is no controller or block device \"%s\"; see \"lpnsctl controller list\" and \"lpnsctl blockdev list\"",
		     name);
	return named ?: find_object(CONTROLLER, name);
}

const char *get(const struct object *object, const char *file)
{
	return read_line(text("%s/%s", object->path, file));
}

u64 get_number(const struct object *object, const char *file)
{
	return strtoull(get(object, file) ?: "0", NULL, 10);
}

/* A refused write returns only an errno, so the module has a file that gives its reason. */
const char *take_refusal(void)
{
	const char *cause = read_line(REFUSAL);

	return cause && *cause ? cause : NULL;
}

static void say_why_refused(const char *path, const char *value, int error)
{
	const char *cause = take_refusal();

	if (error == EUSERS)
		warnx("a pool has at most 256 controllers, besides those of its profiles; remove one first");
	else if (cause)
		warnx("%s", cause);
	else
		warnx("cannot write \"%s\" to %s: %s; %s", value, path, strerror(error),
		      error == EACCES || error == EPERM ? "run lpnsctl as root" :
							  "\"dmesg\" may say more");
}

/* The first read makes the module forget any refusal that an earlier write has left unread. */
bool write_line(const char *path, const char *value)
{
	const char *line = text("%s\n", value);
	int fd, error = 0;

	take_refusal();
	fd = open(path, O_WRONLY | O_CLOEXEC);
	if (fd < 0 || write(fd, line, strlen(line)) < 0)
		error = errno;
	if (error)
		say_why_refused(path, value, error);
	close(fd);
	return !error;
}

bool put(const struct object *object, const char *file, const char *value)
{
	return write_line(text("%s/%s", object->path, file), value);
}

const char *get_field(const struct object *object, const struct field *field)
{
	const char *raw = get(object, field->name);

	if (field->unit == CPU_LIST && same(raw, read_line(POSSIBLE_CPUS)))
		return "all";
	if (same(field->name, "serial") && same(raw, get(object, "default_serial")))
		return "";
	/* A tenant's private QoS set is named after it, and is written as "". */
	return field->unit == NAME && same(raw, private_set_of(object)) ? "" : raw;
}

bool module_lacks(const struct object *object, const struct field *field)
{
	return access(text("%s/%s", object->path, field->name), F_OK) && errno == ENOENT &&
	       exists(object->path);
}

/* An unchanged value is not written, so applying a file again leaves the token buckets alone. */
bool put_field(const struct object *object, const struct field *field, const char *raw)
{
	if (same(get_field(object, field), raw))
		return true;
	if (module_lacks(object, field) && starts_with(field->name, OWN_QOS) &&
	    !shares_qos_set(object)) {
		warnx("%s %s is in no shared QoS set; set %s instead", kind_names[object->kind],
		      shown_name(object), last_part(field->name));
		return false;
	}
	if (module_lacks(object, field)) {
		warnx("the loaded lpns.ko has no setting %s; load the one that came with this lpnsctl",
		      field->name);
		return false;
	}
	if (field->unit == CPU_LIST && same(raw, "all"))
		raw = read_line(POSSIBLE_CPUS) ?: raw;
	to_undo(text("%s/%s", object->path, field->name), text("%s/%s", object->path, field->name),
		text("%s%s", get(object, field->name) ?: "",
		     is_guarantee(field) ? LPNS_FORCE : ""));
	return put(object, field->name, raw);
}

bool is_gone(const struct object *object)
{
	return object && same(get(object, "state"), "gone");
}

const char *private_set_of(const struct object *tenant)
{
	return text("%s%s", tenant->kind == BLOCKDEV ? LPNS_BLOCKDEV_PREFIX : "", tenant->name);
}

bool shares_qos_set(const struct object *tenant)
{
	return !same(get(tenant, "qos_set") ?: private_set_of(tenant), private_set_of(tenant));
}

bool has_units(const struct object *pool)
{
	return exists(text("%s/upi", pool->path)) && !same(get(pool, "upi/state"), "unassembled");
}

unsigned long user_of(const struct object *controller)
{
	return get_number(controller, "user_pid");
}

const char *controller_type(const struct object *controller)
{
	const char *type = resolve(text("%s/mdev_type", controller->path));

	return get(controller, "profile/type") ?: type ? last_part(type) + strlen(TYPE_PREFIX) : "";
}

const char *tenant_type(const struct object *tenant)
{
	return tenant->kind == BLOCKDEV ? get(tenant, "type") ?: "" : controller_type(tenant);
}

const char *mapped_name(const struct object *blockdev)
{
	return read_line(text(BLOCK_DEVICES "%s/dm/name", get(blockdev, "mapper") ?: "")) ?: "";
}

const char *path_of_blockdev(const struct object *blockdev)
{
	return text(MAPPER_FOLDER "%s", mapped_name(blockdev));
}

const char *profile_of(const struct object *controller)
{
	const char *path = link_target(text("%s/profile", controller->path));

	return path ? last_part(path) : NULL;
}

/* The mdev core puts the name of the PCI function's driver in front. */
const char *mdev_type_of(const struct object *profile)
{
	return text("nvme-%s", last_part(profile->name));
}

struct object *members_of(const struct object *qos_set)
{
	struct object *first = all_tenants();

	for (struct object **link = &first, *tenant; (tenant = *link);) {
		if (same(text("%s/%s", tenant->pool, get(tenant, "qos_set") ?: ""), qos_set->name))
			link = &tenant->next;
		else
			*link = tenant->next;
	}
	return first;
}

struct object *namespace_on(const char *pool, const char *backing)
{
	struct object *ns = all_objects(NAMESPACE);

	while (ns && !(same(get(ns, "backing"), backing) && !is_gone(ns) &&
		       (same(ns->pool, pool) || !starts_with(backing, LPNS_VOLUME_PREFIX))))
		ns = ns->next;
	return ns;
}

bool load_module(void)
{
	if (!exists(POOLS))
		output_of(split("modprobe lpns", " "));
	if (exists(POOLS))
		return true;
	warnx("lpns.ko is not loaded, and modprobe could not load it; as root, run \"lpnsctl doctor\"");
	return false;
}
