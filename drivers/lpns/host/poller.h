/* SPDX-License-Identifier: GPL-2.0 */
/* A polling thread, and its view of the tenants that it runs. */
#ifndef LPNS_HOST_POLLER_H
#define LPNS_HOST_POLLER_H

#include <linux/bitops.h>
#include <linux/hrtimer.h>
#include <linux/list.h>
#include <linux/spinlock.h>
#include <lpns/limits.h>

#include "spin.h"

struct lpns_poller_tenant;

/**
 * enum lpns_wait - what a tenant without work is waiting for
 * @LPNS_WAIT_GUEST: a command, since it has no I/O outstanding
 * @LPNS_WAIT_INTERRUPT: I/O whose end will wake it
 * @LPNS_WAIT_POLL: something that may not wake it, such as I/O on a poll queue
 * @LPNS_WAIT_TOKENS: a known time, which is far enough off to sleep
 * @LPNS_WAIT_NOTHING: its last turn had work
 */
enum lpns_wait {
	LPNS_WAIT_GUEST,
	LPNS_WAIT_INTERRUPT,
	LPNS_WAIT_POLL,
	LPNS_WAIT_TOKENS,
	LPNS_WAIT_NOTHING,
};

/* Only waits for the guest and for an interrupt end with a wake-up, so only they are learnt. */
#define LPNS_NR_LEARNT_WAITS	LPNS_WAIT_POLL

/**
 * struct lpns_poller_ops - how a poller runs a tenant
 * @run: does one turn, a bounded amount of work; returns whether there was any
 * @is_drained: returns whether the tenant has no I/O outstanding, so that only its guest can give
 *	it more work
 * @waits_for: called after a turn without work, to find out why there was none
 * @prepare_to_sleep: makes sure that new work will call lpns_poller_wake(), and returns the time at
 *	which a timer must call it. That is %U64_MAX for never, and 0 if the tenant must stay awake.
 *	Whatever needs polling is to be looked at again by @poll_ns.
 * @lacked_cpu: called before a turn for which the thread has had to wait @absent_ns for a CPU
 *
 * Only one poller at a time calls these for a tenant, and they must not sleep.
 */
struct lpns_poller_ops {
	bool (*run)(struct lpns_poller_tenant *tenant, u64 now_ns);
	bool (*is_drained)(struct lpns_poller_tenant *tenant);
	enum lpns_wait (*waits_for)(struct lpns_poller_tenant *tenant, u64 now_ns);
	u64 (*prepare_to_sleep)(struct lpns_poller_tenant *tenant, u64 poll_ns, u64 now_ns);
	void (*lacked_cpu)(struct lpns_poller_tenant *tenant, u64 absent_ns, u64 now_ns);
};

/**
 * struct lpns_poller_tenant - a tenant as its poller sees it
 * @ops: the functions that run the tenant
 * @dedicated: the tenant wants a poller to itself, as a latency tenant does
 * @never_sleeps: the operator wants the tenant polled all the time
 * @vcpu: the PID of the task that last wrote one of the controller's registers; only a hint
 * @lock: keeps @poller from changing during lpns_poller_wake()
 * @poller: the poller that runs the tenant; NULL while it has none
 * @awake: bit 0 is set while the tenant is on one of its poller's lists, or is about to be
 * @woken_ns: when the tenant was last woken
 * @worked_ns: when the tenant last had work
 * @wait: what the tenant has been waiting for since then
 * @gaps: how long its recent waits of each kind have been
 * @alarm: wakes the tenant at the time that &lpns_poller_ops.prepare_to_sleep gave
 * @commands_on: its commands on each hardware queue since the pollers were last steered; only the
 *	scheduler's period uses this
 * @node: links the tenant into its poller's list of active or of woken tenants
 * @group_node: links the tenant into the list of its poller group
 */
struct lpns_poller_tenant {
	const struct lpns_poller_ops *ops;
	bool dedicated;
	bool never_sleeps;
	pid_t vcpu;
	spinlock_t lock;	/* nests outside the poller's lock */
	struct lpns_poller *poller;
	unsigned long awake;
	u64 woken_ns;
	u64 worked_ns;
	enum lpns_wait wait;
	struct lpns_gaps gaps[LPNS_NR_LEARNT_WAITS];
	struct hrtimer alarm;
	u32 commands_on[LPNS_MAX_HWQS];
	struct list_head node;
	struct list_head group_node;
};

/**
 * struct lpns_steering - which hardware queue's CPUs a poller is kept on
 * @steered: it is kept on any
 * @hwq: that queue, or the one that it uses most
 * @home_cpu: where it was before it was steered, and returns to
 * @looked_ns: when the CPUs of @hwq were last looked at
 * @busy_ns: for how long in all they had been busy then
 * @crowded_ns: for how long in all the poller had shared or waited for a CPU at the last look
 * @crowded_periods: the number of periods in a row in which that has risen much
 * @freed_at: in jiffies, when it was last set free because its CPU was crowded
 * @free_interval: for how many jiffies that was; 0 if it was long ago
 */
struct lpns_steering {
	bool steered;
	u8 hwq;
	unsigned int home_cpu;
	u64 looked_ns;
	u64 busy_ns;
	u64 crowded_ns;
	unsigned int crowded_periods;
	unsigned long freed_at;
	unsigned long free_interval;
};

/**
 * struct lpns_poller - a polling thread
 * @task: the kernel thread
 * @active: the awake tenants; only the thread touches this list, unless it is parked
 * @lock: guards @woken
 * @woken: tenants that have been woken, and that the thread has yet to move to @active
 * @wake_up_ns: the average time from waking the sleeping thread to its next turn
 * @run_delay_ns: the total time that the thread had waited for a CPU as of its last round
 * @nr_tenants: how many tenants the poller has, awake or asleep
 * @crowded_ns: the total time for which another task has wanted the CPU that the thread was on
 * @steering: how its group keeps it near a hardware queue; guarded by the group's lock
 * @group_node: links the poller into a list of its poller group
 */
struct lpns_poller {
	struct task_struct *task;
	struct list_head active;
	spinlock_t lock;	/* no other lock is taken inside it */
	struct list_head woken;
	u64 wake_up_ns;
	u64 run_delay_ns;
	unsigned int nr_tenants;
	u64 crowded_ns;
	struct lpns_steering steering;
	struct list_head group_node;
};

struct lpns_poller *lpns_poller_start(int node, const char *pool, char kind, unsigned int index);
void lpns_poller_stop(struct lpns_poller *poller);

void lpns_poller_tenant_init(struct lpns_poller_tenant *tenant, const struct lpns_poller_ops *ops,
			     bool dedicated);
void lpns_poller_move(struct lpns_poller_tenant *tenant, struct lpns_poller *to);
void lpns_poller_wake(struct lpns_poller_tenant *tenant);

static inline void lpns_poller_note_use(struct lpns_poller_tenant *tenant, u8 hwq, u32 commands)
{
	if (hwq < LPNS_MAX_HWQS)
		tenant->commands_on[hwq] += commands;
}

static inline bool lpns_poller_is_awake_for(const struct lpns_poller_tenant *tenant)
{
	return test_bit(0, &tenant->awake);
}

/* During a turn: whether @tenant has just paused between commands, and usually does so for long. */
static inline bool lpns_poller_finds_quiet(const struct lpns_poller_tenant *tenant)
{
	return tenant->wait == LPNS_WAIT_GUEST && !READ_ONCE(tenant->never_sleeps) &&
	       !lpns_spinning_pays(&tenant->gaps[LPNS_WAIT_GUEST]);
}

#endif /* LPNS_HOST_POLLER_H */
