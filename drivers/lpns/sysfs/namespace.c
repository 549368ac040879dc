// SPDX-License-Identifier: GPL-2.0
/* The files in /sys/bus/mdev/devices/<uuid>/namespaces/<nsid>/, which describe a namespace. */
#include <linux/slab.h>

#include "../core/namespace.h"
#include "../upi/upi.h"
#include "sysfs.h"

static struct lpns_namespace *to_namespace(struct kobject *kobj)
{
	return container_of(kobj, struct lpns_namespace, kobj);
}

static ssize_t backing_show(struct kobject *kobj, struct kobj_attribute *attr, char *buf)
{
	const struct lpns_backing *backing = &to_namespace(kobj)->backing;

	if (lpns_is_volume(backing))
		return sysfs_emit(buf, LPNS_VOLUME_PREFIX "%s\n", lpns_volume_name(backing));
	return sysfs_emit(buf, "%pg\n", backing->handle.bdev);
}

static ssize_t read_only_show(struct kobject *kobj, struct kobj_attribute *attr, char *buf)
{
	return sysfs_emit(buf, "%d\n", to_namespace(kobj)->backing.access != LPNS_READ_WRITE);
}

static ssize_t shared_show(struct kobject *kobj, struct kobj_attribute *attr, char *buf)
{
	return sysfs_emit(buf, "%d\n", to_namespace(kobj)->backing.access == LPNS_SHARED);
}

static ssize_t size_bytes_show(struct kobject *kobj, struct kobj_attribute *attr, char *buf)
{
	struct lpns_namespace *ns = to_namespace(kobj);

	return sysfs_emit(buf, "%llu\n", lpns_namespace_blocks(ns) << ns->block_shift);
}

static ssize_t block_bytes_show(struct kobject *kobj, struct kobj_attribute *attr, char *buf)
{
	return sysfs_emit(buf, "%u\n", 1U << to_namespace(kobj)->block_shift);
}

static ssize_t state_show(struct kobject *kobj, struct kobj_attribute *attr, char *buf)
{
	return lpns_show_presence(buf, to_namespace(kobj)->backing.handle.bdev);
}

static struct attribute *namespace_attrs[] = {
	LPNS_FILE(backing, RO),
	LPNS_FILE(state, RO),
	LPNS_FILE(read_only, RO),
	LPNS_FILE(shared, RO),
	LPNS_FILE(size_bytes, RO),
	LPNS_FILE(block_bytes, RO),
	NULL
};
ATTRIBUTE_GROUPS(namespace);

static void release_namespace(struct kobject *kobj)
{
	kfree(to_namespace(kobj));
}

const struct kobj_type lpns_namespace_type = {
	.release = release_namespace,
	.sysfs_ops = &kobj_sysfs_ops,
	.default_groups = namespace_groups,
};
