// SPDX-License-Identifier: GPL-2.0
/* Works out identities from sysfs and partition tables. It does without udev, which may be late. */
#include <blkid/blkid.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "device.h"

/* A longer name is shortened, so that it can be part of a file's name. */
#define MAX_WORD	100

/* A disk whose partition table has been read. @partitions is NULL if it has none. */
struct table {
	const char *disk;
	blkid_partlist partitions;
	struct table *next;
};

/* A block device of the host that has an identity. */
struct known_device {
	const char *name;
	const char *id;
	struct known_device *next;
};

static struct table *tables;
static struct known_device *known_devices;

void forget_identities(void)
{
	tables = NULL;
	known_devices = NULL;
}

/* Returns @name as part of an identity, or NULL if it is missing or blank. */
static const char *word_of(const char *name)
{
	char *word = trim(text("%s", name ?: ""));

	if (strlen(word) > MAX_WORD)
		word = text("%.*s-%08x", MAX_WORD, word, crc_of(word));
	for (char *c = word; *(c += strspn(c, ID_CHARACTERS));)
		*c = '_';
	return *word ? word : NULL;
}

static const char *word_in(const char *name, const char *file)
{
	return word_of(read_line(text(BLOCK_DEVICES "%s/%s", name, file)));
}

/* Returns NULL if the disk cannot be read. The probe stays, because the partitions belong to it. */
static const struct table *table_of(const char *disk)
{
	struct table *table = tables;
	blkid_probe probe;
	int fd;

	while (table && !same(table->disk, disk))
		table = table->next;
	if (table)
		return table;
	fd = open(text("/dev/%s", disk), O_RDONLY | O_CLOEXEC);
	probe = blkid_new_probe();
	if (fd >= 0 && probe && read(fd, &(char){ 0 }, 1) == 1 &&
	    !blkid_probe_set_device(probe, fd, 0, 0)) {
		table = allocate(sizeof(*table));
		*table = (struct table){ disk, blkid_probe_get_partitions(probe), tables };
		tables = table;
	}
	close(fd);
	return table;
}

/* Only a GPT gives each new partition a new UUID. Otherwise its first sector must do. */
static const char *partition_word(const char *name)
{
	const char *start = word_in(name, "start") ?: "";
	const char *number = word_in(name, "partition") ?: "";
	const struct table *table = table_of(whole_disk(name));
	blkid_partition partition;

	if (!table)
		return NULL;
	partition = !table->partitions ? NULL :
		    blkid_partlist_get_partition_by_partno(table->partitions, atoi(number));
	if (partition && blkid_partition_get_start(partition) == atoll(start) &&
	    same(blkid_parttable_get_type(blkid_partition_get_table(partition)), "gpt"))
		return word_of(blkid_partition_get_uuid(partition));
	return text("sector-%s", start);
}

/* A file that is renamed keeps its inode. One that reuses the number was made at another time. */
static const char *image_identity(const char *name)
{
	const char *file = loop_file(name), *offset = word_in(name, "loop/offset"), *why, *id;
	struct statx status;

	if (!file || statx(AT_FDCWD, file, 0, STATX_TYPE | STATX_INO | STATX_BTIME, &status))
		return NULL;
	if (S_ISBLK(status.stx_mode))
		id = identity_of(device_name(file, &why));
	else if (status.stx_mask & STATX_BTIME)
		id = text("file-%llu-%lld.%09u", status.stx_ino, status.stx_btime.tv_sec,
			  status.stx_btime.tv_nsec);
	else
		id = text("file-%llu", status.stx_ino);
	return id ? text("%s+%s", id, offset ?: "0") : NULL;
}

/*
 * A device that was made with plain dmsetup has no UUID, so its name and what it lies on must do.
 */
static const char *mapped_identity(const char *name)
{
	char **lower = list_folder(text(BLOCK_DEVICES "%s/slaves", name));
	u32 sum = 0;

	for (; *lower; lower++)
		sum += crc_of(identity_of(*lower) ?: "");
	return text("dm-%s-%08x", word_in(name, "dm/name") ?: "", sum);
}

const char *identity_of(const char *name)
{
	static const char * const files[] = {
		"wwid", "device/wwid", "dm/uuid", "md/uuid", "serial"
	};
	const char *id = NULL, *part;

	if (!name)
		return NULL;
	if (!same(name, whole_disk(name))) {
		id = identity_of(whole_disk(name));
		part = id ? partition_word(name) : NULL;
		return part ? text("%s:%s", id, part) : NULL;
	}
	if (starts_with(name, "loop"))
		return image_identity(name);
	for (size_t i = 0; i < ARRAY_SIZE(files) && !id; i++)
		id = word_in(name, files[i]);
	return id ?: word_in(name, "dm/name") ? mapped_identity(name) : NULL;
}

/* LVM's identity of a volume is "LVM-", 32 characters for the group, and as many for the volume. */
const char *identity_of_space(const char *id)
{
	size_t group = strlen("LVM-") + 32;

	if (strrchr(id, ':'))
		return text("%.*s", (int)(strrchr(id, ':') + 1 - id), id);
	return starts_with(id, "LVM-") && strlen(id) > group ? text("%.*s", (int)group, id) : NULL;
}

const char *identity_of_backing(const char *pool, const char *backing)
{
	const char *units;

	if (!starts_with(backing, LPNS_VOLUME_PREFIX))
		return identity_of(backing);
	units = word_of(read_line(text(POOLS "/%s/upi/uuid", pool)));
	return units ? text("upi-%s:%s", units, backing + strlen(LPNS_VOLUME_PREFIX)) : NULL;
}

/* The paths of a multipath disk have its identity too, but are hidden. */
static const struct known_device *all_known_devices(void)
{
	if (known_devices)
		return known_devices;
	for (char **name = list_folder(BLOCK_DEVICES); *name; name++) {
		struct known_device *device = allocate(sizeof(*device));

		if (same(word_in(*name, "hidden"), "1"))
			continue;
		*device = (struct known_device){ *name, identity_of(*name), known_devices };
		known_devices = device;
	}
	return known_devices;
}

const char *device_with(const char *id)
{
	const char *found = NULL;

	for (const struct known_device *device = all_known_devices(); device;
	     device = device->next) {
		if (!same(device->id, id))
			continue;
		if (found)
			return NULL;
		found = device->name;
	}
	return found;
}

const char *locate(const struct value *device, const char **why)
{
	const char *name = backing_name(device->text, why), *id = identity_of(name);

	if (!device->id || same(id, device->id))
		return name;
	if (name && id)
		*why = text("%s is another device now, and the one that it was is not here; if this one is meant, put id=%s on its line",
			    device->text, id);
	else if (name)
		*why = text("nothing shows that %s is still the same device; if it is, take the id off its line",
			    device->text);
	return device_with(device->id);
}

bool stands_for(const struct value *device, const char *name)
{
	const char *why;

	if (device->id)
		return same(device->id, identity_of(name));
	return same(device_name(device->text, &why), name) || has_image(name, device->text);
}
