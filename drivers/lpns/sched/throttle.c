// SPDX-License-Identifier: GPL-2.0
/*
 * Whoever changes anything dispatches, for every tenant: a poller that frees some
 * of the window may admit another poller's job. The job then waits in its flow, and
 * its poller is told by a flag, and woken if it dozes.
 */
#include "../lpns.h"
#include "throttle.h"

static struct lpns_throttle_tenant *to_throttle_tenant(struct lpns_governor_tenant *governor_view)
{
	return container_of(governor_view, struct lpns_throttle_tenant, governor_view);
}

static struct lpns_io *to_io(struct lpns_job *job)
{
	return container_of(job, struct lpns_io, job);
}

/* @self is running, and needs no waking; it may be NULL. */
static void dispatch(struct lpns_throttle *throttle, const struct lpns_throttle_tenant *self, u64 now_ns)
{
	struct lpns_throttle_tenant *tenant, *next;
	LIST_HEAD(news);

	lockdep_assert_held(&throttle->lock);

	lpns_arbiter_dispatch(&throttle->gov.arbiter, now_ns, &news);
	list_for_each_entry_safe(tenant, next, &news, governor_view.arbiter_view.news) {
		list_del_init(&tenant->governor_view.arbiter_view.news);
		WRITE_ONCE(tenant->granted, true);
		if (tenant != self)
			tenant->wake(tenant);
	}
}

/* After a change: a tenant may now have limits, and a dozing one's timer may be set too late. */
static void reconsider(struct lpns_throttle *throttle, u64 now_ns)
{
	struct lpns_throttle_tenant *tenant;

	list_for_each_entry(tenant, &throttle->gov.tenants, governor_view.node)
		WRITE_ONCE(tenant->limited,
			   lpns_arbiter_has_limits(&throttle->gov.arbiter, &tenant->governor_view.arbiter_view));
	dispatch(throttle, NULL, now_ns);
	list_for_each_entry(tenant, &throttle->gov.arbiter.tenants, governor_view.arbiter_view.node)
		tenant->wake(tenant);
}

u64 lpns_throttle_begin_change(struct lpns_throttle *throttle)
	__acquires(&throttle->lock)
{
	spin_lock(&throttle->lock);
	return ktime_get_ns();
}

void lpns_throttle_end_change(struct lpns_throttle *throttle)
	__releases(&throttle->lock)
{
	lpns_governor_retune(&throttle->gov);
	reconsider(throttle, ktime_get_ns());
	spin_unlock(&throttle->lock);
}

static void read_detector(struct lpns_throttle_tenant *tenant)
{
	struct lpns_counts counts;

	if (!tenant->scheduler_view)
		return;
	lpns_scheduler_tenant_counts(tenant->scheduler_view, &counts);
	tenant->governor_view.totals = (struct lpns_totals){
		.commands = counts.commands,
		.device_ns = counts.device_ns,
		.cost = counts.cost,
	};
}

/* Once for each target that the operator sets. */
static void tell_of_target(const struct lpns_throttle *throttle, struct lpns_throttle_tenant *tenant)
{
	const struct lpns_feedback_tenant *feedback_view = &tenant->governor_view.feedback_view;

	if (!feedback_view->unmeetable || tenant->told)
		return;
	tenant->told = true;
	pr_warn_ratelimited("%s: latency tenant %pUl cannot get its target of %llu us: the SSD takes about %llu us with nothing in the way\n",
			    throttle->pool, tenant->scheduler_view->uuid,
			    div_u64(feedback_view->target_ns, NSEC_PER_USEC),
			    div_u64(feedback_view->idle_ns, NSEC_PER_USEC));
}

/* With no latency tenant there is only R to estimate, which needs no more than periods. */
static unsigned long tick_interval(const struct lpns_throttle *throttle)
{
	return nsecs_to_jiffies(throttle->gov.active[true] ? LPNS_INTERVAL_NS : LPNS_PERIOD_NS) ?: 1;
}

static void tick(struct work_struct *work)
{
	struct lpns_throttle *throttle = container_of(work, struct lpns_throttle, tick.work);
	struct lpns_governor_tenant *governor_view;
	u64 now_ns;

	spin_lock(&throttle->lock);
	now_ns = ktime_get_ns();
	list_for_each_entry(governor_view, &throttle->gov.tenants, node) {
		read_detector(to_throttle_tenant(governor_view));
		tell_of_target(throttle, to_throttle_tenant(governor_view));
	}
	lpns_governor_tick(&throttle->gov, now_ns);
	dispatch(throttle, NULL, now_ns);
	if (!list_empty(&throttle->gov.tenants))
		queue_delayed_work(lpns_wq, &throttle->tick, tick_interval(throttle));
	spin_unlock(&throttle->lock);
}

void lpns_throttle_set_active(struct lpns_throttle *throttle, struct lpns_throttle_tenant *tenant, bool active, u64 now_ns)
{
	if (likely(tenant->active == active))
		return;
	tenant->active = active;

	spin_lock(&throttle->lock);
	if (active) {
		read_detector(tenant);
		lpns_governor_add(&throttle->gov, &tenant->governor_view, now_ns);
		if (tenant->governor_view.arbiter_view.latency && throttle->gov.active[true] == 1)
			mod_delayed_work(lpns_wq, &throttle->tick, tick_interval(throttle));
		else
			queue_delayed_work(lpns_wq, &throttle->tick, tick_interval(throttle));
	} else {
		lpns_governor_remove(&throttle->gov, &tenant->governor_view);
	}
	reconsider(throttle, now_ns);
	spin_unlock(&throttle->lock);
}

/* With no job inside, the flow is in none of the arbiter's lists, and is its poller's alone. */
static bool all_urgent(const struct lpns_throttle_tenant *tenant, struct list_head *ios)
{
	const struct lpns_io *io;

	if (tenant->inside)
		return false;
	list_for_each_entry(io, ios, node)
		if (!io->job.urgent)
			return false;
	return true;
}

/* The device has finished @ios. */
void lpns_throttle_release(struct lpns_throttle *throttle, struct lpns_throttle_tenant *tenant, struct list_head *ios,
		       u64 now_ns)
{
	struct lpns_arbiter_tenant *arbiter_view = &tenant->governor_view.arbiter_view;
	struct lpns_io *io;

	if (all_urgent(tenant, ios)) {
		list_for_each_entry(io, ios, node)
			lpns_arbiter_release(&throttle->gov.arbiter, arbiter_view, &io->job);
		return;
	}
	spin_lock(&throttle->lock);
	list_for_each_entry(io, ios, node)
		lpns_arbiter_release(&throttle->gov.arbiter, arbiter_view, &io->job);
	dispatch(throttle, tenant, now_ns);
	spin_unlock(&throttle->lock);
}

static void bypass(struct lpns_throttle *throttle, struct lpns_throttle_tenant *tenant, struct list_head *fresh,
		   struct list_head *admitted)
{
	struct lpns_arbiter_tenant *arbiter_view = &tenant->governor_view.arbiter_view;
	struct lpns_io *io;

	while (arbiter_view->urgent < READ_ONCE(throttle->gov.settings.depth) &&
	       (io = list_first_entry_or_null(fresh, struct lpns_io, node))) {
		io->job.urgent = true;
		arbiter_view->urgent++;
		list_move_tail(&io->node, admitted);
	}
}

static void admit_at_once(struct lpns_throttle *throttle, struct lpns_throttle_tenant *tenant, struct list_head *fresh,
			 struct list_head *admitted, u64 now_ns)
{
	struct lpns_io *io;
	LIST_HEAD(passed);

	list_for_each_entry(io, fresh, node)
		if (!lpns_arbiter_try_admit(&throttle->gov.arbiter, &tenant->governor_view.arbiter_view, &io->job,
				       tenant->limited, now_ns))
			break;
	list_cut_before(&passed, fresh, &io->node);
	list_splice_tail(&passed, admitted);
}

/* Take in all of @fresh, and append to @admitted whatever of the tenant's may now go. */
void lpns_throttle_admit(struct lpns_throttle *throttle, struct lpns_throttle_tenant *tenant, struct list_head *fresh,
		     struct list_head *admitted, u64 now_ns)
{
	struct lpns_arbiter_tenant *arbiter_view = &tenant->governor_view.arbiter_view;
	struct lpns_job *job;
	struct lpns_io *io;

	if (arbiter_view->latency && !tenant->inside && !READ_ONCE(tenant->limited))
		bypass(throttle, tenant, fresh, admitted);
	if (list_empty(fresh) &&
	    (!tenant->inside ||
	     (!READ_ONCE(tenant->granted) && now_ns < READ_ONCE(throttle->gov.arbiter.due_ns))))
		return;

	spin_lock(&throttle->lock);
	if (!tenant->inside)
		admit_at_once(throttle, tenant, fresh, admitted, now_ns);
	list_for_each_entry(io, fresh, node) {
		lpns_arbiter_enqueue(&throttle->gov.arbiter, arbiter_view, &io->job);
		tenant->inside++;
	}
	if (!list_empty(fresh) || now_ns >= throttle->gov.arbiter.due_ns)
		dispatch(throttle, tenant, now_ns);
	INIT_LIST_HEAD(fresh);

	list_for_each_entry(job, &arbiter_view->granted, node) {
		list_add_tail(&to_io(job)->node, admitted);
		tenant->inside--;
	}
	INIT_LIST_HEAD(&arbiter_view->granted);
	WRITE_ONCE(tenant->granted, false);
	spin_unlock(&throttle->lock);
}

/* Take out the waiting I/Os that nobody needs any more. They have not been charged. */
void lpns_throttle_recall(struct lpns_throttle *throttle, struct lpns_throttle_tenant *tenant, struct list_head *cancelled)
{
	struct lpns_arbiter_tenant *arbiter_view = &tenant->governor_view.arbiter_view;
	struct lpns_job *job, *next;

	if (!tenant->inside)
		return;
	spin_lock(&throttle->lock);
	list_for_each_entry_safe(job, next, &arbiter_view->waiting, node) {
		if (!READ_ONCE(to_io(job)->cancelled))
			continue;
		lpns_arbiter_withdraw(arbiter_view, job);
		list_add_tail(&to_io(job)->node, cancelled);
		tenant->inside--;
	}
	reconsider(throttle, ktime_get_ns());
	spin_unlock(&throttle->lock);
}

void lpns_throttle_init(struct lpns_throttle *throttle, const char *pool)
{
	throttle->pool = pool;
	throttle->limit_burst_ms = MSEC_PER_SEC / LPNS_BURSTS_A_SECOND;
	spin_lock_init(&throttle->lock);
	INIT_DELAYED_WORK(&throttle->tick, tick);
	lpns_governor_init(&throttle->gov);
}

void lpns_throttle_exit(struct lpns_throttle *throttle)
{
	cancel_delayed_work_sync(&throttle->tick);
}
