// SPDX-License-Identifier: GPL-2.0
/* /sys/bus/mdev/devices/<uuid>/ */
#include "parse.h"
#include "tenant.h"
#include "vfio/device.h"

static ssize_t add_namespace_store(struct device *dev, struct device_attribute *attr,
				   const char *buf, size_t count)
{
	struct lpns_tenant *tenant = dev_get_drvdata(dev);
	int argc, err;
	char **argv = argv_split(GFP_KERNEL, buf, &argc);

	if (!argv)
		return -ENOMEM;
	if (argc == 1 || (argc == 2 && !strcmp(argv[1], "ro"))) {
		mutex_lock(&tenant->lock);
		err = lpns_namespace_add(tenant, argv[0], argc == 2);
		mutex_unlock(&tenant->lock);
	} else {
		err = lpns_refuse(-EINVAL, "%s: add_namespace expects \"<block device> [ro]\"",
				  dev_name(dev));
	}
	argv_free(argv);
	return err ?: count;
}
static DEVICE_ATTR_WO(add_namespace);

static ssize_t remove_namespace_store(struct device *dev, struct device_attribute *attr,
				      const char *buf, size_t count)
{
	struct lpns_tenant *tenant = dev_get_drvdata(dev);
	u32 nsid;
	int err = lpns_parse_u32(dev, attr, buf, 1, LPNS_MAX_NAMESPACES, &nsid);

	if (err)
		return err;
	mutex_lock(&tenant->lock);
	err = lpns_namespace_remove(tenant, nsid);
	mutex_unlock(&tenant->lock);
	return err ?: count;
}
static DEVICE_ATTR_WO(remove_namespace);

static ssize_t queues_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	struct lpns_tenant *tenant = dev_get_drvdata(dev);

	return sysfs_emit(buf, "%u\n", READ_ONCE(tenant->queues));
}

static ssize_t queues_store(struct device *dev, struct device_attribute *attr, const char *buf,
			    size_t count)
{
	struct lpns_tenant *tenant = dev_get_drvdata(dev);
	u32 queues;
	int err = lpns_parse_u32(dev, attr, buf, 1, LPNS_MAX_IO_QUEUES, &queues);

	if (err)
		return err;
	mutex_lock(&tenant->lock);
	if (tenant->open && queues != tenant->queues)
		err = lpns_refuse(-EBUSY, "%s: queues cannot change while a guest has the controller",
				  dev_name(dev));
	else
		WRITE_ONCE(tenant->queues, queues);
	mutex_unlock(&tenant->lock);
	return err ?: count;
}
static DEVICE_ATTR_RW(queues);

static struct attribute *tenant_attrs[] = {
	&dev_attr_add_namespace.attr,
	&dev_attr_remove_namespace.attr,
	&dev_attr_queues.attr,
	NULL
};

static const struct attribute_group tenant_group = {
	.attrs = tenant_attrs,
};

#define STAT(name, value)								\
static ssize_t name##_show(struct device *dev, struct device_attribute *attr, char *buf)	\
{											\
	struct lpns_tenant *tenant = dev_get_drvdata(dev);				\
											\
	return sysfs_emit(buf, "%llu\n", (u64)(value));					\
}											\
static DEVICE_ATTR_RO(name)

STAT(commands, READ_ONCE(tenant->path.commands));
STAT(polling, lpns_client_is_awake(&tenant->path.client));
STAT(trapped_accesses, atomic64_read(&tenant->vfio->trapped_accesses));
STAT(pin_calls, READ_ONCE(tenant->vfio->memory.pin_calls));
STAT(pinned_pages, READ_ONCE(tenant->vfio->memory.pinned_pages));

static struct attribute *stats_attrs[] = {
	&dev_attr_commands.attr,
	&dev_attr_polling.attr,
	&dev_attr_trapped_accesses.attr,
	&dev_attr_pin_calls.attr,
	&dev_attr_pinned_pages.attr,
	NULL
};

static const struct attribute_group stats_group = {
	.name = "stats",
	.attrs = stats_attrs,
};

const struct attribute_group *lpns_tenant_groups[] = {
	&tenant_group,
	&stats_group,
	NULL
};
