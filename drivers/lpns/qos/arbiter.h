/* SPDX-License-Identifier: GPL-2.0 */
/* Admission: QoS sets, device limits and the window, and who goes next among them. */
#ifndef LPNS_QOS_ARBITER_H
#define LPNS_QOS_ARBITER_H

#include "bucket.h"
#include "job.h"

#define LPNS_NEVER	U64_MAX

enum lpns_priority {
	LPNS_URGENT,	/* a latency tenant within its depth */
	LPNS_HIGH,	/* a set within its standard rate */
	LPNS_LOW,	/* a set beyond it, or without one */
	LPNS_NR_PRIORITIES
};

enum lpns_measure { LPNS_IOPS, LPNS_BPS, LPNS_NR_MEASURES };
enum lpns_scope { LPNS_READS, LPNS_WRITES, LPNS_TOTAL, LPNS_NR_SCOPES };

/**
 * struct lpns_arbiter_qos_set - a QoS set; all zeroes is one without limits
 * @buckets: its own
 * @finish: where its last job of each priority ended, in virtual time
 * @blocked_in: the last search in which one of its flows lacked tokens
 * @due_ns: when that flow will have them
 */
struct lpns_arbiter_qos_set {
	struct lpns_bucket buckets[LPNS_NR_MEASURES];
	u64 finish[LPNS_NR_PRIORITIES];
	u64 blocked_in;
	u64 due_ns;
};

/**
 * struct lpns_arbiter_tenant - a tenant's jobs, first in, first out
 * @qos_set: whose buckets it uses
 * @latency: it is a latency tenant's
 * @urgent: its urgent jobs in flight
 * @round: of the ratio throttle, the last that it took part in or was paid for
 * @credit: hundredths of a job that a throughput tenant may still send under it
 * @waiting: jobs not yet admitted
 * @granted: jobs admitted, for its owner to take away
 * @due_ns: when the first waiting job will have its tokens; %LPNS_NEVER if it is
 *	waiting for the throttle
 * @node: in the arbiter's list, while jobs wait
 * @news: in the list of flows that a dispatch has granted to
 */
struct lpns_arbiter_tenant {
	struct lpns_arbiter_qos_set *qos_set;
	bool latency;
	unsigned int urgent;
	u64 round;
	u64 credit;
	struct list_head waiting;
	struct list_head granted;
	u64 due_ns;
	struct list_head node;
	struct list_head news;
};

/**
 * struct lpns_arbiter - one for a pool
 * @limits: the device-level buckets
 * @depth: d, the jobs that a latency tenant may have in flight outside the window
 * @window: the work that all other jobs may have in flight; 0 for no limit
 * @lap_ns: a whole window is let in over no less than this; 0 for at once
 * @paced_ns: when that lets the next job in
 * @used: what they have
 * @in_flight: how many they are
 * @theta: the ratio throttle's θ, in hundredths; 0 for no limit
 * @latency_tenants: how many must each send a job to end a round
 * @round: the current one
 * @heard: latency tenants that have sent one in it
 * @held_back: the throttle has made a job wait since this was cleared
 * @tenants: those with waiting jobs, the one served longest ago first
 * @due_ns: when waiting may next let one go
 * @clock: virtual time, for each priority
 * @passed_over: grants that went ahead of each priority since it last had one
 * @searches: for the next job, ever
 */
struct lpns_arbiter {
	struct lpns_bucket limits[LPNS_NR_SCOPES][LPNS_NR_MEASURES];
	unsigned int depth;
	u64 window;
	u64 lap_ns;
	u64 paced_ns;
	u64 used;
	unsigned int in_flight;
	u32 theta;
	unsigned int latency_tenants;
	u64 round;
	unsigned int heard;
	bool held_back;

	struct list_head tenants;
	u64 due_ns;
	u64 clock[LPNS_NR_PRIORITIES];
	unsigned int passed_over[LPNS_NR_PRIORITIES];
	u64 searches;
};

void lpns_arbiter_init(struct lpns_arbiter *arbiter);
void lpns_arbiter_tenant_init(struct lpns_arbiter_tenant *tenant, struct lpns_arbiter_qos_set *qos_set, bool latency);
bool lpns_arbiter_has_limits(const struct lpns_arbiter *arbiter, const struct lpns_arbiter_tenant *tenant);

/* Admit @job now, if it has to wait for nothing. @limited is lpns_arbiter_has_limits(). */
bool lpns_arbiter_try_admit(struct lpns_arbiter *arbiter, struct lpns_arbiter_tenant *tenant, struct lpns_job *job,
		       bool limited, u64 now_ns);

/* After any of these three, or a change of settings, or at @due_ns, dispatch. */
void lpns_arbiter_enqueue(struct lpns_arbiter *arbiter, struct lpns_arbiter_tenant *tenant,
			  struct lpns_job *job);
void lpns_arbiter_withdraw(struct lpns_arbiter_tenant *tenant, struct lpns_job *job);

/* The device has finished an admitted job. */
static inline void lpns_arbiter_release(struct lpns_arbiter *arbiter, struct lpns_arbiter_tenant *tenant,
					const struct lpns_job *job)
{
	if (job->urgent) {
		tenant->urgent--;
	} else {
		arbiter->used -= job->cost;
		arbiter->in_flight--;
	}
}

/* Admit all that may go. Flows that got any are added to @news, for the caller to take off. */
void lpns_arbiter_dispatch(struct lpns_arbiter *arbiter, u64 now_ns, struct list_head *news);

#endif /* LPNS_QOS_ARBITER_H */
