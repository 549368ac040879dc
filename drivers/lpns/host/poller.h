/* SPDX-License-Identifier: GPL-2.0 */
/* A polling thread, and its view of the tenants that it runs. */
#ifndef LPNS_HOST_POLLER_H
#define LPNS_HOST_POLLER_H

#include <linux/bitops.h>
#include <linux/hrtimer.h>
#include <linux/list.h>
#include <linux/spinlock.h>

struct lpns_poller_tenant;

/**
 * struct lpns_poller_ops - how a poller runs a tenant
 * @run: does one turn, a bounded amount of work; returns whether there was any
 * @is_drained: returns whether the tenant has no I/O outstanding, so that only its guest can give
 *	it more work
 * @rest_until: called after a turn without work. Returns the time before which the tenant can do
 *	nothing with the I/O that it has, if that is far enough off to sleep; otherwise 0.
 * @prepare_to_sleep: makes sure that new work will call lpns_poller_wake(). A timer will also call
 *	it at @until_ns, unless that is 0. Returns false if the tenant must stay awake.
 *
 * Only one poller at a time calls these for a tenant, and they must not sleep.
 */
struct lpns_poller_ops {
	bool (*run)(struct lpns_poller_tenant *tenant, u64 now_ns);
	bool (*is_drained)(struct lpns_poller_tenant *tenant);
	u64 (*rest_until)(struct lpns_poller_tenant *tenant, u64 now_ns);
	bool (*prepare_to_sleep)(struct lpns_poller_tenant *tenant, u64 until_ns, u64 now_ns);
};

/**
 * struct lpns_poller_tenant - a tenant as its poller sees it
 * @ops: the functions that run the tenant
 * @dedicated: the tenant wants a poller to itself, as a latency tenant does
 * @vcpu: the PID of the task that last wrote one of the controller's registers; only a hint
 * @lock: keeps @poller from changing during lpns_poller_wake()
 * @poller: the poller that runs the tenant; NULL while it has none
 * @awake: bit 0 is set while the tenant is on one of its poller's lists, or is about to be
 * @woken_ns: when the tenant was last woken
 * @worked_ns: when the tenant last had work, or was woken
 * @alarm: wakes the tenant at the time that &lpns_poller_ops.rest_until gave
 * @node: links the tenant into its poller's list of active or of woken tenants
 * @group_node: links the tenant into the list of its poller group
 */
struct lpns_poller_tenant {
	const struct lpns_poller_ops *ops;
	bool dedicated;
	pid_t vcpu;
	spinlock_t lock;	/* nests outside the poller's lock */
	struct lpns_poller *poller;
	unsigned long awake;
	u64 woken_ns;
	u64 worked_ns;
	struct hrtimer alarm;
	struct list_head node;
	struct list_head group_node;
};

/**
 * struct lpns_poller - a polling thread
 * @task: the kernel thread
 * @active: the awake tenants; only the thread touches this list, unless it is parked
 * @lock: guards @woken
 * @woken: tenants that have been woken, and that the thread has yet to move to @active
 * @nr_tenants: how many tenants the poller has, awake or asleep
 * @group_node: links the poller into a list of its poller group
 */
struct lpns_poller {
	struct task_struct *task;
	struct list_head active;
	spinlock_t lock;	/* no other lock is taken inside it */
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
