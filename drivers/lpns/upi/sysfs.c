// SPDX-License-Identifier: GPL-2.0
/*
 * The files in /sys/class/lpns/<pool>/upi/, which assemble units, manage volumes and tune UPI.
 * upi_show() and upi_store() at the end take the placement's lock around the function of each file.
 */
#include <linux/ctype.h>
#include <linux/slab.h>
#include <lpns/profile_format.h>

#include "../sysfs/sysfs.h"
#include "placement.h"

/**
 * struct upi_attribute - a file in upi/
 * @attr: the file's name and mode
 * @show: prints the file's value; NULL if the file cannot be read, or is a setting
 * @store: acts on what was written, split into words; NULL likewise
 * @usage: the words that @store expects, for the error message
 * @min_words: the fewest words that @store takes
 * @max_words: the most words that @store takes
 * @assembled: while no units are assembled, a write fails and a read gives an empty line
 */
struct upi_attribute {
	struct attribute attr;
	ssize_t (*show)(struct lpns_placement *upi, char *buf);
	int (*store)(struct lpns_placement *upi, char **words, int nr);
	const char *usage;
	int min_words;
	int max_words;
	bool assembled;
};

/* Parse a number of bytes, which may end in K, M, G or T, with or without "iB". */
static int parse_size(const struct lpns_placement *upi, const char *word, u64 *bytes)
{
	static const char prefixes[] = "KMGT";
	size_t digits = strspn(word, "0123456789");
	const char *rest = word + digits, *prefix = *rest ? strchr(prefixes, toupper(*rest)) : NULL;
	char number[21] = "";
	u32 shift = 0;

	if (prefix) {
		shift = 10 * (prefix - prefixes + 1);
		rest += strcasecmp(rest + 1, "iB") ? 1 : 3;
	}
	if (digits < sizeof(number))
		memcpy(number, word, digits);
	if (*rest || kstrtou64(number, 10, bytes) || *bytes > U64_MAX >> shift)
		return lpns_refuse(-EINVAL, "%s: a size is in bytes, or ends in K, M, G or T",
				   upi->name);
	*bytes <<= shift;
	return 0;
}

static int assemble_store(struct lpns_placement *upi, char **words, int nr)
{
	return lpns_placement_assemble(upi, words, nr);
}

static int disassemble_store(struct lpns_placement *upi, char **words, int nr)
{
	if (strcmp(words[0], "1"))
		return lpns_refuse(-EINVAL, "%s: upi/disassemble expects \"1\"", upi->name);
	return lpns_placement_disassemble(upi);
}

static int add_volume_store(struct lpns_placement *upi, char **words, int nr)
{
	bool large = nr == 3 && !strcmp(words[2], "4096");
	u64 bytes;

	if (nr == 3 && !large && strcmp(words[2], "512"))
		return lpns_refuse(-EINVAL, "%s: a volume's blocks are 512 or 4096 bytes",
				   upi->name);
	if (lpns_volume_is_a(LPNS_WIPED_VOLUME_PREFIX, words[0]))
		return lpns_refuse(-EINVAL, "%s: a volume with a name like %s is taken for a profile's, and removed at the next assembly; choose another name",
				   upi->name, words[0]);
	return parse_size(upi, words[1], &bytes) ?: lpns_check_name(upi->name, words[0]) ?:
	       lpns_placement_add(upi, words[0], bytes, large ? LPNS_BLOCK_SHIFT : SECTOR_SHIFT);
}

static int grow_volume_store(struct lpns_placement *upi, char **words, int nr)
{
	u64 bytes;

	return parse_size(upi, words[1], &bytes) ?: lpns_placement_grow(upi, words[0], bytes);
}

static int remove_volume_store(struct lpns_placement *upi, char **words, int nr)
{
	return lpns_placement_remove(upi, words[0]);
}

static ssize_t state_show(struct lpns_placement *upi, char *buf)
{
	if (!upi->store)
		return sysfs_emit(buf, "unassembled\n");
	if (lpns_store_is_degraded(upi->store))
		return sysfs_emit(buf, "degraded\n");
	return sysfs_emit(buf, "%s\n", READ_ONCE(upi->store->error) ? "failed" : "running");
}

static ssize_t uuid_show(struct lpns_placement *upi, char *buf)
{
	return sysfs_emit(buf, "%pUb\n", upi->store->space.geo.uuid);
}

static ssize_t free_bytes_show(struct lpns_placement *upi, char *buf)
{
	return sysfs_emit(buf, "%llu\n",
			  (u64)lpns_space_room_for(&upi->store->space, NULL) << LPNS_BLOCK_SHIFT);
}

static ssize_t checkpoints_show(struct lpns_placement *upi, char *buf)
{
	return sysfs_emit(buf, "%llu\n", READ_ONCE(upi->store->journal.metadata.generation));
}

static ssize_t repaired_blocks_show(struct lpns_placement *upi, char *buf)
{
	return sysfs_emit(buf, "%u\n", upi->store->repaired);
}

static ssize_t transfers_show(struct lpns_placement *upi, char *buf)
{
	return sysfs_emit(buf, "%llu\n", READ_ONCE(upi->store->space.allocation.transfers));
}

/* Returns what follows the word for @unit, in a file that has one word for each unit. */
static char upi_separator(const struct lpns_store *store, u32 unit)
{
	return unit + 1 < store->space.geo.nr_units ? ' ' : '\n';
}

static ssize_t units_show(struct lpns_placement *upi, char *buf)
{
	u32 unit, at = 0;

	for (unit = 0; unit < upi->store->space.geo.nr_units; unit++) {
		const struct lpns_backing *device = upi->store->units[unit];

		at += device ? sysfs_emit_at(buf, at, "%pg", device->handle.bdev) :
			       sysfs_emit_at(buf, at, "missing");
		at += sysfs_emit_at(buf, at, "%c", upi_separator(upi->store, unit));
	}
	return at;
}

static ssize_t traffic_show(struct lpns_placement *upi, char *buf)
{
	u32 unit, at = 0;

	spin_lock(&upi->store->lock);
	for (unit = 0; unit < upi->store->space.geo.nr_units; unit++)
		at += lpns_emit_fraction(buf, at, upi->store->space.allocation.traffic[unit],
					 upi_separator(upi->store, unit));
	spin_unlock(&upi->store->lock);
	return at;
}

static ssize_t free_segments_show(struct lpns_placement *upi, char *buf)
{
	u32 unit, at = 0;

	for (unit = 0; unit < upi->store->space.geo.nr_units; unit++)
		at += sysfs_emit_at(buf, at, "%u%c", READ_ONCE(upi->store->space.units[unit].free),
				    upi_separator(upi->store, unit));
	return at;
}

/* A COMMAND is write-only, a SETTING can be read and written, and a FACT is read-only. */
#define UPI_FILE(file, mode, ...) \
	(&((struct upi_attribute){ { #file, mode }, __VA_ARGS__ }).attr)
#define COMMAND(file, ...)	UPI_FILE(file, 0200, NULL, file##_store, __VA_ARGS__)
#define SETTING(file, ...)	UPI_FILE(file, 0644),
#define FACT(file)		UPI_FILE(file, 0444, file##_show, .assembled = true)

static struct attribute *placement_attrs[] = {
	COMMAND(assemble, "<unit> <unit> ... [degraded], up to 64", 1, LPNS_MAX_UNITS + 1),
	COMMAND(disassemble, "1", 1, 1, true),
	COMMAND(add_volume, "<name> <size> [512|4096]", 2, 3, true),
	COMMAND(grow_volume, "<name> <size>", 2, 2, true),
	COMMAND(remove_volume, "<name>", 1, 1, true),
	LPNS_UPI_SETTINGS(SETTING)
	UPI_FILE(state, 0444, state_show),
	FACT(uuid),
	FACT(free_bytes),
	FACT(checkpoints),
	FACT(repaired_blocks),
	FACT(transfers),
	FACT(units),
	FACT(traffic),
	FACT(free_segments),
	NULL
};
ATTRIBUTE_GROUPS(placement);

static ssize_t upi_show(struct kobject *kobj, struct attribute *attr, char *buf)
{
	struct lpns_placement *upi = container_of(kobj, struct lpns_placement, kobj);
	const struct upi_attribute *file = container_of(attr, struct upi_attribute, attr);
	ssize_t len;

	if (lpns_setting_find(lpns_upi_table, attr->name))
		return lpns_show_member(lpns_upi_table, &upi->settings, attr, buf);
	if (!file->show)
		return -EIO;
	if (mutex_lock_killable(&upi->lock))
		return -EINTR;
	len = file->assembled && !upi->store ? sysfs_emit(buf, "\n") : file->show(upi, buf);
	mutex_unlock(&upi->lock);
	return len;
}

static int upi_run(struct lpns_placement *upi, const struct upi_attribute *file, char **words,
		   int nr)
{
	if (nr < file->min_words || nr > file->max_words)
		return lpns_refuse(-EINVAL, "%s: upi/%s expects \"%s\"", upi->name, file->attr.name,
				   file->usage);
	if (file->assembled && !upi->store)
		return lpns_refuse(-ENODEV, "%s: " LPNS_NO_UNITS, upi->name);
	return file->store(upi, words, nr);
}

/* A store that is assembled later reads the settings itself. */
static int lpns_upi_set(struct lpns_placement *upi, const struct attribute *attr, const char *buf)
{
	char *copy = kstrdup(buf, GFP_KERNEL);
	u64 value;
	int err = !copy ? -ENOMEM :
		  lpns_parse_setting(upi->name, "upi/", lpns_upi_table, attr, strim(copy), &value);

	kfree(copy);
	err = err ?: mutex_lock_killable(&upi->lock);
	if (err)
		return err;
	WRITE_ONCE(*lpns_setting_member(lpns_upi_table, &upi->settings, attr->name), value);
	if (upi->store)
		lpns_store_configure(upi->store, &upi->settings);
	mutex_unlock(&upi->lock);
	return 0;
}

static ssize_t upi_store(struct kobject *kobj, struct attribute *attr, const char *buf,
			 size_t count)
{
	struct lpns_placement *upi = container_of(kobj, struct lpns_placement, kobj);
	const struct upi_attribute *file = container_of(attr, struct upi_attribute, attr);
	char **words;
	int nr, err;

	if (lpns_setting_find(lpns_upi_table, attr->name))
		return lpns_upi_set(upi, attr, buf) ?: count;
	if (!file->store)
		return -EIO;
	words = argv_split(GFP_KERNEL, buf, &nr);
	if (!words)
		return -ENOMEM;
	err = mutex_lock_killable(&upi->lock);
	if (!err) {
		err = upi_run(upi, file, words, nr);
		mutex_unlock(&upi->lock);
	}
	argv_free(words);
	return err ?: count;
}

static const struct sysfs_ops placement_ops = {
	.show = upi_show,
	.store = upi_store,
};

static void upi_release(struct kobject *kobj)
{
	kfree(container_of(kobj, struct lpns_placement, kobj));
}

const struct kobj_type lpns_placement_type = {
	.release = upi_release,
	.sysfs_ops = &placement_ops,
	.default_groups = placement_groups,
};
