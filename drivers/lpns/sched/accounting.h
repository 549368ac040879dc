/* SPDX-License-Identifier: GPL-2.0 */
/* The poller's bookkeeping for one tenant: it feeds the detector and the tracepoints. */
#ifndef LPNS_SCHED_ACCOUNTING_H
#define LPNS_SCHED_ACCOUNTING_H

#include "scheduler.h"

/**
 * struct lpns_accounting - written by the tenant's poller alone
 * @sched: the pool's
 * @scheduler_view: the tenant
 * @outstanding: its I/Os that are fetched and not yet given back
 * @unpublished: a bit for each virtual queue that has not yet been published as empty
 * @due_ns: the end of the interval
 * @switches: commands that took another hardware queue than their predecessor
 */
struct lpns_accounting {
	struct lpns_scheduler *sched;
	struct lpns_scheduler_tenant scheduler_view;
	unsigned int outstanding;
	u64 unpublished;
	u64 due_ns;
	u64 switches;
};

void lpns_accounting_fetched(struct lpns_accounting *accounting, struct list_head *ios, u64 now_ns);
void lpns_accounting_route(struct lpns_accounting *accounting, struct list_head *ios, u64 now_ns);
void lpns_accounting_completed(struct lpns_accounting *accounting, struct list_head *ios, u64 now_ns);
/* With the lock of @ctrl held, or with NULL if the controller is idle. */
void lpns_accounting_publish(struct lpns_accounting *accounting, struct lpns_nvme *ctrl, u64 now_ns);

#endif /* LPNS_SCHED_ACCOUNTING_H */
