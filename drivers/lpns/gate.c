// SPDX-License-Identifier: GPL-2.0
/*
 * Whoever changes anything dispatches, for every tenant: a poller that frees some
 * of the window may admit another poller's job. The job then waits in its flow, and
 * its poller is told by a flag, and woken if it dozes.
 */
#include "gate.h"
#include "lpns.h"

static struct lpns_pass *to_pass(struct lpns_party *party)
{
	return container_of(party, struct lpns_pass, party);
}

static struct lpns_io *to_io(struct lpns_job *job)
{
	return container_of(job, struct lpns_io, job);
}

/* @self is running, and needs no waking; it may be NULL. */
static void dispatch(struct lpns_gate *gate, const struct lpns_pass *self, u64 now_ns)
{
	struct lpns_pass *pass, *next;
	LIST_HEAD(news);

	lockdep_assert_held(&gate->lock);

	lpns_arbiter_dispatch(&gate->gov.arbiter, now_ns, &news);
	list_for_each_entry_safe(pass, next, &news, party.flow.news) {
		list_del_init(&pass->party.flow.news);
		WRITE_ONCE(pass->granted, true);
		if (pass != self)
			pass->wake(pass);
	}
}

/* After a change: a tenant may now have limits, and a dozing one's timer may be set too late. */
static void reconsider(struct lpns_gate *gate, u64 now_ns)
{
	struct lpns_pass *pass;

	list_for_each_entry(pass, &gate->gov.parties, party.node)
		WRITE_ONCE(pass->limited,
			   lpns_flow_has_limits(&gate->gov.arbiter, &pass->party.flow));
	dispatch(gate, NULL, now_ns);
	list_for_each_entry(pass, &gate->gov.arbiter.flows, party.flow.node)
		pass->wake(pass);
}

u64 lpns_gate_begin_change(struct lpns_gate *gate)
	__acquires(&gate->lock)
{
	spin_lock(&gate->lock);
	return ktime_get_ns();
}

void lpns_gate_end_change(struct lpns_gate *gate)
	__releases(&gate->lock)
{
	lpns_governor_retune(&gate->gov);
	reconsider(gate, ktime_get_ns());
	spin_unlock(&gate->lock);
}

static void read_detector(struct lpns_pass *pass)
{
	struct lpns_counts counts;

	if (!pass->member)
		return;
	lpns_member_counts(pass->member, &counts);
	pass->party.totals = (struct lpns_totals){
		.commands = counts.commands,
		.device_ns = counts.device_ns,
		.work = counts.work,
	};
}

/* Once for each target that the operator sets. */
static void tell_of_target(const struct lpns_gate *gate, struct lpns_pass *pass)
{
	const struct lpns_watch *watch = &pass->party.watch;

	if (!watch->unmeetable || pass->told)
		return;
	pass->told = true;
	pr_warn_ratelimited("%s: latency tenant %pUl cannot get its target of %llu us: the SSD takes about %llu us with nothing in the way\n",
			    gate->pool, pass->member->uuid,
			    div_u64(watch->target_ns, NSEC_PER_USEC),
			    div_u64(watch->idle_ns, NSEC_PER_USEC));
}

/* With no latency tenant there is only R to estimate, which needs no more than periods. */
static unsigned long tick_interval(const struct lpns_gate *gate)
{
	return nsecs_to_jiffies(gate->gov.active[true] ? LPNS_INTERVAL_NS : LPNS_PERIOD_NS) ?: 1;
}

static void tick(struct work_struct *work)
{
	struct lpns_gate *gate = container_of(work, struct lpns_gate, tick.work);
	struct lpns_party *party;
	u64 now_ns;

	spin_lock(&gate->lock);
	now_ns = ktime_get_ns();
	list_for_each_entry(party, &gate->gov.parties, node) {
		read_detector(to_pass(party));
		tell_of_target(gate, to_pass(party));
	}
	lpns_governor_tick(&gate->gov, now_ns);
	dispatch(gate, NULL, now_ns);
	if (!list_empty(&gate->gov.parties))
		queue_delayed_work(lpns_wq, &gate->tick, tick_interval(gate));
	spin_unlock(&gate->lock);
}

void lpns_gate_set_active(struct lpns_gate *gate, struct lpns_pass *pass, bool active, u64 now_ns)
{
	if (likely(pass->active == active))
		return;
	pass->active = active;

	spin_lock(&gate->lock);
	if (active) {
		read_detector(pass);
		lpns_party_start(&gate->gov, &pass->party, now_ns);
		if (pass->party.flow.latency && gate->gov.active[true] == 1)
			mod_delayed_work(lpns_wq, &gate->tick, tick_interval(gate));
		else
			queue_delayed_work(lpns_wq, &gate->tick, tick_interval(gate));
	} else {
		lpns_party_stop(&gate->gov, &pass->party);
	}
	reconsider(gate, now_ns);
	spin_unlock(&gate->lock);
}

/* With no job inside, the flow is in none of the arbiter's lists, and is its poller's alone. */
static bool all_urgent(const struct lpns_pass *pass, struct list_head *ios)
{
	const struct lpns_io *io;

	if (pass->inside)
		return false;
	list_for_each_entry(io, ios, node)
		if (!io->job.urgent)
			return false;
	return true;
}

/* The device has finished @ios. */
void lpns_gate_release(struct lpns_gate *gate, struct lpns_pass *pass, struct list_head *ios,
		       u64 now_ns)
{
	struct lpns_flow *flow = &pass->party.flow;
	struct lpns_io *io;

	if (all_urgent(pass, ios)) {
		list_for_each_entry(io, ios, node)
			lpns_arbiter_release(&gate->gov.arbiter, flow, &io->job);
		return;
	}
	spin_lock(&gate->lock);
	list_for_each_entry(io, ios, node)
		lpns_arbiter_release(&gate->gov.arbiter, flow, &io->job);
	dispatch(gate, pass, now_ns);
	spin_unlock(&gate->lock);
}

static void bypass(struct lpns_gate *gate, struct lpns_pass *pass, struct list_head *fresh,
		   struct list_head *admitted)
{
	struct lpns_flow *flow = &pass->party.flow;
	struct lpns_io *io;

	while (flow->urgent < READ_ONCE(gate->gov.settings.depth) &&
	       (io = list_first_entry_or_null(fresh, struct lpns_io, node))) {
		io->job.urgent = true;
		flow->urgent++;
		list_move_tail(&io->node, admitted);
	}
}

static void pass_through(struct lpns_gate *gate, struct lpns_pass *pass, struct list_head *fresh,
			 struct list_head *admitted, u64 now_ns)
{
	struct lpns_io *io;
	LIST_HEAD(passed);

	list_for_each_entry(io, fresh, node)
		if (!lpns_arbiter_pass(&gate->gov.arbiter, &pass->party.flow, &io->job,
				       pass->limited, now_ns))
			break;
	list_cut_before(&passed, fresh, &io->node);
	list_splice_tail(&passed, admitted);
}

/* Take in all of @fresh, and append to @admitted whatever of the tenant's may now go. */
void lpns_gate_admit(struct lpns_gate *gate, struct lpns_pass *pass, struct list_head *fresh,
		     struct list_head *admitted, u64 now_ns)
{
	struct lpns_flow *flow = &pass->party.flow;
	struct lpns_job *job;
	struct lpns_io *io;

	if (flow->latency && !pass->inside && !READ_ONCE(pass->limited))
		bypass(gate, pass, fresh, admitted);
	if (list_empty(fresh) &&
	    (!pass->inside ||
	     (!READ_ONCE(pass->granted) && now_ns < READ_ONCE(gate->gov.arbiter.due_ns))))
		return;

	spin_lock(&gate->lock);
	if (!pass->inside)
		pass_through(gate, pass, fresh, admitted, now_ns);
	list_for_each_entry(io, fresh, node) {
		lpns_arbiter_enqueue(&gate->gov.arbiter, flow, &io->job);
		pass->inside++;
	}
	if (!list_empty(fresh) || now_ns >= gate->gov.arbiter.due_ns)
		dispatch(gate, pass, now_ns);
	INIT_LIST_HEAD(fresh);

	list_for_each_entry(job, &flow->granted, node) {
		list_add_tail(&to_io(job)->node, admitted);
		pass->inside--;
	}
	INIT_LIST_HEAD(&flow->granted);
	WRITE_ONCE(pass->granted, false);
	spin_unlock(&gate->lock);
}

/* Take out the waiting I/Os that nobody needs any more. They have not been charged. */
void lpns_gate_recall(struct lpns_gate *gate, struct lpns_pass *pass, struct list_head *cancelled)
{
	struct lpns_flow *flow = &pass->party.flow;
	struct lpns_job *job, *next;

	if (!pass->inside)
		return;
	spin_lock(&gate->lock);
	list_for_each_entry_safe(job, next, &flow->waiting, node) {
		if (!READ_ONCE(to_io(job)->cancelled))
			continue;
		lpns_arbiter_withdraw(flow, job);
		list_add_tail(&to_io(job)->node, cancelled);
		pass->inside--;
	}
	reconsider(gate, ktime_get_ns());
	spin_unlock(&gate->lock);
}

void lpns_gate_init(struct lpns_gate *gate, const char *pool)
{
	gate->pool = pool;
	gate->limit_burst_ms = MSEC_PER_SEC / LPNS_BURSTS_A_SECOND;
	spin_lock_init(&gate->lock);
	INIT_DELAYED_WORK(&gate->tick, tick);
	lpns_governor_init(&gate->gov);
}

void lpns_gate_exit(struct lpns_gate *gate)
{
	cancel_delayed_work_sync(&gate->tick);
}
