// SPDX-License-Identifier: GPL-2.0
/*
 * The files in /sys/bus/mdev/devices/<uuid>/, which configure a tenant: its namespaces, queues and
 * QoS set.
 */
#include <linux/slab.h>

#include "../namespace.h"
#include "../tenant.h"
#include "parse.h"
#include "sysfs.h"
#include "target.h"

/* Parse the words "ro" and "nsid=<n>", each at most once. Returns false for anything else. */
static bool parse_flags(char **words, bool *read_only, u32 *nsid)
{
	for (; *words; words++) {
		if (!strcmp(*words, "ro") && !*read_only)
			*read_only = true;
		else if (*nsid || !str_has_prefix(*words, "nsid=") ||
			 kstrtou32(*words + strlen("nsid="), 10, nsid) || !*nsid)
			return false;
	}
	return *nsid <= LPNS_MAX_NAMESPACES;
}

static ssize_t add_namespace_store(struct device *dev, struct device_attribute *attr,
				   const char *buf, size_t count)
{
	struct lpns_tenant *tenant = dev_get_drvdata(dev);
	char **argv = argv_split(GFP_KERNEL, buf, NULL);
	bool read_only = false;
	u32 nsid = 0;
	int err;

	if (!argv)
		return -ENOMEM;
	if (argv[0] && parse_flags(argv + 1, &read_only, &nsid)) {
		mutex_lock(&tenant->lock);
		err = lpns_namespace_add(tenant, argv[0], read_only, nsid);
		mutex_unlock(&tenant->lock);
	} else {
		err = lpns_refuse(-EINVAL, "%s: add_namespace expects \"<block device> [ro]\" or \"upi:<volume> [ro]\", and perhaps \"nsid=<1 to %d>\"",
				  dev_name(dev), LPNS_MAX_NAMESPACES);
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

static ssize_t qos_set_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	struct lpns_tenant *tenant = dev_get_drvdata(dev);
	struct lpns_qos_sets *qos_sets = &tenant->pool->qos_sets;
	ssize_t len;

	mutex_lock(&qos_sets->lock);
	len = sysfs_emit(buf, "%s\n", kobject_name(&tenant->qos.qos_set->kobj));
	mutex_unlock(&qos_sets->lock);
	return len;
}

/* An empty name, or the controller's own UUID, means the tenant's private QoS set. */
static ssize_t qos_set_store(struct device *dev, struct device_attribute *attr, const char *buf,
			     size_t count)
{
	struct lpns_tenant *tenant = dev_get_drvdata(dev);
	char *copy = kstrdup(buf, GFP_KERNEL), *name;
	int err;

	if (!copy)
		return -ENOMEM;
	name = strim(copy);
	if (!*name || !strcmp(name, dev_name(dev)))
		name = NULL;
	err = name ? lpns_check_name(dev_name(dev), name) : 0;
	err = err ?: lpns_qos_set_join(&tenant->pool->qos_sets, &tenant->qos, name);
	kfree(copy);
	return err ?: count;
}
static DEVICE_ATTR_RW(qos_set);

static enum lpns_isolation get_isolation(struct device *dev, char *advice, size_t size)
{
	struct lpns_tenant *tenant = dev_get_drvdata(dev);
	struct lpns_scheduler *sched = &tenant->pool->sched;
	enum lpns_isolation isolation;

	lpns_scheduler_refresh(sched);
	spin_lock(&sched->lock);
	isolation = lpns_isolation(sched, &tenant->path.accounting.scheduler_view, advice, size);
	spin_unlock(&sched->lock);
	return isolation;
}

static ssize_t isolation_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	static const char * const names[] = {
		[LPNS_ISOLATION_FULL] = "full",
		[LPNS_ISOLATION_PARTIAL] = "partial",
		[LPNS_ISOLATION_NONE] = "none",
	};
	char advice[LPNS_ADVICE_BYTES];

	return sysfs_emit(buf, "%s\n", names[get_isolation(dev, advice, sizeof(advice))]);
}
static DEVICE_ATTR_RO(isolation);

static ssize_t isolation_advice_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	char advice[LPNS_ADVICE_BYTES];

	get_isolation(dev, advice, sizeof(advice));
	return sysfs_emit(buf, "%s\n", advice);
}
static DEVICE_ATTR_RO(isolation_advice);

static struct attribute *tenant_attrs[] = {
	&dev_attr_add_namespace.attr,
	&dev_attr_remove_namespace.attr,
	&dev_attr_queues.attr,
	&dev_attr_qos_set.attr,
	NULL
};

static const struct attribute_group tenant_group = {
	.attrs = tenant_attrs,
};

static struct attribute *latency_attrs[] = {
	&dev_attr_isolation.attr,
	&dev_attr_isolation_advice.attr,
	NULL
};

static umode_t if_latency(struct kobject *kobj, struct attribute *attr, int index)
{
	struct lpns_tenant *tenant = dev_get_drvdata(kobj_to_dev(kobj));

	return lpns_tenant_is_latency(tenant) ? attr->mode : 0;
}

static const struct attribute_group latency_group = {
	.attrs = latency_attrs,
	.is_visible = if_latency,
};

const struct attribute_group *lpns_tenant_groups[] = {
	&tenant_group,
	&latency_group,
	&lpns_target_group,
	NULL
};
