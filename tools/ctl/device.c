// SPDX-License-Identifier: GPL-2.0
/* Finds out about block devices: their names, their SSD, and what data they already hold. */
#include <blkid/blkid.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "device.h"
#include "sysfs.h"

#define BLOCK	"/sys/class/block/"

const char *device_name(const char *path, const char **why)
{
	const char *folder = NULL;
	struct stat status;

	if (stat(path, &status)) {
		*why = text("%s: %s; \"lsblk\" lists the block devices", path, strerror(errno));
		return NULL;
	}
	if (S_ISBLK(status.st_mode))
		folder = resolve(text("/sys/dev/block/%u:%u", major(status.st_rdev),
				      minor(status.st_rdev)));
	if (!folder)
		*why = text("%s is not a block device; \"lsblk\" lists those", path);
	return folder ? last_part(folder) : NULL;
}

const char *whole_disk(const char *name)
{
	if (!exists(text(BLOCK "%s/partition", name)))
		return name;
	return last_part(resolve(text(BLOCK "%s/..", name)) ?: name);
}

/*
 * Returns a string that is equal for all devices on one SSD. The namespaces of an NVMe SSD are
 * separate disks, but have one controller or subsystem as their parent in sysfs.
 */
static const char *ssd_of(const char *name)
{
	name = whole_disk(name);
	return (starts_with(name, "nvme") ? resolve(text(BLOCK "%s/device", name)) : NULL) ?: name;
}

bool same_ssd(const char *a, const char *b)
{
	return same(ssd_of(a), ssd_of(b));
}

struct object *pool_of_device(const char *name)
{
	struct object *pool = all_objects(POOL);

	while (pool && !same_ssd(get(pool, "ssd") ?: "", name))
		pool = pool->next;
	return pool;
}

/*
 * The kinds of link are tried in order of preference. udev's nvme-<model>_<serial> links come late,
 * because they may not tell an SSD's namespaces apart.
 */
const char *stable_path(const char *name)
{
	static const char * const kinds[][2] = {
		{ "by-partuuid", "" }, { "by-id", "nvme-eui." }, { "by-id", "nvme-uuid." },
		{ "by-id", "nvme-nvme." }, { "by-id", "wwn-" }, { "by-id", "dm-uuid-" },
		{ "by-id", "" }, { "by-path", "" },
	};
	const char *why;

	for (size_t i = 0; i < ARRAY_SIZE(kinds); i++) {
		for (char **link = list_folder(text("/dev/disk/%s", kinds[i][0])); *link; link++) {
			const char *path = text("/dev/disk/%s/%s", kinds[i][0], *link);

			if (starts_with(*link, kinds[i][1]) && same(device_name(path, &why), name))
				return path;
		}
	}
	return text("/dev/%s", name);
}

bool is_in_use(const char *path)
{
	int fd = open(path, O_RDONLY | O_EXCL | O_CLOEXEC);

	if (fd >= 0)
		close(fd);
	return fd < 0 && errno == EBUSY;
}

static blkid_probe probe_of(int fd)
{
	blkid_probe probe = blkid_new_probe();

	if (!probe || blkid_probe_set_device(probe, fd, 0, 0)) {
		blkid_free_probe(probe);
		return NULL;
	}
	blkid_probe_set_superblocks_flags(probe, BLKID_SUBLKS_TYPE | BLKID_SUBLKS_MAGIC |
						 BLKID_SUBLKS_BADCSUM);
	blkid_probe_enable_partitions(probe, true);
	blkid_probe_set_partitions_flags(probe, BLKID_PARTS_MAGIC | BLKID_PARTS_FORCE_GPT);
	return probe;
}

const char *signature_on(int fd)
{
	blkid_probe probe = probe_of(fd);
	const char *found = NULL, *type;
	struct lpns_disk_super super;
	int result = probe ? blkid_do_probe(probe) : -1;

	if (result < 0)
		found = "data that cannot be examined";
	else if (!result && !blkid_probe_lookup_value(probe, "TYPE", &type, NULL))
		found = text("%s", type);
	else if (!result && !blkid_probe_lookup_value(probe, "PTTYPE", &type, NULL))
		found = text("a %s partition table", type);
	else if (pread(fd, &super, sizeof(super), 0) == sizeof(super) &&
		 !memcmp(super.magic, LPNS_FORMAT_MAGIC, sizeof(LPNS_FORMAT_MAGIC)))
		found = "a UPI unit";
	blkid_free_probe(probe);
	return found;
}

bool wipe_signatures(int fd)
{
	blkid_probe probe = probe_of(fd);
	bool wiped = probe;

	while (wiped && !blkid_do_probe(probe))
		wiped = !blkid_do_wipe(probe, false);
	blkid_free_probe(probe);
	return wiped;
}
