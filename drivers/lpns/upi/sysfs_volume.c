// SPDX-License-Identifier: GPL-2.0
/*
 * The files in /sys/class/lpns/<pool>/upi/volumes/<name>/, which show a volume's size, counts and
 * allocation set. They must not take the placement's lock, which is held while they are removed.
 */
#include "../sysfs/sysfs.h"
#include "placement.h"

static struct lpns_volume_dir *to_dir(struct kobject *kobj)
{
	return container_of(kobj, struct lpns_volume_dir, kobj);
}

#define COUNT(name, value)									\
static ssize_t name##_show(struct kobject *kobj, struct kobj_attribute *attr, char *buf)	\
{												\
	const struct lpns_volume *volume = to_dir(kobj)->volume;				\
												\
	return sysfs_emit(buf, "%llu\n", (u64)(value));						\
}

COUNT(size_bytes, (u64)lpns_offered_blocks(volume) << LPNS_BLOCK_SHIFT)
COUNT(block_bytes, 1 << volume->block_shift)
COUNT(used_bytes, (u64)READ_ONCE(volume->mapped_blocks) << LPNS_BLOCK_SHIFT)
COUNT(lost_bytes, (u64)READ_ONCE(volume->lost_blocks) << LPNS_BLOCK_SHIFT)
COUNT(written_bytes, READ_ONCE(volume->written_blocks) << LPNS_BLOCK_SHIFT)
COUNT(relocated_bytes, READ_ONCE(volume->moved_blocks) << LPNS_BLOCK_SHIFT)
COUNT(spills, READ_ONCE(volume->spills))

static ssize_t exponent_show(struct kobject *kobj, struct kobj_attribute *attr, char *buf)
{
	return sysfs_emit(buf, "%u\n", READ_ONCE(to_dir(kobj)->exponent));
}

static ssize_t exponent_store(struct kobject *kobj, struct kobj_attribute *attr, const char *buf,
			      size_t count)
{
	struct lpns_volume_dir *dir = to_dir(kobj);
	u64 exponent;
	int err = lpns_parse_setting(kobject_name(kobj), "", lpns_volume_table, &attr->attr, buf,
				     &exponent);

	if (err)
		return err;
	lpns_placement_set_exponent(dir, exponent);
	return count;
}

/* The file "set" lists the units in the volume's allocation set. */
static ssize_t set_show(struct kobject *kobj, struct kobj_attribute *attr, char *buf)
{
	struct lpns_volume_dir *dir = to_dir(kobj);
	DECLARE_BITMAP(units, LPNS_MAX_UNITS);

	spin_lock(&dir->store->lock);
	bitmap_from_u64(units, dir->volume->allocation_set.units);
	spin_unlock(&dir->store->lock);
	return sysfs_emit(buf, "%*pbl\n", LPNS_MAX_UNITS, units);
}

static ssize_t utility_show(struct kobject *kobj, struct kobj_attribute *attr, char *buf)
{
	u32 utility = READ_ONCE(to_dir(kobj)->volume->allocation_set.utility);

	return lpns_emit_fraction(buf, 0, utility, '\n');
}

static ssize_t write_amplification_show(struct kobject *kobj, struct kobj_attribute *attr,
					char *buf)
{
	struct lpns_volume_dir *dir = to_dir(kobj);
	u32 amplification;

	spin_lock(&dir->store->lock);
	amplification = lpns_amplification(&dir->volume->allocation_set);
	spin_unlock(&dir->store->lock);
	return lpns_emit_fraction(buf, 0, amplification, '\n');
}

static struct attribute *volume_attrs[] = {
	LPNS_FILE(size_bytes, RO),
	LPNS_FILE(block_bytes, RO),
	LPNS_FILE(used_bytes, RO),
	LPNS_FILE(lost_bytes, RO),
	LPNS_FILE(written_bytes, RO),
	LPNS_FILE(relocated_bytes, RO),
	LPNS_FILE(spills, RO),
	LPNS_FILE(set, RO),
	LPNS_FILE(utility, RO),
	LPNS_FILE(write_amplification, RO),
	LPNS_FILE(exponent, RW),
	NULL
};
ATTRIBUTE_GROUPS(volume);

static void volume_release(struct kobject *kobj)
{
	kfree(to_dir(kobj));
}

const struct kobj_type lpns_volume_type = {
	.release = volume_release,
	.sysfs_ops = &kobj_sysfs_ops,
	.default_groups = volume_groups,
};
