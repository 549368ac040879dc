/* SPDX-License-Identifier: GPL-2.0 */
/* A pool's gate: the lock, the clock and the wake-ups around qos/governor.c. */
#ifndef LPNS_SCHED_THROTTLE_H
#define LPNS_SCHED_THROTTLE_H

#include "../qos/governor.h"
#include "scheduler.h"

/**
 * struct lpns_throttle_tenant - a tenant at the gate
 * @governor_view: under the gate's lock
 * @scheduler_view: whose detector to read; may be NULL, but not for a latency tenant
 * @wake: it has been granted something, or should look at its time again
 * @limited: its urgent jobs too must go through the arbiter; its poller reads this with no lock
 * @granted: @governor_view.arbiter_view.granted is not empty; likewise
 * @told: the log has said that its target cannot be met
 * @active: it is one of the governor's; its poller's, as is the next
 * @inside: its jobs that are waiting or granted
 */
struct lpns_throttle_tenant {
	struct lpns_governor_tenant governor_view;
	const struct lpns_scheduler_tenant *scheduler_view;
	void (*wake)(struct lpns_throttle_tenant *tenant);
	bool limited;
	bool granted;
	bool told;
	bool active;
	unsigned int inside;
};

struct lpns_throttle {
	const char *pool;
	struct delayed_work tick;
	/* A latency tenant with no limits, and within its depth, does not take this. */
	spinlock_t lock;		/* outside the pollers' locks */
	struct lpns_governor gov;
	u32 limit_burst_ms;		/* of the device-level buckets */
};

void lpns_throttle_init(struct lpns_throttle *throttle, const char *pool);
void lpns_throttle_exit(struct lpns_throttle *throttle);

/* Change settings between these two. The first returns the time. */
u64 lpns_throttle_begin_change(struct lpns_throttle *throttle) __acquires(&throttle->lock);
void lpns_throttle_end_change(struct lpns_throttle *throttle) __releases(&throttle->lock);

/* The tenant's poller. Lists are of struct lpns_io. */
void lpns_throttle_set_active(struct lpns_throttle *throttle, struct lpns_throttle_tenant *tenant, bool active, u64 now_ns);
void lpns_throttle_release(struct lpns_throttle *throttle, struct lpns_throttle_tenant *tenant, struct list_head *ios,
		       u64 now_ns);
void lpns_throttle_admit(struct lpns_throttle *throttle, struct lpns_throttle_tenant *tenant, struct list_head *fresh,
		     struct list_head *admitted, u64 now_ns);
void lpns_throttle_recall(struct lpns_throttle *throttle, struct lpns_throttle_tenant *tenant, struct list_head *cancelled);

static inline u32 lpns_throttle_cost(const struct lpns_throttle *throttle, u32 bytes, bool write)
{
	const struct lpns_weights *setting = &throttle->gov.settings.weights;
	struct lpns_weights weights = { READ_ONCE(setting->size), READ_ONCE(setting->write) };

	return lpns_cost(&weights, bytes, write);
}

/* When a tenant with jobs inside may next get one out, if it is waiting only for tokens. */
static inline u64 lpns_throttle_due_ns(const struct lpns_throttle_tenant *tenant)
{
	return READ_ONCE(tenant->granted) ? 0 : READ_ONCE(tenant->governor_view.arbiter_view.due_ns);
}

#endif /* LPNS_SCHED_THROTTLE_H */
