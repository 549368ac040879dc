// SPDX-License-Identifier: GPL-2.0
/*
 * Keeps track of which tenants share rate limits. A QoS set is created when the first tenant joins
 * it, and destroyed when the last one leaves. Each tenant starts in a private QoS set that is named
 * after it. The arbiter in qos/ enforces the limits.
 */
#include <linux/slab.h>
#include <lpns/limits.h>

#include "../qos/admission.h"
#include "../sysfs/sysfs.h"
#include "qos_set.h"

static struct lpns_queue_sizes qos_set_fit(const struct lpns_qos_set *qos_set, u32 queues)
{
	return lpns_backlog_fit(&qos_set->throttle->gov.arbiter, &qos_set->arbiter_view,
				qos_set->nr_tenants, queues);
}

static u64 longest_wait_ms(const struct lpns_qos_set_tenant *tenant)
{
	const struct lpns_qos_set *qos_set = tenant->qos_set;
	struct lpns_queue_sizes sizes = tenant->sizes;

	if (!sizes.queues)
		return 0;
	if (!sizes.entries)
		sizes = qos_set_fit(qos_set, sizes.queues);
	return lpns_backlog_wait_ms(&qos_set->throttle->gov.arbiter, &qos_set->arbiter_view,
				    qos_set->nr_tenants, &sizes);
}

/*
 * Returns how long the rate limits can keep a command of @tenant's present or next guest waiting.
 */
u64 lpns_qos_set_longest_wait_ms(struct lpns_qos_sets *qos_sets,
				 const struct lpns_qos_set_tenant *tenant)
{
	u64 wait_ms;

	spin_lock_irq(&qos_sets->throttle->lock);
	wait_ms = longest_wait_ms(tenant);
	spin_unlock_irq(&qos_sets->throttle->lock);
	return wait_ms;
}

/* Say so in the log if the limits are too low for the queues of one of the QoS set's tenants. */
void lpns_qos_set_check_waits(const struct lpns_qos_set *qos_set)
{
	const struct lpns_qos_set_tenant *tenant;

	list_for_each_entry(tenant, &qos_set->tenants, node)
		if (longest_wait_ms(tenant) > lpns_arbiter_timeout_ms(tenant->arbiter_view))
			pr_notice_ratelimited("%s: under its rate limits a command can wait %llu s, and the guest may time out; see longest_wait_ms\n",
					      lpns_who(kobj_to_dev(tenant->kobj)),
					      div_u64(longest_wait_ms(tenant), MSEC_PER_SEC));
}

/*
 * Record that @tenant has @queues I/O queues. If a guest has it @open, this also chooses and
 * returns the sizes to tell that guest.
 */
struct lpns_queue_sizes lpns_qos_set_size_queues(struct lpns_qos_sets *qos_sets,
						 struct lpns_qos_set_tenant *tenant, u32 queues,
						 bool open)
{
	struct lpns_queue_sizes sizes = { .queues = queues };

	spin_lock_irq(&qos_sets->throttle->lock);
	if (open)
		sizes = qos_set_fit(tenant->qos_set, queues);
	tenant->sizes = sizes;
	spin_unlock_irq(&qos_sets->throttle->lock);
	return sizes;
}

/* The guest of @tenant has migrated here, and keeps the sizes that it was told elsewhere. */
void lpns_qos_set_adopt_sizes(struct lpns_qos_sets *qos_sets, struct lpns_qos_set_tenant *tenant,
			      u32 entries, u32 command_bytes)
{
	spin_lock_irq(&qos_sets->throttle->lock);
	tenant->sizes = (struct lpns_queue_sizes){ tenant->sizes.queues, entries, command_bytes };
	lpns_qos_set_check_waits(tenant->qos_set);
	spin_unlock_irq(&qos_sets->throttle->lock);
}

/* Returns a QoS set with the folder @name in @dir and without tenants, or NULL without memory. */
struct lpns_qos_set *lpns_qos_set_create(struct lpns_throttle *throttle, struct kobject *dir,
					 const char *name)
{
	struct lpns_qos_set *qos_set = kzalloc(sizeof(*qos_set), GFP_KERNEL);

	if (!qos_set)
		return NULL;
	qos_set->throttle = throttle;
	INIT_LIST_HEAD(&qos_set->tenants);
	if (!kobject_init_and_add(&qos_set->kobj, &lpns_qos_set_type, dir, "%s", name))
		return qos_set;
	kobject_put(&qos_set->kobj);
	return NULL;
}

/* Undo lpns_qos_set_create(). @qos_set may be NULL. */
void lpns_qos_set_destroy(struct lpns_qos_set *qos_set)
{
	if (!qos_set)
		return;
	kobject_del(&qos_set->kobj);
	kobject_put(&qos_set->kobj);
}

static struct lpns_qos_set *find_qos_set(struct lpns_qos_sets *qos_sets, const char *name)
{
	struct lpns_qos_set *qos_set;

	list_for_each_entry(qos_set, &qos_sets->all, node)
		if (!strcmp(kobject_name(&qos_set->kobj), name))
			return qos_set;
	return NULL;
}

bool lpns_qos_set_exists(struct lpns_qos_sets *qos_sets, const char *name)
{
	bool exists;

	mutex_lock(&qos_sets->lock);
	exists = find_qos_set(qos_sets, name);
	mutex_unlock(&qos_sets->lock);
	return exists;
}

/* Find or create the QoS set @name. */
static struct lpns_qos_set *get_qos_set(struct lpns_qos_sets *qos_sets, const char *name)
{
	struct lpns_qos_set *qos_set = find_qos_set(qos_sets, name);

	if (qos_set)
		return qos_set;
	qos_set = lpns_qos_set_create(qos_sets->throttle, qos_sets->dir, name);
	if (!qos_set)
		return ERR_PTR(-ENOMEM);
	list_add(&qos_set->node, &qos_sets->all);
	return qos_set;
}

static void destroy_if_empty(struct lpns_qos_set *qos_set)
{
	if (!qos_set || qos_set->nr_tenants)
		return;
	list_del(&qos_set->node);
	lpns_qos_set_destroy(qos_set);
}

static bool is_private(const struct lpns_qos_set *qos_set, const struct lpns_qos_set_tenant *tenant)
{
	return qos_set && !strcmp(kobject_name(&qos_set->kobj), tenant->private_name);
}

/* A tenant has a folder for its own limits just while it is away from its private QoS set. */
static void drop_own_unless_away(struct lpns_qos_set_tenant *tenant)
{
	if (tenant->qos_set && !is_private(tenant->qos_set, tenant))
		return;
	lpns_qos_set_destroy(tenant->own);
	tenant->own = NULL;
}

static struct list_head *member_node_of(struct lpns_qos_set_tenant *tenant)
{
	return &container_of(tenant->arbiter_view, struct lpns_governor_tenant,
			     feedback_view.arbiter_view)->member_node;
}

static void qos_set_unlist(struct lpns_qos_set_tenant *tenant)
{
	if (!tenant->qos_set)
		return;
	list_del(&tenant->node);
	list_del(member_node_of(tenant));
	tenant->qos_set->nr_tenants--;
}

/* A tenant that leaves a shared QoS set gets its own guarantee back, and that needs room. */
static int qos_set_check_return(struct lpns_qos_set_tenant *tenant)
{
	const struct lpns_guarantee *own = &tenant->own->arbiter_view.guarantee;
	struct lpns_qos_set *from = tenant->qos_set;
	struct lpns_admission admission;
	bool fits;

	spin_lock_irq(&from->throttle->lock);
	if (from->nr_tenants == 1) {
		fits = lpns_admission_fits(&admission, &from->throttle->gov,
					   &from->arbiter_view.guarantee, own->iops);
	} else {
		lpns_admission_survey(&admission, &from->throttle->gov);
		fits = lpns_room_times(&admission.room, own->iops);
	}
	spin_unlock_irq(&from->throttle->lock);
	return fits ? 0 : lpns_refuse(-ENOSPC, "%s: it cannot leave QoS set %s, because the guarantee in its own_qos/ does not fit the pool; lower that first",
				      lpns_who(kobj_to_dev(tenant->kobj)),
				      kobject_name(&from->kobj));
}

/* Point both the sysfs link "qos" of @tenant and its view in the arbiter at @to. */
static int qos_set_move(struct lpns_qos_sets *qos_sets, struct lpns_qos_set_tenant *tenant,
			struct lpns_qos_set *to)
{
	struct lpns_qos_set *from = tenant->qos_set;
	u64 now_ns;
	int err;

	if (is_private(from, tenant)) {
		tenant->own = lpns_qos_set_create(qos_sets->throttle, tenant->kobj, "own_qos");
		if (!tenant->own)
			return -ENOMEM;
	} else if (from && is_private(to, tenant)) {
		err = qos_set_check_return(tenant);
		if (err)
			return err;
	}
	if (from)
		sysfs_remove_link(tenant->kobj, "qos");
	err = sysfs_create_link(tenant->kobj, &to->kobj, "qos");
	if (err) {
		if (from && sysfs_create_link(tenant->kobj, &from->kobj, "qos"))
			pr_warn("%s: no memory for the link qos; the limits still apply, and are in the pool's qos_sets/\n",
				lpns_who(kobj_to_dev(tenant->kobj)));
		return err;
	}

	now_ns = lpns_throttle_begin_change(qos_sets->throttle);
	/*
	 * Writing qos/ and writing qos_set must give the same result in either order. But a QoS set
	 * that has other tenants keeps its own settings.
	 */
	if (is_private(from, tenant))
		lpns_qos_set_copy_settings(&tenant->own->arbiter_view, &from->arbiter_view, now_ns);
	if (is_private(from, tenant) ? !to->nr_tenants : from && is_private(to, tenant))
		lpns_qos_set_copy_settings(&to->arbiter_view, &tenant->own->arbiter_view, now_ns);
	tenant->arbiter_view->qos_set = &to->arbiter_view;
	tenant->arbiter_view->turn_ns = 0;
	qos_set_unlist(tenant);
	tenant->qos_set = to;
	list_add_tail(&tenant->node, &to->tenants);
	list_add_tail(member_node_of(tenant), &qos_sets->throttle->gov.members);
	to->nr_tenants++;
	lpns_qos_set_check_waits(to);
	lpns_throttle_end_change(qos_sets->throttle);
	return 0;
}

int lpns_qos_set_join(struct lpns_qos_sets *qos_sets, struct lpns_qos_set_tenant *tenant,
		      const char *name)
{
	struct lpns_qos_set *from, *to;
	int err;

	mutex_lock(&qos_sets->lock);
	from = tenant->qos_set;
	to = get_qos_set(qos_sets, name ?: tenant->private_name);
	err = PTR_ERR_OR_ZERO(to);
	if (!err) {
		err = to == from ? 0 : qos_set_move(qos_sets, tenant, to);
		destroy_if_empty(err ? to : from);
		drop_own_unless_away(tenant);
	}
	mutex_unlock(&qos_sets->lock);
	return err;
}

/* Take @tenant out of its QoS set. The tenant must have no I/O, and must send no more. */
void lpns_qos_set_leave(struct lpns_qos_sets *qos_sets, struct lpns_qos_set_tenant *tenant)
{
	mutex_lock(&qos_sets->lock);
	sysfs_remove_link(tenant->kobj, "qos");
	spin_lock_irq(&qos_sets->throttle->lock);
	qos_set_unlist(tenant);
	spin_unlock_irq(&qos_sets->throttle->lock);
	destroy_if_empty(tenant->qos_set);
	tenant->qos_set = NULL;
	drop_own_unless_away(tenant);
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
