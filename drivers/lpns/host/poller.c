// SPDX-License-Identifier: GPL-2.0
/*
 * A poller is a kernel thread that gives each of its awake tenants a turn, over and over. It knows
 * a tenant only through struct lpns_poller_ops.
 *
 * A tenant with no I/O outstanding goes to sleep after half a second without work. One that can
 * only wait for a known time does so at once. It then takes no CPU time until it is woken. When all
 * its tenants sleep, so does the thread.
 */
#include <linux/kthread.h>
#include <linux/pid_namespace.h>
#include <linux/sched/stat.h>
#include <linux/sched/task.h>
#include <linux/slab.h>

#include "poller.h"

#define IDLE_NS		(500 * NSEC_PER_MSEC)
#define AWAKE		0	/* the bit in lpns_poller_tenant.awake */

/* On a contended CPU a poller naps for 1/16 of the time that it has already waited for work. */
#define NAP_FRACTION	16
#define MIN_NAP_NS	(20 * NSEC_PER_USEC)
#define MAX_NAP_NS	NSEC_PER_MSEC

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
static void enlist(struct lpns_poller_tenant *tenant)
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
	enlist(tenant);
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
		enlist(tenant);
	spin_unlock_irq(&tenant->lock);

	if (from)
		kthread_unpark(from->task);
}

static void activate_woken(struct lpns_poller *poller, u64 now_ns)
{
	struct lpns_poller_tenant *tenant;

	spin_lock_irq(&poller->lock);
	list_for_each_entry(tenant, &poller->woken, node)
		tenant->worked_ns = now_ns;
	list_splice_tail_init(&poller->woken, &poller->active);
	spin_unlock_irq(&poller->lock);
}

/*
 * Put @tenant to sleep until it is woken, or until @until_ns if that is not 0.
 *
 * This clears the AWAKE bit first and looks for work second. A waker publishes its work first and
 * sets the bit second. So either the waker finds the bit clear, or this finds the work.
 */
static void put_to_sleep(struct lpns_poller_tenant *tenant, u64 until_ns, u64 now_ns)
{
	list_del_init(&tenant->node);
	clear_bit_unlock(AWAKE, &tenant->awake);
	smp_mb__after_atomic();	/* clear the bit before looking for work */
	if (!tenant->ops->prepare_to_sleep(tenant, until_ns, now_ns))
		lpns_poller_wake(tenant);
	else if (until_ns)
		hrtimer_start(&tenant->alarm, until_ns, HRTIMER_MODE_ABS);
}

/* Give each awake tenant one turn. Returns whether any of them had work. */
static bool run_tenants(struct lpns_poller *poller, u64 now_ns)
{
	struct lpns_poller_tenant *tenant, *next;
	bool worked = false;

	if (!list_empty(&poller->woken))
		activate_woken(poller, now_ns);

	list_for_each_entry_safe(tenant, next, &poller->active, node) {
		u64 until_ns;

		if (tenant->ops->run(tenant, now_ns)) {
			tenant->worked_ns = now_ns;
			worked = true;
			continue;
		}
		until_ns = tenant->ops->rest_until(tenant, now_ns);
		if (until_ns || now_ns - tenant->worked_ns > IDLE_NS)
			put_to_sleep(tenant, until_ns, now_ns);
	}
	/* The first tenant gets whatever room has just become free, so rotate who is first. */
	if (worked)
		list_rotate_left(&poller->active);
	return worked;
}

static void sleep_until_woken(struct lpns_poller *poller)
{
	set_current_state(TASK_IDLE);
	if (list_empty(&poller->woken) && !kthread_should_stop() && !kthread_should_park())
		schedule();
	__set_current_state(TASK_RUNNING);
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

	if (single_task_running())
		return false;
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
 * Pause after a round in which no tenant had work. Spinning on a CPU that another task wants may
 * keep out the very vCPU that would bring work. In that case yield, or nap for a small part of
 * @waited_ns, the time since the last work.
 */
static void wait_for_work(struct lpns_poller *poller, u64 waited_ns)
{
	ktime_t nap = clamp_t(u64, waited_ns / NAP_FRACTION, MIN_NAP_NS, MAX_NAP_NS);

	if (single_task_running()) {
		cpu_relax();
		cond_resched();
	} else if (!try_to_yield(poller, 0)) {
		set_current_state(TASK_IDLE);
		schedule_hrtimeout(&nap, HRTIMER_MODE_REL);
	}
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
			if (!try_to_yield(poller, now_ns))
				cond_resched();
		} else if (list_empty(&poller->active)) {
			sleep_until_woken(poller);
		} else {
			wait_for_work(poller, now_ns - worked_ns);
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
