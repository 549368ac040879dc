/* SPDX-License-Identifier: GPL-2.0 */
/* UPI's collector competes at the pool's throttle as a throughput tenant with its own QoS set. */
#ifndef LPNS_SCHED_PACER_H
#define LPNS_SCHED_PACER_H

#include "../upi/collector.h"
#include "throttle.h"

/**
 * struct lpns_throttle_pacer - the collector's place at the throttle
 * @pacer: the operations that the collector calls
 * @throttle: the pool's throttle
 * @throttle_view: the collector as a tenant of the throttle
 * @granted: the collector sleeps here until its transfer is admitted; any thread may wake it
 * @io: stands for the collector's one transfer, and is never submitted itself
 * @charged: the throttle admitted @io, so it must be released when the transfer ends
 *
 * Only the collector's worker uses @io and @charged.
 */
struct lpns_throttle_pacer {
	struct lpns_pacer pacer;
	struct lpns_throttle *throttle;
	struct lpns_throttle_tenant throttle_view;
	wait_queue_head_t granted;
	struct lpns_io io;
	bool charged;
};

/* The caller must put @pacer->throttle_view into a QoS set before the collector runs. */
void lpns_throttle_pacer_init(struct lpns_throttle_pacer *pacer, struct lpns_throttle *throttle);

#endif /* LPNS_SCHED_PACER_H */
