// SPDX-License-Identifier: GPL-2.0
/*
 * Keeps track of which tenants share rate limits. A QoS set is created when the first tenant joins
 * it, and destroyed when the last one leaves. Each tenant starts in a private QoS set that is named
 * after its UUID. The arbiter in qos/ enforces the limits.
 */
#include <linux/slab.h>

#include "qos_set.h"
#include "sysfs/sysfs.h"

/* Find or create the QoS set @name, and count one more tenant in it. */
static struct lpns_qos_set *get_qos_set(struct lpns_qos_sets *qos_sets, const char *name)
{
	struct lpns_qos_set *qos_set;
	int err;

	list_for_each_entry(qos_set, &qos_sets->all, node)
		if (!strcmp(kobject_name(&qos_set->kobj), name))
			goto found;

	qos_set = kzalloc(sizeof(*qos_set), GFP_KERNEL);
	if (!qos_set)
		return ERR_PTR(-ENOMEM);
	qos_set->throttle = qos_sets->throttle;
	err = kobject_init_and_add(&qos_set->kobj, &lpns_qos_set_type, qos_sets->dir, "%s", name);
	if (err) {
		kobject_put(&qos_set->kobj);
		return ERR_PTR(err);
	}
	list_add(&qos_set->node, &qos_sets->all);
found:
	qos_set->nr_tenants++;
	return qos_set;
}

static void put_qos_set(struct lpns_qos_set *qos_set)
{
	if (!qos_set || --qos_set->nr_tenants)
		return;
	list_del(&qos_set->node);
	kobject_del(&qos_set->kobj);
	kobject_put(&qos_set->kobj);
}

/* Point both the sysfs link "qos" of @tenant and its view in the arbiter at @to. */
static int move(struct lpns_qos_sets *qos_sets, struct lpns_qos_set_tenant *tenant,
		struct lpns_qos_set *to)
{
	struct lpns_qos_set *from = tenant->qos_set;
	u64 now_ns;
	int err;

	if (from)
		sysfs_remove_link(tenant->kobj, "qos");
	err = sysfs_create_link(tenant->kobj, &to->kobj, "qos");
	if (err) {
		if (from && sysfs_create_link(tenant->kobj, &from->kobj, "qos"))
			pr_warn("%s: no memory for the link qos; the limits still apply, and are in the pool's qos_sets/\n",
				kobject_name(tenant->kobj));
		return err;
	}

	now_ns = lpns_throttle_begin_change(qos_sets->throttle);
	/* Writing qos/ and writing qos_set must give the same result in either order. */
	if (from && !strcmp(kobject_name(&from->kobj), kobject_name(tenant->kobj)))
		lpns_qos_set_copy_settings(&to->arbiter_view, &from->arbiter_view, now_ns);
	tenant->arbiter_view->qos_set = &to->arbiter_view;
	lpns_throttle_end_change(qos_sets->throttle);
	tenant->qos_set = to;
	return 0;
}

int lpns_qos_set_join(struct lpns_qos_sets *qos_sets, struct lpns_qos_set_tenant *tenant,
		      const char *name)
{
	struct lpns_qos_set *from, *to;
	int err;

	mutex_lock(&qos_sets->lock);
	from = tenant->qos_set;
	to = get_qos_set(qos_sets, name ?: kobject_name(tenant->kobj));
	err = PTR_ERR_OR_ZERO(to);
	if (!err) {
		err = to == from ? 0 : move(qos_sets, tenant, to);
		put_qos_set(err ? to : from);
	}
	mutex_unlock(&qos_sets->lock);
	return err;
}

/* Take @tenant out of its QoS set. The tenant must have no I/O, and must send no more. */
void lpns_qos_set_leave(struct lpns_qos_sets *qos_sets, struct lpns_qos_set_tenant *tenant)
{
	mutex_lock(&qos_sets->lock);
	sysfs_remove_link(tenant->kobj, "qos");
	put_qos_set(tenant->qos_set);
	tenant->qos_set = NULL;
	mutex_unlock(&qos_sets->lock);
}

/* Create the folder qos_sets/ in @parent, which is the pool's folder. */
int lpns_qos_sets_init(struct lpns_qos_sets *qos_sets, struct lpns_throttle *throttle,
		       struct kobject *parent)
{
	qos_sets->throttle = throttle;
	mutex_init(&qos_sets->lock);
	INIT_LIST_HEAD(&qos_sets->all);
	qos_sets->dir = kobject_create_and_add("qos_sets", parent);
	return qos_sets->dir ? 0 : -ENOMEM;
}

void lpns_qos_sets_exit(struct lpns_qos_sets *qos_sets)
{
	kobject_put(qos_sets->dir);
	mutex_destroy(&qos_sets->lock);
}
