/* SPDX-License-Identifier: GPL-2.0 */
/* UPI's collector at the pool's gate: a throughput tenant, with a QoS set of its own. */
#ifndef LPNS_PACER_H
#define LPNS_PACER_H

#include "gate.h"
#include "upi/reclaim.h"

/* The collector's own, but for @granted. */
struct lpns_gate_pacer {
	struct lpns_pacer pacer;
	struct lpns_gate *gate;
	struct lpns_pass pass;
	wait_queue_head_t granted;
	struct lpns_io io;
	bool charged;			/* the gate admitted @io, and must have it back */
};

/* It must be given a QoS set before it is used. */
void lpns_gate_pacer_init(struct lpns_gate_pacer *pacer, struct lpns_gate *gate);

#endif /* LPNS_PACER_H */
