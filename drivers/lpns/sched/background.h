/* SPDX-License-Identifier: GPL-2.0 */
/* Work that lpns does on a tenant's disk by itself competes at the throttle as throughput work. */
#ifndef LPNS_SCHED_BACKGROUND_H
#define LPNS_SCHED_BACKGROUND_H

#include "../core/own_io.h"

/**
 * struct lpns_background - a pool's background work, as one throughput tenant without limits
 * @pacer: its place at the throttle
 * @qos_set: its QoS set, which is not among those that the operator sees
 * @rest: tells the throttle that the work has paused
 */
struct lpns_background {
	struct lpns_throttle_pacer pacer;
	struct lpns_arbiter_qos_set qos_set;
	struct delayed_work rest;
};

void lpns_background_init(struct lpns_background *background, struct lpns_throttle *throttle);
void lpns_background_exit(struct lpns_background *background);
int lpns_background_admit(struct lpns_background *background, struct lpns_transfer *transfer,
			  enum lpns_job_kind kind, u32 bytes, u64 deadline_ns, const bool *stop);
void lpns_background_release(struct lpns_background *background, struct lpns_transfer *transfer);

#endif /* LPNS_SCHED_BACKGROUND_H */
