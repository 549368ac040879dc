// SPDX-License-Identifier: GPL-2.0
/*
 * A poller runs its awake clients in turn. Each dozes off on its own after half
 * a second without work, or while it can only wait for a known time, and then costs
 * nothing. With none awake the thread sleeps.
 */
#include <linux/kthread.h>
#include <linux/pid_namespace.h>
#include <linux/sched/stat.h>
#include <linux/sched/task.h>
#include <linux/slab.h>

#include "poller.h"

#define IDLE_NS		(500 * NSEC_PER_MSEC)
#define AWAKE		0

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
	hrtimer_init(&tenant->alarm, CLOCK_MONOTONIC, HRTIMER_MODE_ABS);
	tenant->alarm.function = alarm_rings;
}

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

/* Any context. Whatever the caller wrote before this, the client's next run sees. */
void lpns_poller_wake(struct lpns_poller_tenant *tenant)
{
	unsigned long flags;

	if (test_and_set_bit(AWAKE, &tenant->awake))
		return;
	spin_lock_irqsave(&tenant->lock, flags);
	enlist(tenant);
	spin_unlock_irqrestore(&tenant->lock, flags);
}

/* On return its old poller is not running it. @to may be NULL. */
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

static void admit_woken(struct lpns_poller *poller, u64 now_ns)
{
	struct lpns_poller_tenant *tenant;

	spin_lock_irq(&poller->lock);
	list_for_each_entry(tenant, &poller->woken, node)
		tenant->worked_ns = now_ns;
	list_splice_tail_init(&poller->woken, &poller->active);
	spin_unlock_irq(&poller->lock);
}

/*
 * Clear the bit first and look for work second. A waker does the opposite, so
 * either it finds the bit clear or we find its work.
 */
static void put_to_sleep(struct lpns_poller_tenant *tenant, u64 until_ns, u64 now_ns)
{
	list_del_init(&tenant->node);
	clear_bit_unlock(AWAKE, &tenant->awake);
	smp_mb__after_atomic();	/* see above */
	if (!tenant->ops->prepare_to_sleep(tenant, until_ns, now_ns))
		lpns_poller_wake(tenant);
	else if (until_ns)
		hrtimer_start(&tenant->alarm, until_ns, HRTIMER_MODE_ABS);
}

static bool run_tenants(struct lpns_poller *poller, u64 now_ns)
{
	struct lpns_poller_tenant *tenant, *next;
	bool worked = false;

	if (!list_empty(&poller->woken))
		admit_woken(poller, now_ns);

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
	/* Whoever goes first gets whatever has just become free, so take turns at that too. */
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
 * With nothing in hand, and the vCPU that can give us more waiting for this very CPU,
 * a nap would either interrupt that vCPU or outlast it. But a yield leaves it to the
 * scheduler when we run again, which no dedicated client that has worked since
 * @since_ns should have to wait for.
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
 * Spinning on a CPU that another task wants may keep out the very vCPU that we
 * wait for. Nap instead, for a small part of the time already waited.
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
	wake_up_process(task);
	return poller;
}

void lpns_poller_stop(struct lpns_poller *poller)
{
	kthread_stop(poller->task);
	kfree(poller);
}
