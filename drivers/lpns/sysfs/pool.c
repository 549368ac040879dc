// SPDX-License-Identifier: GPL-2.0
/*
 * The files in /sys/class/lpns/<pool>/ that name the SSD and configure the pollers, and the list of
 * all attribute groups of a pool.
 */
#include "../core/pool.h"
#include "hwq.h"
#include "parse.h"
#include "sysfs.h"
#include "throttle.h"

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

static const char * const poll_mode_names[] = {
	[LPNS_POLL_ADAPTIVE] = "adaptive",
	[LPNS_POLL_ALWAYS] = "always",
};

static ssize_t poll_mode_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	return sysfs_emit(buf, "%s\n", poll_mode_names[READ_ONCE(to_lpns_pool(dev)->pollers.mode)]);
}

static ssize_t poll_mode_store(struct device *dev, struct device_attribute *attr, const char *buf,
			       size_t count)
{
	int mode = sysfs_match_string(poll_mode_names, buf);

	if (mode < 0)
		return lpns_refuse(mode, "%s: poll_mode must be adaptive or always", dev_name(dev));
	lpns_poller_group_set_mode(&to_lpns_pool(dev)->pollers, mode);
	return count;
}
static DEVICE_ATTR_RW(poll_mode);

static ssize_t throughput_pollers_show(struct device *dev, struct device_attribute *attr,
				       char *buf)
{
	return sysfs_emit(buf, "%u\n", READ_ONCE(to_lpns_pool(dev)->pollers.max_shared));
}

static ssize_t throughput_pollers_store(struct device *dev, struct device_attribute *attr,
					const char *buf, size_t count)
{
	u32 nr;
	int err = lpns_parse_u32(dev, attr, buf, 1, LPNS_MAX_TENANTS, &nr);

	if (err)
		return err;
	lpns_poller_group_set_shared(&to_lpns_pool(dev)->pollers, nr);
	return count;
}
static DEVICE_ATTR_RW(throughput_pollers);

static struct attribute *pool_attrs[] = {
	&dev_attr_ssd.attr,
	&dev_attr_state.attr,
	&dev_attr_poll_cpus.attr,
	&dev_attr_poll_mode.attr,
	&dev_attr_throughput_pollers.attr,
	NULL
};

static const struct attribute_group pool_group = {
	.attrs = pool_attrs,
};

const struct attribute_group *lpns_pool_groups[] = {
	&pool_group,
	&lpns_throttle_group,
	&lpns_limits_group,
	&lpns_hwq_group,
	NULL
};
