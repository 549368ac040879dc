// SPDX-License-Identifier: GPL-2.0
/* "lpnsctl doctor" checks what lpns needs of the host, and says how to fix what is missing. */
#include <fnmatch.h>
#include <sys/resource.h>
#include <sys/utsname.h>
#include <unistd.h>

#include "command.h"

#define AT_BOOT	"in /etc/modprobe.d/lpns.conf, or on the kernel's command line if it is built in; " \
		"then update the initramfs and reboot"

struct visit {
	json_object *findings;		/* the array for --json; NULL to print findings as text */
	bool healthy;			/* no check so far has asked for a fix */
};

/* Reports one finding. @fix says what to do about it, and is NULL if all is well. */
static void find(struct visit *visit, const char *check, const char *finding, const char *fix)
{
	json_object *json;

	visit->healthy &= !fix;
	if (!visit->findings) {
		printf("%-4s %s: %s\n", fix ? "FIX" : "ok", check, finding);
		if (fix)
			printf("     %s\n", fix);
		return;
	}
	json = json_object_new_object();
	json_add_text(json, "check", check);
	json_object_object_add(json, "ok", json_object_new_boolean(!fix));
	json_add_text(json, "finding", finding);
	if (fix)
		json_add_text(json, "fix", fix);
	json_object_array_add(visit->findings, json);
}

static bool is_installed(const char *module, const char *release)
{
	FILE *index = fopen(text("/lib/modules/%s/modules.dep", release), "re");
	bool found = false;
	char line[4096];

	while (index && !found && fgets(line, sizeof(line), index)) {
		line[strcspn(line, ":")] = '\0';
		found = starts_with(last_part(line), text("%s.ko", module));
	}
	if (index)
		fclose(index);
	return found;
}

static bool is_available(const char *module, const char *release)
{
	return exists(text("/sys/module/%s", module)) || is_installed(module, release);
}

/* VFIO needs one of two modules to map a guest's memory. */
static const char *iommu_module(const char *release)
{
	return !is_available("vfio_iommu_type1", release) && is_available("iommufd", release) ?
		       "iommufd" : "vfio_iommu_type1";
}

static void check_modules(struct visit *visit)
{
	struct utsname kernel;

	uname(&kernel);
	for (char **module = split(text("lpns mdev %s", iommu_module(kernel.release)), " ");
	     *module; module++) {
		if (exists(text("/sys/module/%s", *module)))
			find(visit, "modules", text("%s is loaded", *module), NULL);
		else if (is_installed(*module, kernel.release))
			find(visit, "modules", text("%s is installed", *module), NULL);
		else
			find(visit, "modules",
			     text("%s is missing for Linux %s", *module, kernel.release),
			     same(*module, "lpns") ?
			     text("install lpns-dkms and linux-headers-%s, and run \"dkms autoinstall\"",
				  kernel.release) :
			     "boot a kernel with CONFIG_VFIO_MDEV, and CONFIG_VFIO_IOMMU_TYPE1 or CONFIG_IOMMUFD");
	}
	if (exists(TARGET_MODULE) || is_installed("dm-lpns", kernel.release))
		find(visit, "modules", "dm-lpns is there, for block devices", NULL);
	else
		find(visit, "modules", text("dm-lpns is missing for Linux %s, so there can be no block devices; DKMS builds it for a kernel with CONFIG_BLK_DEV_DM",
					    kernel.release), NULL);
}

static void check_kvm(struct visit *visit)
{
	find(visit, "modules", exists("/dev/kvm") ? "KVM is there" : "there is no /dev/kvm",
	     exists("/dev/kvm") ? NULL :
	     "turn virtualization on in the firmware, and load kvm_intel or kvm_amd");
}

/* An upgrade leaves the old module running until a reboot. That of 0.1.0 shows no version. */
static void check_version(struct visit *visit)
{
	const char *version = read_line("/sys/module/lpns/version") ?: "0.1.0";

	if (!exists("/sys/module/lpns"))
		return;
	if (strverscmp(version, LPNS_VERSION) >= 0)
		find(visit, "version", text("the running lpns.ko is %s", version), NULL);
	else
		find(visit, "version",
		     text("the running lpns.ko is %s, which is older than lpnsctl " LPNS_VERSION,
			  version),
		     "read \"Upgrade steps\" in CHANGELOG.md, run \"lpnsctl save\", and reboot; if the module is still old then, run \"dkms autoinstall\" and reboot again");
}

/*
 * Each latency tenant needs a poller and a hardware queue to itself, and the throughput tenants
 * share one more of each. A host with no latency tenant yet is checked as if it had one.
 */
static unsigned int wanted_pollers(void)
{
	unsigned int latency = 0;

	for_each_object(controller, CONTROLLER)
		latency += same(controller_type(controller), "latency");
	return max(latency, 1U) + 1;
}

static void check_poll_queues(struct visit *visit)
{
	const char *setting = read_line("/sys/module/nvme/parameters/poll_queues");
	unsigned int queues = strtoul(setting ?: "0", NULL, 10);
	/* nvme.ko refuses to load with more poll queues than CPUs. */
	unsigned int most = sysconf(_SC_NPROCESSORS_ONLN), wanted = min(wanted_pollers(), most);

	find(visit, "poll queues", text("nvme.poll_queues is %u, and %u would do", queues, wanted),
	     queues >= wanted ? NULL :
	     text("set \"options nvme poll_queues=%u\" " AT_BOOT, clamp(4U, wanted, most)));
	for_each_object(controller, CONTROLLER)
		if (get(controller, "isolation") && !same(get(controller, "isolation"), "full"))
			find(visit, "poll queues",
			     text("%s lacks isolation", shown_name(controller)),
			     get(controller, "isolation_advice"));
}

static void check_cpus(struct visit *visit)
{
	unsigned int cpus = sysconf(_SC_NPROCESSORS_ONLN), pollers = wanted_pollers();

	find(visit, "CPUs", text("%u are online, for %u pollers and the guests", cpus, pollers),
	     cpus > pollers ? NULL :
	     "bring more CPUs online or run fewer latency tenants; pollers that share a CPU add latency");
}

static void check_memlock(struct visit *visit)
{
	struct rlimit limit = {};

	getrlimit(RLIMIT_MEMLOCK, &limit);
	if (limit.rlim_cur == RLIM_INFINITY || !geteuid())
		find(visit, "memlock", "a QEMU run from this shell may pin all its memory", NULL);
	else
		find(visit, "memlock", text("a QEMU run from this shell may pin only %s",
					    rounded(BYTES, limit.rlim_cur)),
		     "raise it to the guest's memory: memlock in /etc/security/limits.conf, or LimitMEMLOCK= in its unit; libvirt does so itself");
}

/* The paths of nvme<S>n<N> are the hidden disks nvme<S>c<controller>n<N>. */
static unsigned int count_paths(const char *disk)
{
	unsigned int subsystem, namespace, nr = 0;

	if (sscanf(disk, "nvme%un%u", &subsystem, &namespace) != 2)
		return 0;
	for (char **path = list_folder("/sys/block"); *path; path++)
		nr += !fnmatch(text("nvme%uc*n%u", subsystem, namespace), *path, 0);
	return nr;
}

/* nvme.ko chooses among a disk's paths, so with several lpns cannot choose a hardware queue. */
static void check_multipath(struct visit *visit)
{
	bool any = false;

	for (char **disk = list_folder("/sys/block"); *disk; disk++) {
		if (count_paths(*disk) < 2 || (all_objects(POOL) && !pool_on(*disk)))
			continue;
		any = true;
		find(visit, "multipath", text("%s has %u paths", *disk, count_paths(*disk)),
		     "unbind all but one of its controllers, or set \"options nvme_core multipath=N\" "
		     AT_BOOT);
	}
	if (!any)
		find(visit, "multipath", "it hides no hardware queues", NULL);
}

/* Debian's udev rule for mdevctl names a path that its package does not have. */
static void check_mdevctl(struct visit *visit)
{
	const char *path = "/usr/sbin/mdevctl";
	FILE *rules = fopen("/lib/udev/rules.d/60-mdevctl.rules", "re");
	bool named = false;
	char line[1024];

	if (!rules)
		return;
	while (fgets(line, sizeof(line), rules))
		named |= !!strstr(line, path);
	fclose(rules);
	if (named && !exists(path))
		find(visit, "mdevctl", text("its udev rule runs %s, which is missing", path),
		     text("ln -s /usr/bin/mdevctl %s", path));
}

static void check_guest_disks(struct visit *visit)
{
	const struct guest_disk *disks = guest_disks();
	struct config record = {};
	bool any = false;

	for (char **name = list_folder(BLOCK_DEVICES); disks && *name; name++) {
		const struct guest_disk *disk = find_guest_disk(disks, *name);
		const char *holders = disk && !disk->claimed ? holders_of(*name) : NULL;

		if (!holders || (!*holders && !is_in_use(*name)))
			continue;
		any = true;
		find(visit, "guests' disks",
		     text("%s belongs to %s, but the host has taken it%s%s", *name, disk->owner,
			  *holders ? " for " : "", holders),
		     "give it back with umount, \"mdadm --stop\" or \"vgchange -an\", and run \"lpnsctl apply --missing\"; if the initramfs took it, run \"update-initramfs -u\"");
	}
	if (!any)
		find(visit, "guests' disks", "the host has taken none", NULL);
	if (read_record(&record) && *missing_parts(&record))
		find(visit, "missing", text("not set up: %s", join(missing_parts(&record), ", ")),
		     "\"lpnsctl apply --missing\" tries again, and says what is in the way");
}

/* Each pool throttles by itself, so pools on two volumes of one SSD do not protect each other. */
static void check_pools(struct visit *visit)
{
	for_each_object(pool, POOL) {
		const char *device = get(pool, "ssd") ?: "";
		char **ssds = ssds_below(device);

		if (is_gone(pool))
			find(visit, "pools", text("the SSD of pool %s has gone", pool->name),
			     "once it is back, stop its guests and run \"lpnsctl reconnect\"");
		else if (*ssds && !ssds[1] && !same_ssd(device, *ssds))
			find(visit, "pools",
			     text("pool %s is on %s, so it does not see other guests of %s",
				  pool->name, device, *ssds),
			     text("move its controllers to a pool on /dev/%s", *ssds));
	}
}

static void check_namespaces(struct visit *visit)
{
	for_each_object(ns, NAMESPACE) {
		const struct object *pool = lookup(POOL, ns->pool);
		const char *name = get(ns, "backing"), *volume;

		if (!pool || is_gone(pool) || !name || starts_with(name, LPNS_VOLUME_PREFIX))
			continue;
		if (is_gone(ns)) {
			find(visit, "namespaces",
			     text("the disk of namespace %s has gone", shown_name(ns)),
			     "once it is back, run \"lpnsctl reconnect\"");
			continue;
		}
		if (!lies_on(name, get(pool, "ssd") ?: ""))
			find(visit, "namespaces",
			     text("namespace %s has moved to %s, but still has the targets and limits of pool %s, and is not throttled with the guests of that SSD",
				  shown_name(ns), join(ssds_below(name), " and "), ns->pool),
			     "once all its disks have moved, the controller changes pools at the next boot; or stop its guest, save, remove it and run \"lpnsctl apply\"");
		volume = merging_volume(name);
		if (volume)
			find(visit, "namespaces",
			     text("a snapshot is waiting to be merged into %s, which undoes the writes to namespace %s",
				  volume, shown_name(ns)),
			     text("stop its guest, and run \"lvchange --refresh %s\"", volume));
	}
}

static void check_blockdevs(struct visit *visit)
{
	for_each_object(blockdev, BLOCKDEV) {
		const struct object *pool = lookup(POOL, blockdev->pool);
		const char *name = get(blockdev, "backing"), *mapper = get(blockdev, "mapper");

		if (!pool || is_gone(pool) || !name || !mapper)
			continue;
		if (is_gone(blockdev))
			find(visit, "block devices",
			     text("the disk of block device %s has gone", blockdev->name),
			     "once it is back, unmount the block device and run \"lpnsctl reconnect\"");
		else if (!lies_on(name, get(pool, "ssd") ?: ""))
			find(visit, "block devices",
			     text("block device %s has moved to %s, but still has the targets and limits of pool %s",
				  blockdev->name, join(ssds_below(name), " and "), pool->name),
			     "it changes pools at the next boot; or unmount it, save, remove it and run \"lpnsctl apply\"");
		else if (size_of(name) > size_of(mapper))
			find(visit, "block devices",
			     text("%s is larger than block device %s; \"lpnsctl blockdev resize %s\" takes up the rest",
				  name, blockdev->name, blockdev->name), NULL);
	}
}

static void check_host_io(struct visit *visit)
{
	for_each_tenant(tenant)
		if (get_number(tenant, "latency_hindered_by_host"))
			find(visit, "host's I/O",
			     text("%s misses its target because of the host's own I/O on the SSD of pool %s",
				  user_phrase(tenant->kind, shown_name(tenant)), tenant->pool),
			     "start such jobs with \"lpnsctl run -- COMMAND\", or limit their service with \"lpnsctl cgroup add\"; \"lpnsctl top\" shows how much it is");
	if (all_objects(CGROUP) && !cgroups_are_followed())
		find(visit, "cgroups", "nothing follows the cgroups, so they are not limited",
		     "run \"systemctl start lpns-cgroups.service\"");
}

/* A host whose only tenants are block devices needs neither KVM nor poll queues. */
static bool is_for_guests(void)
{
	return all_objects(CONTROLLER) || all_objects(PROFILE) || !all_objects(BLOCKDEV);
}

static void check_profiles(struct visit *visit)
{
	for_each_object(profile, PROFILE) {
		const char *foreign = get(profile, "foreign_devices") ?: "";

		if (*foreign)
			find(visit, "profiles",
			     text("profile %s does not know the data on %s", profile->name,
				  foreign),
			     "run \"lpnsctl profile extend\" on that, with --force to wipe it or --owner to keep it for a guest");
		if (get_number(profile, "missing_devices"))
			find(visit, "profiles",
			     text("profile %s lacks %s of its devices, so a new guest gets no disk",
				  profile->name, get(profile, "missing_devices")),
			     text("run \"lpnsctl apply --missing\", or do without: \"lpnsctl profile set %s missing_devices=0\"",
				  profile->name));
	}
}

/*
 * Nova does not start its compute service unless each mediated device that is defined does start.
 */
static void check_defined_devices(struct visit *visit)
{
	for (char **parent = list_folder(MDEVCTL); *parent; parent++) {
		for (char **uuid = list_folder(text(MDEVCTL "/%s", *parent)); *uuid; uuid++) {
			const char *type = defined_type(*parent, *uuid);

			if (type && starts_with(type, "nvme-") &&
			    !exists(text("/sys/class/mdev_bus/%s/mdev_supported_types/%s", *parent,
					 type)))
				find(visit, "mdevctl",
				     text("%s cannot start, since %s does not offer %s; that also stops Nova",
					  *uuid, *parent, type),
				     text("set its profile up, or run \"mdevctl undefine --uuid %s\"",
					  *uuid));
		}
	}
}

/*
 * Returns the sections of @config that @other lacks or has in another form, after those in @names.
 */
static const char *differences(const struct config *config, const struct config *other,
			       const char *names)
{
	for (struct section *section = config->sections; section; section = section->next) {
		struct section *twin = find_section(other, section->kind, section->name);
		const char *name = user_phrase(section->kind, section->name);

		if (!(twin && same(section_text(section), section_text(twin))) &&
		    !strstr(text("%s\n", names), text("\n%s\n", name)))
			names = text("%s\n%s", names, name);
	}
	return names;
}

/* Gives @saved the words of @now wherever both mean the same, as a file that was typed may not. */
static void spell_alike(struct config *saved, const struct config *now)
{
	for (struct section *section = saved->sections; section; section = section->next) {
		struct section *twin = find_section(now, section->kind, section->name);

		if (!twin)
			continue;
		for_each_device(device, section)
			for_each_device(other, twin)
				if (same(device->id, other->id))
					device->text = other->text;
		if (section->kind == PROFILE)
			section->wipe.text = wipe_of(section);
		section->block_bytes.text = section->block_bytes.text ?: twin->block_bytes.text;
	}
}

/* Only root can read the partition tables, which the identities come from. */
static void check_saved(struct visit *visit)
{
	struct config saved = {}, now = {};
	const char *names;

	if (geteuid() || !all_objects(POOL))
		return;
	if (!exists(DEFAULT_CONFIG)) {
		find(visit, "unsaved", "there is no " DEFAULT_CONFIG ", so the set-up ends with a reboot",
		     NULL);
		return;
	}
	if (!read_config(DEFAULT_CONFIG, &saved)) {
		find(visit, "unsaved", DEFAULT_CONFIG " cannot be applied",
		     "\"lpnsctl config\" says why");
		return;
	}
	upgrade_config(&saved, true);
	recall_identities(&saved);
	if (!describe_set_up(&now, &saved)) {
		find(visit, "unsaved", "the set-up cannot be saved", now.why);
		return;
	}
	spell_alike(&saved, &now);
	names = differences(&saved, &now, differences(&now, &saved, ""));
	if (*names)
		find(visit, "unsaved",
		     text("these differ from %s: %s", DEFAULT_CONFIG,
			  join(split(names, "\n"), ", ")),
		     "\"lpnsctl save\" keeps the changes; \"lpnsctl apply --dry-run\" shows what the file would change");
	else
		find(visit, "unsaved", "the set-up is saved", NULL);
}

static void check_limits(struct visit *visit)
{
	for (char **line = split(long_waits(), "\n"); *line; line++)
		find(visit, "limits", split(*line, ";")[0], trim(split(*line, ";")[1]));
}

/* Neither setting is a fault, so these findings do not fail the check. Only x86 has the choice. */
static void check_doorbells(struct visit *visit)
{
#ifdef __x86_64__
	for_each_object(controller, CONTROLLER) {
		const char *in_use = get(controller, "doorbells_in_use") ?: "";
		bool mapped = same(get(controller, "doorbells") ?: "", "mapped");

		if (!mapped && same(in_use, "trapped") && get_number(controller, "stats/active"))
			find(visit, "doorbells",
			     text("the guest of %s takes a VM exit for each doorbell; unless it is still booting, run \"lpnsctl controller set %s doorbells=mapped\", with guest_timeout_ms=10s for Windows, and stop and start its QEMU",
				  shown_name(controller), shown_name(controller)), NULL);
		else if (mapped && same(in_use, "shadow"))
			find(visit, "doorbells",
			     text("the guest of %s has shadow doorbells, so doorbells=trapped would cost it and the host less",
				  shown_name(controller)), NULL);
	}
#endif
}

bool doctor(const struct request *request)
{
	struct visit visit = { request->json ? json_object_new_array() : NULL, true };

	check_modules(&visit);
	check_version(&visit);
	if (is_for_guests()) {
		check_kvm(&visit);
		check_poll_queues(&visit);
		check_cpus(&visit);
		check_memlock(&visit);
		check_multipath(&visit);
	}
	check_mdevctl(&visit);
	check_guest_disks(&visit);
	check_pools(&visit);
	check_namespaces(&visit);
	check_blockdevs(&visit);
	check_host_io(&visit);
	check_profiles(&visit);
	check_defined_devices(&visit);
	check_saved(&visit);
	check_limits(&visit);
	check_doorbells(&visit);
	if (visit.findings)
		json_finish(visit.findings);
	return visit.healthy;
}
