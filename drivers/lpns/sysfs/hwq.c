// SPDX-License-Identifier: GPL-2.0
/*
 * The files in /sys/class/lpns/<pool>/hwq/. They set and show how many of the SSD's hardware queues
 * are exclusive to one submission queue of a guest (1-1), and how many are shared (1-N).
 */
#include "../core/pool.h"
#include "sysfs.h"

static ssize_t hwq_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	return lpns_show_member(lpns_hwq_table, &to_lpns_pool(dev)->sched.settings, &attr->attr,
				buf);
}

/* "exclusive" and "shared" may be written in either order, so their sum is not checked. */
static ssize_t hwq_store(struct device *dev, struct device_attribute *attr, const char *buf,
			 size_t count)
{
	struct lpns_scheduler *sched = &to_lpns_pool(dev)->sched;
	u64 value;
	int err = lpns_parse_setting(dev_name(dev), "", lpns_hwq_table, &attr->attr, buf, &value);

	if (err)
		return err;
	spin_lock(&sched->lock);
	WRITE_ONCE(*lpns_setting_member(lpns_hwq_table, &sched->settings, attr->attr.name), value);
	spin_unlock(&sched->lock);
	lpns_scheduler_refresh(sched);
	return count;
}

#define HWQ_FILE(name, ...)	LPNS_SETTING_FILE(name, device_attribute, hwq)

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

static ssize_t exclusive_current_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	return show_queue_count(dev, buf, &to_lpns_pool(dev)->sched.layout.exclusive);
}
static DEVICE_ATTR_RO(exclusive_current);

static ssize_t shared_current_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	return show_queue_count(dev, buf, &to_lpns_pool(dev)->sched.layout.shared);
}
static DEVICE_ATTR_RO(shared_current);

static ssize_t available_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	return show_queue_count(dev, buf, &to_lpns_pool(dev)->sched.usable);
}
static DEVICE_ATTR_RO(available);

static struct attribute *hwq_attrs[] = {
	&dev_attr_available.attr,
	&dev_attr_exclusive_current.attr,
	&dev_attr_shared_current.attr,
	LPNS_HWQ_SETTINGS(HWQ_FILE)
	NULL
};

const struct attribute_group lpns_hwq_group = {
	.name = "hwq",
	.attrs = hwq_attrs,
};
