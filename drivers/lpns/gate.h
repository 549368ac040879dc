/* SPDX-License-Identifier: GPL-2.0 */
/* A pool's gate: the lock, the clock and the wake-ups around qos/governor.c. */
#ifndef LPNS_GATE_H
#define LPNS_GATE_H

#include "qos/governor.h"
#include "scheduler.h"

/**
 * struct lpns_pass - a tenant at the gate
 * @party: under the gate's lock
 * @member: whose detector to read; may be NULL, but not for a latency tenant
 * @wake: it has been granted something, or should look at its time again
 * @limited: its urgent jobs too must go through the arbiter; its poller reads this with no lock
 * @granted: @party.flow.granted is not empty; likewise
 * @told: the log has said that its target cannot be met
 * @active: it is one of the governor's; its poller's, as is the next
 * @inside: its jobs that are waiting or granted
 */
struct lpns_pass {
	struct lpns_party party;
	const struct lpns_member *member;
	void (*wake)(struct lpns_pass *pass);
	bool limited;
	bool granted;
	bool told;
	bool active;
	unsigned int inside;
};

struct lpns_gate {
	const char *pool;
	struct delayed_work tick;
	/* A latency tenant with no limits, and within its depth, does not take this. */
	spinlock_t lock;		/* outside the pollers' locks */
	struct lpns_governor gov;
	u32 limit_burst_ms;		/* of the device-level buckets */
};

void lpns_gate_init(struct lpns_gate *gate, const char *pool);
void lpns_gate_exit(struct lpns_gate *gate);

/* Change settings between these two. The first returns the time. */
u64 lpns_gate_begin_change(struct lpns_gate *gate) __acquires(&gate->lock);
void lpns_gate_end_change(struct lpns_gate *gate) __releases(&gate->lock);

/* The tenant's poller. Lists are of struct lpns_io. */
void lpns_gate_set_active(struct lpns_gate *gate, struct lpns_pass *pass, bool active, u64 now_ns);
void lpns_gate_release(struct lpns_gate *gate, struct lpns_pass *pass, struct list_head *ios,
		       u64 now_ns);
void lpns_gate_admit(struct lpns_gate *gate, struct lpns_pass *pass, struct list_head *fresh,
		     struct list_head *admitted, u64 now_ns);
void lpns_gate_recall(struct lpns_gate *gate, struct lpns_pass *pass, struct list_head *cancelled);

static inline u32 lpns_gate_work(const struct lpns_gate *gate, u32 bytes, bool write)
{
	const struct lpns_weights *setting = &gate->gov.settings.weights;
	struct lpns_weights weights = { READ_ONCE(setting->size), READ_ONCE(setting->write) };

	return lpns_work(&weights, bytes, write);
}

/* When a tenant with jobs inside may next get one out, if it is waiting only for tokens. */
static inline u64 lpns_pass_due_ns(const struct lpns_pass *pass)
{
	return READ_ONCE(pass->granted) ? 0 : READ_ONCE(pass->party.flow.due_ns);
}

#endif /* LPNS_GATE_H */
