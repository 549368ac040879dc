/* SPDX-License-Identifier: GPL-2.0 */
/* UPI's collector at the pool's gate: a throughput tenant, with a QoS set of its own. */
#ifndef LPNS_SCHED_PACER_H
#define LPNS_SCHED_PACER_H

#include "../upi/collector.h"
#include "throttle.h"

/* The collector's own, but for @granted. */
struct lpns_throttle_pacer {
	struct lpns_pacer pacer;
	struct lpns_throttle *throttle;
	struct lpns_throttle_tenant throttle_view;
	wait_queue_head_t granted;
	struct lpns_io io;
	bool charged;			/* the gate admitted @io, and must have it back */
};

/* It must be given a QoS set before it is used. */
void lpns_throttle_pacer_init(struct lpns_throttle_pacer *pacer, struct lpns_throttle *throttle);

#endif /* LPNS_SCHED_PACER_H */
