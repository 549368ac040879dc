// SPDX-License-Identifier: GPL-2.0
/*
 * The files in /sys/class/lpns/<pool>/qos_sets/<name>/, which hold a QoS set's rate limits and
 * weight. Each tenant in the QoS set links to that folder as qos/.
 */
#include <linux/slab.h>

#include "../core/qos_set.h"
#include "parse.h"
#include "sysfs.h"

/* A file for one setting (@which) of the QoS set's token bucket for @scope and @measure. */
struct setting_attribute {
	struct kobj_attribute attr;
	enum lpns_scope scope;
	enum lpns_measure measure;
	enum lpns_bucket_setting which;
};

static struct lpns_qos_set *to_qos_set(struct kobject *kobj)
{
	return container_of(kobj, struct lpns_qos_set, kobj);
}

static struct lpns_bucket *bucket_of(struct kobject *kobj, const struct setting_attribute *setting)
{
	return &to_qos_set(kobj)->arbiter_view.buckets[setting->scope][setting->measure];
}

static ssize_t setting_show(struct kobject *kobj, struct kobj_attribute *attr, char *buf)
{
	const struct setting_attribute *setting = container_of(attr, typeof(*setting), attr);

	return sysfs_emit(buf, "%llu\n",
			  READ_ONCE(bucket_of(kobj, setting)->settings[setting->which]));
}

static ssize_t setting_store(struct kobject *kobj, struct kobj_attribute *attr, const char *buf,
			     size_t count)
{
	const struct setting_attribute *setting = container_of(attr, typeof(*setting), attr);
	bool is_rate = setting->which == LPNS_RATE || setting->which == LPNS_PEAK_RATE;
	struct lpns_qos_set *qos_set = to_qos_set(kobj);
	u64 value, now_ns;
	int err = lpns_parse_u64(kobj, &attr->attr, buf, 0,
				 is_rate ? LPNS_MAX_RATE : LPNS_MAX_BURST, &value);

	if (err)
		return err;
	now_ns = lpns_throttle_begin_change(qos_set->throttle);
	lpns_bucket_set(bucket_of(kobj, setting), setting->which, value, now_ns);
	if (is_rate && value)
		lpns_qos_set_check_waits(qos_set);
	lpns_throttle_end_change(qos_set->throttle);
	return count;
}

static ssize_t weight_show(struct kobject *kobj, struct kobj_attribute *attr, char *buf)
{
	return sysfs_emit(buf, "%u\n",
			  READ_ONCE(to_qos_set(kobj)->arbiter_view.weight) ?: LPNS_DEFAULT_WEIGHT);
}

static ssize_t weight_store(struct kobject *kobj, struct kobj_attribute *attr, const char *buf,
			    size_t count)
{
	struct lpns_qos_set *qos_set = to_qos_set(kobj);
	u64 weight;
	int err = lpns_parse_u64(kobj, &attr->attr, buf, 1, LPNS_MAX_WEIGHT, &weight);

	if (err)
		return err;
	/* The default counts as unset, so that it is not carried into a shared QoS set. */
	if (weight == LPNS_DEFAULT_WEIGHT)
		weight = 0;
	lpns_throttle_begin_change(qos_set->throttle);
	WRITE_ONCE(qos_set->arbiter_view.weight, weight);
	lpns_throttle_end_change(qos_set->throttle);
	return count;
}

static struct kobj_attribute weight_attribute = __ATTR_RW(weight);

#define SETTING(name, scope, measure, which) \
	(&((struct setting_attribute){ __ATTR(name, 0644, setting_show, setting_store), \
				      scope, measure, which }).attr.attr)

static struct attribute *qos_set_attrs[] = {
	SETTING(iops_rate, LPNS_TOTAL, LPNS_IOPS, LPNS_RATE),
	SETTING(iops_peak_rate, LPNS_TOTAL, LPNS_IOPS, LPNS_PEAK_RATE),
	SETTING(iops_burst, LPNS_TOTAL, LPNS_IOPS, LPNS_BURST),
	SETTING(iops_threshold, LPNS_TOTAL, LPNS_IOPS, LPNS_THRESHOLD),
	SETTING(bps_rate, LPNS_TOTAL, LPNS_BPS, LPNS_RATE),
	SETTING(bps_peak_rate, LPNS_TOTAL, LPNS_BPS, LPNS_PEAK_RATE),
	SETTING(bps_burst, LPNS_TOTAL, LPNS_BPS, LPNS_BURST),
	SETTING(bps_threshold, LPNS_TOTAL, LPNS_BPS, LPNS_THRESHOLD),
	SETTING(read_iops_rate, LPNS_READS, LPNS_IOPS, LPNS_RATE),
	SETTING(read_bps_rate, LPNS_READS, LPNS_BPS, LPNS_RATE),
	SETTING(write_iops_rate, LPNS_WRITES, LPNS_IOPS, LPNS_RATE),
	SETTING(write_bps_rate, LPNS_WRITES, LPNS_BPS, LPNS_RATE),
	&weight_attribute.attr,
	NULL
};
ATTRIBUTE_GROUPS(qos_set);

static void release(struct kobject *kobj)
{
	kfree(to_qos_set(kobj));
}

const struct kobj_type lpns_qos_set_type = {
	.release = release,
	.sysfs_ops = &kobj_sysfs_ops,
	.default_groups = qos_set_groups,
};
