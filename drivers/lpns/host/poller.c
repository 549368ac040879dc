// SPDX-License-Identifier: GPL-2.0
/*
 * A poller is a kernel thread that gives each of its awake tenants a turn, over and over. It knows
 * a tenant only through struct lpns_poller_ops.
 *
 * A tenant without work goes to sleep once spinning no longer pays (see spin.h), and then takes no
 * CPU time until a doorbell, an interrupt or its alarm wakes it. When all its tenants sleep, so
 * does the thread.
 */
#include <linux/kthread.h>
#include <linux/pid_namespace.h>
#include <linux/sched/stat.h>
#include <linux/sched/task.h>
#include <linux/slab.h>

#include "poller.h"

#define AWAKE		0	/* the bit in lpns_poller_tenant.awake */

/*
 * A poll queue has no interrupt, so sleeping adds a timer's lateness to each command. A poller
 * therefore spins for as long as flash takes to read, and naps only through slower commands.
 */
#define POLL_SPIN_NS	(500 * NSEC_PER_USEC)

/* A nap lasts 1/16 of the time that has already been spent waiting for work. */
#define NAP_FRACTION	16
#define MIN_NAP_NS	(20 * NSEC_PER_USEC)
#define MAX_NAP_NS	NSEC_PER_MSEC

static u64 nap_ns(u64 waited_ns)
{
	return clamp_t(u64, waited_ns / NAP_FRACTION, MIN_NAP_NS, MAX_NAP_NS);
}

static enum hrtimer_restart alarm_rings(struct hrtimer *alarm)
{
	lpns_poller_wake(container_of(alarm, struct lpns_poller_tenant, alarm));
	return HRTIMER_NORESTART;
}

void lpns_poller_tenant_init(struct lpns_poller_tenant *tenant, const struct lpns_poller_ops *ops,
			     bool dedicated)
{
	tenant->ops = ops;
	tenant->dedicated = dedicated;
	spin_lock_init(&tenant->lock);
	INIT_LIST_HEAD(&tenant->node);
	hrtimer_setup(&tenant->alarm, alarm_rings, CLOCK_MONOTONIC, HRTIMER_MODE_ABS);
}

/* Put @tenant on its poller's list of woken tenants, and wake the thread. */
static void poller_enlist(struct lpns_poller_tenant *tenant)
{
	struct lpns_poller *poller = tenant->poller;

	lockdep_assert_held(&tenant->lock);

	if (!poller)
		return;
	spin_lock(&poller->lock);
	if (list_empty(&tenant->node))
		list_add_tail(&tenant->node, &poller->woken);
	spin_unlock(&poller->lock);
	wake_up_process(poller->task);
}

/* Wake @tenant, from any context. Its next turn sees whatever the caller wrote before this. */
void lpns_poller_wake(struct lpns_poller_tenant *tenant)
{
	unsigned long flags;

	if (test_and_set_bit(AWAKE, &tenant->awake))
		return;
	WRITE_ONCE(tenant->woken_ns, ktime_get_ns());
	spin_lock_irqsave(&tenant->lock, flags);
	poller_enlist(tenant);
	spin_unlock_irqrestore(&tenant->lock, flags);
}

/*
 * Hand @tenant to the poller @to, or to none if @to is NULL. On return the old poller is no longer
 * running the tenant. The caller holds the poller group's lock. May sleep.
 */
void lpns_poller_move(struct lpns_poller_tenant *tenant, struct lpns_poller *to)
{
	struct lpns_poller *from = tenant->poller;

	if (from)
		kthread_park(from->task);
	if (!to)
		hrtimer_cancel(&tenant->alarm);

	spin_lock_irq(&tenant->lock);
	if (from) {
		spin_lock(&from->lock);
		list_del_init(&tenant->node);
		spin_unlock(&from->lock);
		from->nr_tenants--;
	}
	tenant->poller = to;
	if (to)
		to->nr_tenants++;
	else
		clear_bit(AWAKE, &tenant->awake);
	if (test_bit(AWAKE, &tenant->awake))
		poller_enlist(tenant);
	spin_unlock_irq(&tenant->lock);

	if (from)
		kthread_unpark(from->task);
}

static void activate_woken(struct lpns_poller *poller)
{
	spin_lock_irq(&poller->lock);
	list_splice_tail_init(&poller->woken, &poller->active);
	spin_unlock_irq(&poller->lock);
}

/* An alarm that is set for earlier stays, since the tenant sets the next one when that has rung. */
static void set_alarm(struct lpns_poller_tenant *tenant, u64 until_ns)
{
	if (!hrtimer_is_queued(&tenant->alarm) || hrtimer_get_expires(&tenant->alarm) > until_ns)
		hrtimer_start(&tenant->alarm, until_ns, HRTIMER_MODE_ABS);
}

/* A waker that was delayed across a move may have enlisted @tenant even if the bit is clear. */
static void stay_awake(struct lpns_poller *poller, struct lpns_poller_tenant *tenant)
{
	if (test_and_set_bit(AWAKE, &tenant->awake))
		return;
	spin_lock_irq(&poller->lock);
	if (list_empty(&tenant->node))
		list_add(&tenant->node, &poller->active);
	spin_unlock_irq(&poller->lock);
}

/*
 * Put @tenant to sleep, unless it turns out to have work.
 *
 * This clears the AWAKE bit first and looks for work second. A waker publishes its work first and
 * sets the bit second. So either the waker finds the bit clear, or this finds the work.
 */
static void put_to_sleep(struct lpns_poller *poller, struct lpns_poller_tenant *tenant, u64 now_ns)
{
	u64 until_ns = now_ns + nap_ns(now_ns - tenant->worked_ns);

	spin_lock_irq(&poller->lock);
	list_del_init(&tenant->node);
	spin_unlock_irq(&poller->lock);
	clear_bit_unlock(AWAKE, &tenant->awake);
	smp_mb__after_atomic();	/* clear the bit before looking for work */
	until_ns = READ_ONCE(tenant->never_sleeps) ? 0 :
		   tenant->ops->prepare_to_sleep(tenant, until_ns, now_ns);
	if (!until_ns)
		stay_awake(poller, tenant);
	else if (until_ns != U64_MAX)
		set_alarm(tenant, until_ns);
}

static u64 spin_ns(const struct lpns_poller *poller, const struct lpns_poller_tenant *tenant)
{
	if (READ_ONCE(tenant->never_sleeps))
		return U64_MAX;
	switch (tenant->wait) {
	case LPNS_WAIT_GUEST:
	case LPNS_WAIT_INTERRUPT:
		return lpns_spinning_pays(&tenant->gaps[tenant->wait]) ?
		       lpns_spin_ns(poller->wake_up_ns) : 0;
	case LPNS_WAIT_POLL:
		return max_t(u64, lpns_spin_ns(poller->wake_up_ns), POLL_SPIN_NS);
	default:
		return 0;
	}
}

/* Record that @tenant has had work. If it was woken for that, its wait ended with the call. */
static void end_wait(const struct lpns_poller *poller, struct lpns_poller_tenant *tenant,
		     u64 now_ns)
{
	if (tenant->wait < LPNS_NR_LEARNT_WAITS) {
		u64 woken_ns = READ_ONCE(tenant->woken_ns);
		u64 end_ns = woken_ns > tenant->worked_ns ? woken_ns : now_ns;

		lpns_gaps_add(&tenant->gaps[tenant->wait], end_ns - tenant->worked_ns,
			      poller->wake_up_ns);
	}
	tenant->wait = LPNS_WAIT_NOTHING;
	tenant->worked_ns = now_ns;
}

/* The scheduler counts how long a task has been runnable without running. KVM selects this too. */
static u64 poller_run_delay_ns(const struct lpns_poller *poller)
{
#ifdef CONFIG_SCHED_INFO
	/* The scheduler adds to it only while the thread is not running. */
	return data_race(poller->task->sched_info.run_delay);
#else
	return 0;
#endif
}

/* Tell the awake tenants how long the thread has waited for a CPU since its last round. */
static noinline void report_run_delay(struct lpns_poller *poller, u64 now_ns)
{
	u64 total_ns = poller_run_delay_ns(poller), absent_ns = total_ns - poller->run_delay_ns;
	struct lpns_poller_tenant *tenant;

	WRITE_ONCE(poller->run_delay_ns, total_ns);
	list_for_each_entry(tenant, &poller->active, node) {
		u64 awake_ns = now_ns - min(now_ns, READ_ONCE(tenant->woken_ns));

		tenant->ops->lacked_cpu(tenant, min(absent_ns, awake_ns), now_ns);
	}
}

/* Give each awake tenant one turn. Returns whether any of them had work. */
static bool run_tenants(struct lpns_poller *poller, u64 now_ns)
{
	struct lpns_poller_tenant *tenant, *next;
	bool worked = false;

	if (!list_empty(&poller->woken))
		activate_woken(poller);
	if (unlikely(poller_run_delay_ns(poller) != poller->run_delay_ns))
		report_run_delay(poller, now_ns);

	list_for_each_entry_safe(tenant, next, &poller->active, node) {
		if (tenant->ops->run(tenant, now_ns)) {
			end_wait(poller, tenant, now_ns);
			worked = true;
			continue;
		}
		tenant->wait = tenant->ops->waits_for(tenant, now_ns);
		if (now_ns - tenant->worked_ns >= spin_ns(poller, tenant))
			put_to_sleep(poller, tenant, now_ns);
	}
	/* The first tenant gets whatever room has just become free, so rotate who is first. */
	if (worked)
		list_rotate_left(&poller->active);
	return worked;
}

static void time_wake_up(struct lpns_poller *poller)
{
	struct lpns_poller_tenant *tenant;

	spin_lock_irq(&poller->lock);
	tenant = list_first_entry_or_null(&poller->woken, struct lpns_poller_tenant, node);
	if (tenant)
		poller->wake_up_ns =
			lpns_average_wake_up_ns(poller->wake_up_ns,
						ktime_get_ns() - READ_ONCE(tenant->woken_ns));
	spin_unlock_irq(&poller->lock);
}

static void sleep_until_woken(struct lpns_poller *poller)
{
	set_current_state(TASK_IDLE);
	if (list_empty(&poller->woken) && !kthread_should_stop() && !kthread_should_park()) {
		schedule();
		time_wake_up(poller);
	} else {
		__set_current_state(TASK_RUNNING);
		cond_resched();
	}
}

/* Yield to the vCPU of @tenant if it is waiting for this CPU. Returns whether that happened. */
static bool yield_to_vcpu(const struct lpns_poller_tenant *tenant)
{
	struct task_struct *task;
	bool yielded;

	rcu_read_lock();
	task = get_pid_task(find_pid_ns(READ_ONCE(tenant->vcpu), &init_pid_ns), PIDTYPE_PID);
	rcu_read_unlock();
	if (!task)
		return false;
	yielded = task_cpu(task) == raw_smp_processor_id() && yield_to(task, false) > 0;
	put_task_struct(task);
	return yielded;
}

/*
 * Yield the CPU to a tenant's vCPU, if no tenant has I/O outstanding. Returns whether it did.
 *
 * Only a vCPU can then bring new work, and if it is waiting for this very CPU, a nap would either
 * interrupt it or outlast it. But after a yield the kernel's scheduler decides when the poller runs
 * again. A dedicated tenant that has had work since @since_ns must not wait for that, and so
 * forbids the yield.
 */
static bool try_to_yield(struct lpns_poller *poller, u64 since_ns)
{
	struct lpns_poller_tenant *tenant;

	list_for_each_entry(tenant, &poller->active, node)
		if (!tenant->ops->is_drained(tenant) ||
		    (tenant->dedicated && tenant->worked_ns >= since_ns))
			return false;
	list_for_each_entry(tenant, &poller->active, node)
		if (yield_to_vcpu(tenant))
			return true;
	return false;
}

/*
 * Pause after the round that began at @begun_ns, since another task wants the CPU. Spinning may
 * keep out the very vCPU that would bring work. So yield or, unless a tenant has just @worked, nap
 * for a small part of @waited_ns, the time since the last work.
 */
static noinline void share_cpu(struct lpns_poller *poller, bool worked, u64 waited_ns, u64 begun_ns)
{
	/* The doorbells are not armed, so a command would have to wait out a long nap. */
	ktime_t nap = nap_ns(min_t(u64, waited_ns, LPNS_MAX_SPIN_NS));
	bool yielded = try_to_yield(poller, worked ? begun_ns : 0);

	if (!yielded && worked) {
		cond_resched();
	} else if (!yielded) {
		set_current_state(TASK_IDLE);
		if (list_empty(&poller->woken))
			schedule_hrtimeout(&nap, HRTIMER_MODE_REL);
		__set_current_state(TASK_RUNNING);
	}
	WRITE_ONCE(poller->crowded_ns, poller->crowded_ns + ktime_get_ns() - begun_ns);
}

static int poller_thread(void *data)
{
	struct lpns_poller *poller = data;
	u64 worked_ns = 0;

	while (!kthread_should_stop()) {
		u64 now_ns;

		if (kthread_should_park())
			kthread_parkme();

		now_ns = ktime_get_ns();
		if (run_tenants(poller, now_ns)) {
			worked_ns = now_ns;
			if (single_task_running())
				cond_resched();
			else
				share_cpu(poller, true, 0, now_ns);
		} else if (list_empty(&poller->active)) {
			sleep_until_woken(poller);
		} else if (single_task_running()) {
			cpu_relax();
			cond_resched();
		} else {
			share_cpu(poller, false, now_ns - worked_ns, now_ns);
		}
	}
	return 0;
}

/*
 * Start a thread "lpns-<kind><index>/<pool>" with its memory on NUMA @node, or give an ERR_PTR().
 */
struct lpns_poller *lpns_poller_start(int node, const char *pool, char kind, unsigned int index)
{
	struct lpns_poller *poller = kzalloc_node(sizeof(*poller), GFP_KERNEL, node);
	struct task_struct *task;

	if (!poller)
		return ERR_PTR(-ENOMEM);
	INIT_LIST_HEAD(&poller->active);
	INIT_LIST_HEAD(&poller->woken);
	spin_lock_init(&poller->lock);

	task = kthread_create_on_node(poller_thread, poller, node, "lpns-%c%u/%s", kind, index,
				      pool);
	if (IS_ERR(task)) {
		kfree(poller);
		return ERR_CAST(task);
	}
	poller->task = task;
	lpns_kthread_start(task);
	return poller;
}

/* Stop and free @poller, which must have no tenants left. */
void lpns_poller_stop(struct lpns_poller *poller)
{
	kthread_stop(poller->task);
	kfree(poller);
}
