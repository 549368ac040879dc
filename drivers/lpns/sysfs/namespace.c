// SPDX-License-Identifier: GPL-2.0
/* The files in /sys/bus/mdev/devices/<uuid>/namespaces/<nsid>/, which describe a namespace. */
#include <linux/slab.h>

#include "../core/namespace.h"
#include "../upi/placement.h"
#include "parse.h"
#include "sysfs.h"

static struct lpns_namespace *to_namespace(struct kobject *kobj)
{
	return container_of(kobj, struct lpns_namespace, kobj);
}

static ssize_t backing_show(struct kobject *kobj, struct kobj_attribute *attr, char *buf)
{
	const struct lpns_backing *backing = &to_namespace(kobj)->backing;

	if (backing->volume)
		return sysfs_emit(buf, LPNS_VOLUME_PREFIX "%s\n", backing->volume->name);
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

static struct kobj_attribute state_attr = __ATTR_RO(state);
static struct kobj_attribute backing_attr = __ATTR_RO(backing);
static struct kobj_attribute read_only_attr = __ATTR_RO(read_only);
static struct kobj_attribute shared_attr = __ATTR_RO(shared);
static struct kobj_attribute size_bytes_attr = __ATTR_RO(size_bytes);
static struct kobj_attribute block_bytes_attr = __ATTR_RO(block_bytes);

static struct attribute *namespace_attrs[] = {
	&backing_attr.attr,
	&state_attr.attr,
	&read_only_attr.attr,
	&shared_attr.attr,
	&size_bytes_attr.attr,
	&block_bytes_attr.attr,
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
