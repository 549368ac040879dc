// SPDX-License-Identifier: GPL-2.0
/* /sys/class/lpns/<pool>/ */
#include "parse.h"
#include "pool.h"

#define MAX_OMEGA	1000000

static ssize_t ssd_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	return sysfs_emit(buf, "%pg\n", to_lpns_pool(dev)->ssd.bdev);
}
static DEVICE_ATTR_RO(ssd);

static const char * const throttle_names[] = {
	[LPNS_THROTTLE_WINDOW] = "window",
	[LPNS_THROTTLE_OFF] = "off",
};

static ssize_t throttle_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	return sysfs_emit(buf, "%s\n", throttle_names[READ_ONCE(to_lpns_pool(dev)->throttle)]);
}

static ssize_t throttle_store(struct device *dev, struct device_attribute *attr, const char *buf,
			      size_t count)
{
	struct lpns_pool *pool = to_lpns_pool(dev);
	int throttle = sysfs_match_string(throttle_names, buf);

	if (throttle < 0)
		return lpns_refuse(throttle, "%s: throttle must be window or off", dev_name(dev));
	spin_lock(&pool->qos_lock);
	WRITE_ONCE(pool->throttle, throttle);
	lpns_pool_retune(pool, 0);
	spin_unlock(&pool->qos_lock);
	return count;
}
static DEVICE_ATTR_RW(throttle);

static ssize_t omega_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	return sysfs_emit(buf, "%u\n", READ_ONCE(to_lpns_pool(dev)->omega));
}

static ssize_t omega_store(struct device *dev, struct device_attribute *attr, const char *buf,
			   size_t count)
{
	struct lpns_pool *pool = to_lpns_pool(dev);
	u32 omega;
	int err = lpns_parse_u32(dev, attr, buf, 0, MAX_OMEGA, &omega);

	if (err)
		return err;
	spin_lock(&pool->qos_lock);
	WRITE_ONCE(pool->omega, omega);
	lpns_pool_retune(pool, 0);
	spin_unlock(&pool->qos_lock);
	return count;
}
static DEVICE_ATTR_RW(omega);

static ssize_t omega_current_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	return omega_show(dev, attr, buf);
}
static DEVICE_ATTR_RO(omega_current);

static ssize_t poll_cpus_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	struct lpns_crew *crew = &to_lpns_pool(dev)->crew;
	ssize_t len;

	mutex_lock(&crew->lock);
	len = sysfs_emit(buf, "%*pbl\n", cpumask_pr_args(crew->cpus));
	mutex_unlock(&crew->lock);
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
	err = err ?: lpns_crew_set_cpus(&to_lpns_pool(dev)->crew, cpus);
	free_cpumask_var(cpus);
	if (err)
		return lpns_refuse(err, "%s: poll_cpus must be a list of CPUs from %*pbl, one of them online",
				   dev_name(dev), cpumask_pr_args(cpu_possible_mask));
	return count;
}
static DEVICE_ATTR_RW(poll_cpus);

static ssize_t throughput_pollers_show(struct device *dev, struct device_attribute *attr,
				       char *buf)
{
	return sysfs_emit(buf, "%u\n", READ_ONCE(to_lpns_pool(dev)->crew.max_shared));
}

static ssize_t throughput_pollers_store(struct device *dev, struct device_attribute *attr,
					const char *buf, size_t count)
{
	u32 nr;
	int err = lpns_parse_u32(dev, attr, buf, 1, LPNS_MAX_TENANTS, &nr);

	if (err)
		return err;
	lpns_crew_set_shared(&to_lpns_pool(dev)->crew, nr);
	return count;
}
static DEVICE_ATTR_RW(throughput_pollers);

static struct attribute *pool_attrs[] = {
	&dev_attr_ssd.attr,
	&dev_attr_throttle.attr,
	&dev_attr_omega.attr,
	&dev_attr_omega_current.attr,
	&dev_attr_poll_cpus.attr,
	&dev_attr_throughput_pollers.attr,
	NULL
};

static const struct attribute_group pool_group = {
	.attrs = pool_attrs,
};

const struct attribute_group *lpns_pool_groups[] = {
	&pool_group,
	&lpns_hwq_group,
	NULL
};
