/* SPDX-License-Identifier: GPL-2.0 */
/* UPI's workers compete at the pool's throttle as one throughput tenant with its own QoS set. */
#ifndef LPNS_SCHED_PACER_H
#define LPNS_SCHED_PACER_H

#include "../sched/throttle.h"
#include "../upi/pacer.h"

/**
 * struct lpns_throttle_pacer - the place of UPI's workers at the throttle
 * @pacer: the operations that the workers call
 * @throttle: the pool's throttle
 * @granted: the workers sleep here until a transfer is admitted; any thread may wake it
 * @collect_grants: tells the transfers that the throttle has admitted
 * @lock: lets one worker at a time do what a tenant's poller would; guards the members below
 * @throttle_view: the workers as a tenant of the throttle
 * @nr_asked: how many transfers have been asked for and have not ended
 */
struct lpns_throttle_pacer {
	struct lpns_pacer pacer;
	struct lpns_throttle *throttle;
	wait_queue_head_t granted;
	struct work_struct collect_grants;
	spinlock_t lock;	/* is taken before the throttle's lock */
	struct lpns_throttle_tenant throttle_view;
	u32 nr_asked;
};

/* The caller must put @pacer->throttle_view into a QoS set before a worker runs. */
void lpns_throttle_pacer_init(struct lpns_throttle_pacer *pacer, struct lpns_throttle *throttle);
void lpns_throttle_pacer_exit(struct lpns_throttle_pacer *pacer);

#endif /* LPNS_SCHED_PACER_H */
