/* SPDX-License-Identifier: GPL-2.0 */
/* The host's cgroups that lpnsctl holds to what a pool can spare; cgroups.c explains them. */
#ifndef LPNS_SCHED_CGROUPS_H
#define LPNS_SCHED_CGROUPS_H

#include "throttle.h"

/**
 * struct lpns_cgroups - all of those cgroups, as one throughput tenant at the throttle
 * @throttle: the pool's throttle
 * @lock: lets one thread at a time do what a tenant's poller would
 * @throttle_view: the cgroups as a tenant; its totals are what has been reported
 * @qos_set: its QoS set, which has no limits
 * @rest: makes the tenant inactive a while after the last I/O that was reported
 */
struct lpns_cgroups {
	struct lpns_throttle *throttle;
	struct mutex lock;	/* is taken before the throttle's lock */
	struct lpns_throttle_tenant throttle_view;
	struct lpns_arbiter_qos_set qos_set;
	struct delayed_work rest;
};

/* These may sleep. */
void lpns_cgroups_init(struct lpns_cgroups *cgroups, struct lpns_throttle *throttle);
void lpns_cgroups_exit(struct lpns_cgroups *cgroups);
void lpns_cgroups_report(struct lpns_cgroups *cgroups, enum lpns_job_kind kind, u64 commands,
			 u64 bytes);
u64 lpns_cgroups_limit(struct lpns_cgroups *cgroups, enum lpns_job_kind kind,
		       enum lpns_measure measure);

#endif /* LPNS_SCHED_CGROUPS_H */
