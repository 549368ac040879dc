// SPDX-License-Identifier: GPL-2.0
/* A set exists for as long as it has a member. A private one is named after its controller. */
#include <linux/slab.h>

#include "parse.h"
#include "qos_set.h"

struct lpns_qos_set {
	struct kobject kobj;
	struct lpns_gate *gate;
	struct list_head node;
	unsigned int members;
	struct lpns_set set;		/* under the gate's lock */
};

struct setting_attribute {
	struct kobj_attribute attr;
	enum lpns_measure measure;
	enum lpns_bucket_setting which;
};

static struct lpns_qos_set *to_set(struct kobject *kobj)
{
	return container_of(kobj, struct lpns_qos_set, kobj);
}

static ssize_t setting_show(struct kobject *kobj, struct kobj_attribute *attr, char *buf)
{
	const struct setting_attribute *setting = container_of(attr, typeof(*setting), attr);
	const struct lpns_bucket *bucket = &to_set(kobj)->set.buckets[setting->measure];

	return sysfs_emit(buf, "%llu\n", READ_ONCE(bucket->settings[setting->which]));
}

static ssize_t setting_store(struct kobject *kobj, struct kobj_attribute *attr, const char *buf,
			     size_t count)
{
	const struct setting_attribute *setting = container_of(attr, typeof(*setting), attr);
	bool is_rate = setting->which == LPNS_RATE || setting->which == LPNS_PEAK_RATE;
	struct lpns_qos_set *set = to_set(kobj);
	u64 value, now_ns;
	int err = lpns_parse_u64(kobj, &attr->attr, buf, 0,
				 is_rate ? LPNS_MAX_RATE : LPNS_MAX_BURST, &value);

	if (err)
		return err;
	now_ns = lpns_gate_begin_change(set->gate);
	lpns_bucket_set(&set->set.buckets[setting->measure], setting->which, value, now_ns);
	lpns_gate_end_change(set->gate);
	return count;
}

#define SETTING(name, measure, which) \
	(&((struct setting_attribute){ __ATTR(name, 0644, setting_show, setting_store), \
				      measure, which }).attr.attr)

static struct attribute *qos_set_attrs[] = {
	SETTING(iops_rate, LPNS_IOPS, LPNS_RATE),
	SETTING(iops_peak_rate, LPNS_IOPS, LPNS_PEAK_RATE),
	SETTING(iops_burst, LPNS_IOPS, LPNS_BURST),
	SETTING(iops_threshold, LPNS_IOPS, LPNS_THRESHOLD),
	SETTING(bps_rate, LPNS_BPS, LPNS_RATE),
	SETTING(bps_peak_rate, LPNS_BPS, LPNS_PEAK_RATE),
	SETTING(bps_burst, LPNS_BPS, LPNS_BURST),
	SETTING(bps_threshold, LPNS_BPS, LPNS_THRESHOLD),
	NULL
};
ATTRIBUTE_GROUPS(qos_set);

static void release_set(struct kobject *kobj)
{
	kfree(to_set(kobj));
}

static const struct kobj_type set_type = {
	.release = release_set,
	.sysfs_ops = &kobj_sysfs_ops,
	.default_groups = qos_set_groups,
};

static struct lpns_qos_set *get_set(struct lpns_qos_sets *sets, const char *name)
{
	struct lpns_qos_set *set;
	int err;

	list_for_each_entry(set, &sets->all, node)
		if (!strcmp(kobject_name(&set->kobj), name))
			goto found;

	set = kzalloc(sizeof(*set), GFP_KERNEL);
	if (!set)
		return ERR_PTR(-ENOMEM);
	set->gate = sets->gate;
	err = kobject_init_and_add(&set->kobj, &set_type, sets->dir, "%s", name);
	if (err) {
		kobject_put(&set->kobj);
		return ERR_PTR(err);
	}
	list_add(&set->node, &sets->all);
found:
	set->members++;
	return set;
}

static void put_set(struct lpns_qos_set *set)
{
	if (!set || --set->members)
		return;
	list_del(&set->node);
	kobject_del(&set->kobj);
	kobject_put(&set->kobj);
}

/* So that qos/ and qos_set give the same result whichever is written first. */
static void carry_settings(const struct lpns_set *from, struct lpns_set *to, u64 now_ns)
{
	unsigned int measure, which;

	for (measure = 0; measure < LPNS_NR_MEASURES; measure++)
		for (which = 0; which < LPNS_NR_BUCKET_SETTINGS; which++)
			if (from->buckets[measure].settings[which])
				lpns_bucket_set(&to->buckets[measure], which,
						from->buckets[measure].settings[which], now_ns);
}

static int move(struct lpns_qos_sets *sets, struct lpns_membership *member, struct lpns_qos_set *to)
{
	struct lpns_qos_set *from = member->set;
	u64 now_ns;
	int err;

	if (from)
		sysfs_remove_link(member->kobj, "qos");
	err = sysfs_create_link(member->kobj, &to->kobj, "qos");
	if (err) {
		if (from && sysfs_create_link(member->kobj, &from->kobj, "qos"))
			pr_warn("%s: no memory for the link qos\n", kobject_name(member->kobj));
		return err;
	}

	now_ns = lpns_gate_begin_change(sets->gate);
	if (from && !strcmp(kobject_name(&from->kobj), kobject_name(member->kobj)))
		carry_settings(&from->set, &to->set, now_ns);
	member->flow->set = &to->set;
	lpns_gate_end_change(sets->gate);
	member->set = to;
	return 0;
}

int lpns_qos_set_join(struct lpns_qos_sets *sets, struct lpns_membership *member, const char *name)
{
	struct lpns_qos_set *from, *to;
	int err;

	mutex_lock(&sets->lock);
	from = member->set;
	to = get_set(sets, name ?: kobject_name(member->kobj));
	err = PTR_ERR_OR_ZERO(to);
	if (!err) {
		err = to == from ? 0 : move(sets, member, to);
		put_set(err ? to : from);
	}
	mutex_unlock(&sets->lock);
	return err;
}

/* The controller is closed. */
void lpns_qos_set_leave(struct lpns_qos_sets *sets, struct lpns_membership *member)
{
	mutex_lock(&sets->lock);
	sysfs_remove_link(member->kobj, "qos");
	put_set(member->set);
	member->set = NULL;
	mutex_unlock(&sets->lock);
}

ssize_t lpns_qos_set_show_name(struct lpns_qos_sets *sets, struct lpns_membership *member,
			       char *buf)
{
	ssize_t len;

	mutex_lock(&sets->lock);
	len = sysfs_emit(buf, "%s\n", kobject_name(&member->set->kobj));
	mutex_unlock(&sets->lock);
	return len;
}

int lpns_qos_sets_init(struct lpns_qos_sets *sets, struct lpns_gate *gate, struct kobject *parent)
{
	sets->gate = gate;
	mutex_init(&sets->lock);
	INIT_LIST_HEAD(&sets->all);
	sets->dir = kobject_create_and_add("qos_sets", parent);
	return sets->dir ? 0 : -ENOMEM;
}

void lpns_qos_sets_exit(struct lpns_qos_sets *sets)
{
	kobject_put(sets->dir);
	mutex_destroy(&sets->lock);
}
