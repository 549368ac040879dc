// SPDX-License-Identifier: GPL-2.0
/* The files that both a controller and a block device have: its targets, and its QoS set. */
#include <linux/slab.h>

#include "../core/member.h"
#include "sysfs.h"

ssize_t lpns_member_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	struct lpns_member *member = dev_get_drvdata(dev);

	return lpns_show_member(lpns_controller_table, &member->settings, &attr->attr, buf);
}

ssize_t lpns_member_store(struct device *dev, struct device_attribute *attr, const char *buf,
			  size_t count)
{
	struct lpns_member *member = dev_get_drvdata(dev);
	const char *name = attr->attr.name;
	u64 value;
	int err = lpns_parse_setting(lpns_who(dev), "", lpns_controller_table, &attr->attr, buf,
				     &value) ?:
		  lpns_check_target(lpns_who(dev), &attr->attr, value,
				    lpns_member_is_latency(member));

	if (err)
		return err;
	lpns_throttle_begin_change(&member->pool->throttle);
	WRITE_ONCE(*lpns_setting_member(lpns_controller_table, &member->settings, name), value);
	if (str_has_prefix(name, "latency_"))
		lpns_member_apply_targets(member);
	else if (!strcmp(name, "guest_timeout_ms"))
		lpns_member_apply_timeout(member);
	lpns_throttle_end_change(&member->pool->throttle);
	return count;
}

static ssize_t qos_set_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	struct lpns_member *member = dev_get_drvdata(dev);
	struct lpns_qos_sets *qos_sets = &member->pool->qos_sets;
	ssize_t len;

	mutex_lock(&qos_sets->lock);
	len = sysfs_emit(buf, "%s\n", kobject_name(&member->qos.qos_set->kobj));
	mutex_unlock(&qos_sets->lock);
	return len;
}

/* An empty name, or the name of the tenant's private QoS set, means that one. */
static ssize_t qos_set_store(struct device *dev, struct device_attribute *attr, const char *buf,
			     size_t count)
{
	struct lpns_member *member = dev_get_drvdata(dev);
	char *copy = kstrdup(buf, GFP_KERNEL), *name;
	int err;

	if (!copy)
		return -ENOMEM;
	name = strim(copy);
	if (!*name || !strcmp(name, member->qos.private_name))
		name = NULL;
	err = name ? lpns_check_name(lpns_who(dev), name) : 0;
	err = err ?: lpns_qos_set_join(&member->pool->qos_sets, &member->qos, name);
	kfree(copy);
	return err ?: count;
}
static DEVICE_ATTR_RW(qos_set);

const struct attribute_group lpns_member_group = {
	.attrs = (struct attribute *[]){
		LPNS_TARGET_SETTINGS(LPNS_MEMBER_FILE, LPNS_TEXT_FILE)
		NULL
	},
};
EXPORT_SYMBOL_GPL(lpns_member_group);

static ssize_t show_state(struct device *dev, enum lpns_statistic statistic, char *buf)
{
	struct lpns_member *member = dev_get_drvdata(dev);
	const struct lpns_feedback_tenant *view = lpns_feedback_view(member->throttle_view);

	if (!lpns_target_ns(&view->targets, statistic))
		return sysfs_emit(buf, "unset\n");
	return sysfs_emit(buf, "%s\n",
			  lpns_feedback_is_unmeetable(view, statistic) ? "unmeetable" : "in-force");
}

static ssize_t latency_target_state_show(struct device *dev, struct device_attribute *attr,
					 char *buf)
{
	return show_state(dev, LPNS_MEAN, buf);
}
static DEVICE_ATTR_RO(latency_target_state);

static ssize_t latency_tail_state_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	return show_state(dev, LPNS_TAIL, buf);
}
static DEVICE_ATTR_RO(latency_tail_state);

static ssize_t latency_hindered_by_host_show(struct device *dev, struct device_attribute *attr,
					     char *buf)
{
	struct lpns_member *member = dev_get_drvdata(dev);

	return sysfs_emit(buf, "%d\n",
			  lpns_governor_blames_host(&member->throttle_view->governor_view));
}
static DEVICE_ATTR_RO(latency_hindered_by_host);

umode_t lpns_if_latency(struct kobject *kobj, struct attribute *attr, int index)
{
	return lpns_member_is_latency(dev_get_drvdata(kobj_to_dev(kobj))) ? attr->mode : 0;
}

const struct attribute_group lpns_member_latency_group = {
	.attrs = (struct attribute *[]){
		&dev_attr_latency_target_state.attr,
		&dev_attr_latency_tail_state.attr,
		&dev_attr_latency_hindered_by_host.attr,
		NULL
	},
	.is_visible = lpns_if_latency,
};
EXPORT_SYMBOL_GPL(lpns_member_latency_group);
