/* SPDX-License-Identifier: GPL-2.0 */
/* A polling thread, and the clients that it runs. */
#ifndef LPNS_HOST_POLLER_H
#define LPNS_HOST_POLLER_H

#include <linux/hrtimer.h>
#include <linux/list.h>
#include <linux/spinlock.h>

struct lpns_poller_tenant;

/**
 * struct lpns_poller_ops - called by one poller at a time, and must not sleep
 * @run: do a bounded amount of work. Returns whether there was any.
 * @is_drained: it has no work in hand, and so only its guest can give it more
 * @rest_until: after a run without work: the time before which it can do nothing
 *	with the work that it has, if that is worth a sleep; otherwise 0.
 * @prepare_to_sleep: make sure that new work will call lpns_poller_wake(), as a timer will at
 *	@until_ns unless that is 0. Returns false if there is work already.
 */
struct lpns_poller_ops {
	bool (*run)(struct lpns_poller_tenant *tenant, u64 now_ns);
	bool (*is_drained)(struct lpns_poller_tenant *tenant);
	u64 (*rest_until)(struct lpns_poller_tenant *tenant, u64 now_ns);
	bool (*prepare_to_sleep)(struct lpns_poller_tenant *tenant, u64 until_ns, u64 now_ns);
};

/**
 * struct lpns_poller_tenant - something to poll
 * @ops: what to call
 * @dedicated: it wants a poller to itself
 * @vcpu: the task that its guest was last seen in; only a hint
 * @lock: keeps @poller still for lpns_poller_wake()
 * @poller: NULL while it has none
 * @awake: bit 0: it is on one of its poller's lists, or about to be
 * @worked_ns: when it last had work
 * @alarm: ends a rest
 * @node: in that list
 * @group_node: in its pool's crew
 */
struct lpns_poller_tenant {
	const struct lpns_poller_ops *ops;
	bool dedicated;
	pid_t vcpu;
	spinlock_t lock;	/* outside the poller's */
	struct lpns_poller *poller;
	unsigned long awake;
	u64 worked_ns;
	struct hrtimer alarm;
	struct list_head node;
	struct list_head group_node;
};

/**
 * struct lpns_poller - a thread
 * @task: it
 * @active: the clients it runs; its own, unless it is parked
 * @lock: guards @woken
 * @woken: clients on their way to @active
 * @nr_tenants: awake or not
 * @group_node: in its pool's crew
 */
struct lpns_poller {
	struct task_struct *task;
	struct list_head active;
	spinlock_t lock;	/* innermost */
	struct list_head woken;
	unsigned int nr_tenants;
	struct list_head group_node;
};

struct lpns_poller *lpns_poller_start(int node, const char *pool, char kind, unsigned int index);
void lpns_poller_stop(struct lpns_poller *poller);

void lpns_poller_tenant_init(struct lpns_poller_tenant *tenant, const struct lpns_poller_ops *ops,
		      bool dedicated);
void lpns_poller_move(struct lpns_poller_tenant *tenant, struct lpns_poller *to);
void lpns_poller_wake(struct lpns_poller_tenant *tenant);

static inline bool lpns_poller_is_awake_for(const struct lpns_poller_tenant *tenant)
{
	return test_bit(0, &tenant->awake);
}

#endif /* LPNS_HOST_POLLER_H */
