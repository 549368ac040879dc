// SPDX-License-Identifier: GPL-2.0
/* /sys/class/lpns/<pool>/hwq/ */
#include "../pool.h"
#include "hwq.h"
#include "parse.h"

/* Writes may come in any order, so a count is judged alone, not by its sum with the other. */
static ssize_t store_count(struct device *dev, struct device_attribute *attr, const char *buf,
			   size_t count, unsigned int *setting)
{
	struct lpns_scheduler *sched = &to_lpns_pool(dev)->sched;
	u32 value;
	int err = lpns_parse_u32(dev, attr, buf, 0, LPNS_MAX_HWQS, &value);

	if (err)
		return err;
	spin_lock(&sched->lock);
	WRITE_ONCE(*setting, value);
	spin_unlock(&sched->lock);
	lpns_scheduler_refresh(sched);
	return count;
}

static ssize_t show_set(struct device *dev, char *buf, const u64 *set)
{
	struct lpns_scheduler *sched = &to_lpns_pool(dev)->sched;
	unsigned int nr;

	lpns_scheduler_refresh(sched);
	spin_lock(&sched->lock);
	nr = hweight64(*set);
	spin_unlock(&sched->lock);
	return sysfs_emit(buf, "%u\n", nr);
}

#define KIND(name)										\
static ssize_t name##_show(struct device *dev, struct device_attribute *attr, char *buf)	\
{												\
	return sysfs_emit(buf, "%u\n", READ_ONCE(to_lpns_pool(dev)->sched.name));		\
}												\
static ssize_t name##_store(struct device *dev, struct device_attribute *attr,			\
			    const char *buf, size_t count)					\
{												\
	return store_count(dev, attr, buf, count, &to_lpns_pool(dev)->sched.name);		\
}												\
static ssize_t name##_current_show(struct device *dev, struct device_attribute *attr,		\
				   char *buf)							\
{												\
	return show_set(dev, buf, &to_lpns_pool(dev)->sched.layout.name);			\
}												\
static DEVICE_ATTR_RW(name);									\
static DEVICE_ATTR_RO(name##_current)

KIND(exclusive);
KIND(shared);

static ssize_t available_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	return show_set(dev, buf, &to_lpns_pool(dev)->sched.usable);
}
static DEVICE_ATTR_RO(available);

static struct attribute *hwq_attrs[] = {
	&dev_attr_available.attr,
	&dev_attr_exclusive.attr,
	&dev_attr_exclusive_current.attr,
	&dev_attr_shared.attr,
	&dev_attr_shared_current.attr,
	NULL
};

const struct attribute_group lpns_hwq_group = {
	.name = "hwq",
	.attrs = hwq_attrs,
};
