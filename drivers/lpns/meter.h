/* SPDX-License-Identifier: GPL-2.0 */
/* The poller's bookkeeping for one tenant: it feeds the detector and the tracepoints. */
#ifndef LPNS_METER_H
#define LPNS_METER_H

#include "scheduler.h"

/**
 * struct lpns_meter - written by the tenant's poller alone
 * @sched: the pool's
 * @member: the tenant
 * @outstanding: its I/Os that are fetched and not yet given back
 * @watched: a bit for each virtual queue that has not yet been published as empty
 * @due_ns: the end of the interval
 * @switches: commands that took another hardware queue than their predecessor
 */
struct lpns_meter {
	struct lpns_scheduler *sched;
	struct lpns_member member;
	unsigned int outstanding;
	u64 watched;
	u64 due_ns;
	u64 switches;
};

void lpns_meter_fetched(struct lpns_meter *meter, struct list_head *ios, u64 now_ns);
void lpns_meter_route(struct lpns_meter *meter, struct list_head *ios, u64 now_ns);
void lpns_meter_completed(struct lpns_meter *meter, struct list_head *ios, u64 now_ns);
/* With the lock of @ctrl held, or with NULL if the controller is idle. */
void lpns_meter_publish(struct lpns_meter *meter, struct lpns_nvme *ctrl, u64 now_ns);

#endif /* LPNS_METER_H */
