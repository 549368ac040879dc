// SPDX-License-Identifier: GPL-2.0
/*
 * The files in /sys/class/lpns/<pool>/qos_sets/<name>/, which hold a QoS set's rate limits,
 * weight and guarantee. Each tenant in the QoS set links to that folder as qos/.
 */
#include <linux/slab.h>

#include "../core/guarantee.h"
#include "sysfs.h"

static struct lpns_qos_set *to_qos_set(struct kobject *kobj)
{
	return container_of(kobj, struct lpns_qos_set, kobj);
}

static struct lpns_bucket *bucket_of(struct kobject *kobj, const struct lpns_setting *setting)
{
	return &to_qos_set(kobj)->arbiter_view.buckets[setting->scope][setting->measure];
}

static ssize_t setting_show(struct kobject *kobj, struct kobj_attribute *attr, char *buf)
{
	const struct lpns_setting *setting = lpns_setting_find(lpns_qos_buckets, attr->attr.name);

	return sysfs_emit(buf, "%llu\n",
			  READ_ONCE(bucket_of(kobj, setting)->settings[setting->which]));
}

static ssize_t setting_store(struct kobject *kobj, struct kobj_attribute *attr, const char *buf,
			     size_t count)
{
	const struct lpns_setting *setting = lpns_setting_find(lpns_qos_buckets, attr->attr.name);
	bool is_rate = setting->which == LPNS_RATE || setting->which == LPNS_PEAK_RATE;
	struct lpns_qos_set *qos_set = to_qos_set(kobj);
	u64 value, now_ns;
	int err = lpns_parse_setting(kobject_name(kobj), "", setting, &attr->attr, buf, &value);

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
	int err = lpns_parse_setting(kobject_name(kobj), "", lpns_qos_table, &attr->attr, buf,
				     &weight);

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

static bool guarantees_writes(const struct kobj_attribute *attr)
{
	return lpns_setting_find(lpns_guarantee_table, attr->attr.name) != lpns_guarantee_table;
}

static ssize_t guarantee_show(struct kobject *kobj, struct kobj_attribute *attr, char *buf)
{
	const u32 *iops = to_qos_set(kobj)->arbiter_view.guarantee.iops;

	return sysfs_emit(buf, "%u\n", READ_ONCE(iops[guarantees_writes(attr)]));
}

static ssize_t guarantee_store(struct kobject *kobj, struct kobj_attribute *attr, const char *buf,
			       size_t count)
{
	const char *word = strchrnul(buf, ' ');
	bool force = sysfs_streq(word, LPNS_FORCE);
	char *number = kstrndup(buf, force ? word - buf : count, GFP_KERNEL);
	u64 iops;
	int err;

	if (!number)
		return -ENOMEM;
	err = lpns_parse_setting(kobject_name(kobj), "", lpns_guarantee_table, &attr->attr, number,
				 &iops) ?:
	      lpns_guarantee_set(to_qos_set(kobj), guarantees_writes(attr), iops, force);
	kfree(number);
	return err ?: count;
}

#define BUCKET_FILE(name, ...)		LPNS_SETTING_FILE(name, kobj_attribute, setting)
#define GUARANTEE_FILE(name, ...)	LPNS_SETTING_FILE(name, kobj_attribute, guarantee)

static struct attribute *qos_set_attrs[] = {
	LPNS_QOS_BUCKETS(BUCKET_FILE)
	LPNS_FILE(weight, RW),
	LPNS_GUARANTEE_SETTINGS(GUARANTEE_FILE)
	NULL
};
ATTRIBUTE_GROUPS(qos_set);

static void qos_set_release(struct kobject *kobj)
{
	kfree(to_qos_set(kobj));
}

const struct kobj_type lpns_qos_set_type = {
	.release = qos_set_release,
	.sysfs_ops = &kobj_sysfs_ops,
	.default_groups = qos_set_groups,
};
