// SPDX-License-Identifier: GPL-2.0
/*
 * The files in /sys/class/lpns/<pool>/hwq/. They set and show how many of the SSD's hardware queues
 * are exclusive to one submission queue of a guest (1-1), and how many are shared (1-N).
 */
#include "../core/pool.h"
#include "hwq.h"
#include "parse.h"

/* "exclusive" and "shared" may be written in either order, so their sum is not checked. */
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

/* Show how many hardware queues are in @mask, after bringing the scheduler up to date. */
static ssize_t show_queue_count(struct device *dev, char *buf, const u64 *mask)
{
	struct lpns_scheduler *sched = &to_lpns_pool(dev)->sched;
	unsigned int nr;

	lpns_scheduler_refresh(sched);
	spin_lock(&sched->lock);
	nr = hweight64(*mask);
	spin_unlock(&sched->lock);
	return sysfs_emit(buf, "%u\n", nr);
}

/* Define the files <name>, for the count that is wanted, and <name>_current, for that in force. */
#define QUEUE_KIND(name)									\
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
	return show_queue_count(dev, buf, &to_lpns_pool(dev)->sched.layout.name);		\
}												\
static DEVICE_ATTR_RW(name);									\
static DEVICE_ATTR_RO(name##_current)

QUEUE_KIND(exclusive);
QUEUE_KIND(shared);

static ssize_t available_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	return show_queue_count(dev, buf, &to_lpns_pool(dev)->sched.usable);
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
