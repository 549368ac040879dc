// SPDX-License-Identifier: GPL-2.0
/*
 * The files in /sys/class/lpns/<pool>/ that name the SSD and configure the pollers, and the list of
 * all attribute groups of a pool.
 */
#include "../core/pool.h"
#include "sysfs.h"

static ssize_t ssd_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	return sysfs_emit(buf, "%pg\n", to_lpns_pool(dev)->ssd.bdev);
}
static DEVICE_ATTR_RO(ssd);

static ssize_t state_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	return lpns_show_presence(buf, to_lpns_pool(dev)->ssd.bdev);
}
static DEVICE_ATTR_RO(state);

static ssize_t poll_cpus_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	struct lpns_poller_group *group = &to_lpns_pool(dev)->pollers;
	ssize_t len;

	mutex_lock(&group->lock);
	len = sysfs_emit(buf, "%*pbl\n", cpumask_pr_args(group->cpus));
	mutex_unlock(&group->lock);
	return len;
}

static ssize_t poll_cpus_store(struct device *dev, struct device_attribute *attr, const char *buf,
			       size_t count)
{
	cpumask_var_t cpus;
	int err;

	if (!alloc_cpumask_var(&cpus, GFP_KERNEL))
		return -ENOMEM;
	err = cpulist_parse(buf, cpus);
	if (!err && !cpumask_subset(cpus, cpu_possible_mask))
		err = -ERANGE;
	err = err ?: lpns_poller_group_set_cpus(&to_lpns_pool(dev)->pollers, cpus);
	free_cpumask_var(cpus);
	if (err)
		return lpns_refuse(err, "%s: poll_cpus must be a list of CPUs from %*pbl, one of them online",
				   dev_name(dev), cpumask_pr_args(cpu_possible_mask));
	return count;
}
static DEVICE_ATTR_RW(poll_cpus);

static ssize_t poller_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	return lpns_show_member(lpns_poller_table, &to_lpns_pool(dev)->pollers.settings,
				&attr->attr, buf);
}

static ssize_t poller_store(struct device *dev, struct device_attribute *attr, const char *buf,
			    size_t count)
{
	struct lpns_poller_group *group = &to_lpns_pool(dev)->pollers;
	u64 value;
	int err = lpns_parse_setting(dev_name(dev), "", lpns_poller_table, &attr->attr, buf,
				     &value);

	if (!err)
		lpns_poller_group_set(group, lpns_setting_member(lpns_poller_table,
								 &group->settings, attr->attr.name),
				      value);
	return err ?: count;
}

#define POLLER_FILE(name, ...)	LPNS_SETTING_FILE(name, device_attribute, poller)

static struct attribute *pool_attrs[] = {
	&dev_attr_ssd.attr,
	&dev_attr_state.attr,
	LPNS_POLLER_SETTINGS(POLLER_FILE, LPNS_TEXT_FILE)
	NULL
};

static const struct attribute_group pool_group = {
	.attrs = pool_attrs,
};

const struct attribute_group *lpns_pool_groups[] = {
	&pool_group,
	&lpns_throttle_group,
	&lpns_limits_group,
	&lpns_room_group,
	&lpns_hwq_group,
	&lpns_cgroups_group,
	&lpns_pool_stats_group,
	NULL
};
