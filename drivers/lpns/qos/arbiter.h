/* SPDX-License-Identifier: GPL-2.0 */
/* The arbiter admits jobs under the limits of QoS sets, the device's limits and the window. */
#ifndef LPNS_QOS_ARBITER_H
#define LPNS_QOS_ARBITER_H

#include <lpns/limits.h>

#include "allowance.h"
#include "bucket.h"
#include "guarantee.h"

#define LPNS_NEVER	U64_MAX

#define LPNS_PACE_SHIFT		16

#define LPNS_DEFAULT_WEIGHT	100

enum lpns_priority {
	LPNS_URGENT,	/* a latency tenant within its allowance or its depth */
	LPNS_COVERED,	/* a job that its QoS set's guarantee covers */
	LPNS_HIGH,	/* a QoS set that is within its standard rate, or has none */
	LPNS_LOW,	/* a QoS set that exceeds its standard rate */
	LPNS_NR_PRIORITIES
};

/* Why a tenant's jobs wait. */
enum lpns_wait_cause {
	LPNS_WAIT_OWN_LIMIT,	/* a rate limit of its QoS set */
	LPNS_WAIT_POOL_LIMIT,	/* a rate limit of the pool */
	LPNS_WAIT_TARGET,	/* the throttle, for another tenant's sake */
	LPNS_NR_WAIT_CAUSES
};

/* What a token bucket counts, and which jobs it applies to. */
enum lpns_measure { LPNS_IOPS, LPNS_BPS, LPNS_NR_MEASURES };
enum lpns_scope { LPNS_READS, LPNS_WRITES, LPNS_TOTAL, LPNS_NR_SCOPES };

/**
 * struct lpns_pause - a pause that the feedback's pace has put after a job
 * @end_ns: when it ends
 * @pace: the pace of struct lpns_arbiter at which that was worked out
 */
struct lpns_pause {
	u64 end_ns;
	u64 pace;
};

/**
 * struct lpns_arbiter_qos_set - the arbiter's view of a QoS set; all zeroes means no limits
 * @buckets: the limits on commands and on bytes, which the QoS set's tenants share
 * @weight: its share among the QoS sets that compete; 0 for %LPNS_DEFAULT_WEIGHT
 * @guarantee: the rates that its tenants together are sure of
 * @finish: for each priority, the virtual time at which the QoS set's last job ended
 * @pause: the pause after its last job
 * @turn_ns: the virtual time in which its tenants share its rates
 * @owed: the cost of jobs that have gone past its pace, which later jobs make up for
 * @dither: the percentage that the feedback adds to its weight for now
 * @blocked_in: for each pair of buckets, the number of the last search in which one of its tenants
 *	lacked their tokens
 * @due_ns: when that tenant will have enough tokens
 */
struct lpns_arbiter_qos_set {
	struct lpns_bucket buckets[LPNS_NR_SCOPES][LPNS_NR_MEASURES];
	u32 weight;
	struct lpns_guarantee guarantee;
	u64 finish[LPNS_NR_PRIORITIES];
	struct lpns_pause pause;
	u64 turn_ns;
	u64 owed;
	int dither;
	u64 blocked_in[LPNS_NR_SCOPES];
	u64 due_ns[LPNS_NR_SCOPES];
};

/**
 * struct lpns_arbiter_tenant - the arbiter's view of a tenant
 * @qos_set: the QoS set whose buckets the tenant uses
 * @latency: the tenant is a latency tenant
 * @protected: it is that or has a guarantee, so others are held back for it. The governor sets this
 *	while the tenant is active.
 * @scouted: it has been protected at some time, and so sends scouts; its poller reads this unlocked
 * @timeout_ms: after how long its guest gives up on a command; 0 for as long as Linux takes
 * @turns_ns: for how long all its jobs have used up the guarantee of each direction
 * @allowance: tells whether a latency tenant is modest
 * @read_allowance: tells whether its reads are, taken by themselves
 * @done: the total cost of its jobs that have ended while the feedback was in charge, by whether
 *	they were urgent and by their part of the load. The tenant's poller writes this, and the
 *	tick reads it without a lock.
 * @light: it gets so much less than another tenant that only its pace holds it, and not the window
 * @kept_pace: a pace at which its jobs go however slow its QoS set's is; 0 for none
 * @kept_ns: when that pace next lets a job go
 * @turn_ns: when its turn at its QoS set's rates comes, in the virtual time of that
 * @reserved: the number of its jobs in flight that were admitted within its depth
 * @round: under the ratio rule, the last round in which a latency tenant sent a job, or up to
 *	which a throughput tenant has been given credit
 * @credit: under the ratio rule, what a throughput tenant may still send, in hundredths of a job
 * @waiting: the jobs that have not been admitted yet, oldest first
 * @nr_waiting: how many those are
 * @cause: what the first of them waited for in the last search, and so all behind it
 * @waited_ns: the total time that its jobs have waited for each cause; read it with READ_ONCE()
 * @counted_ns: the time up to which that has been counted
 * @candidate: the waiting job that competes in the current search
 * @covered: its QoS set's guarantee covers that job
 * @other: the first waiting job whose direction differs from the very first's, or NULL
 * @other_known: @other is up to date
 * @granted: the jobs that a dispatch has admitted, which the caller must take off this list
 * @due_ns: when the first waiting job will have its tokens; %LPNS_NEVER if it waits for
 *	something else, such as room in the window
 * @node: links the tenant into the arbiter's list while it has waiting jobs
 * @notify_node: links the tenant into the list that lpns_arbiter_dispatch() fills
 */
struct lpns_arbiter_tenant {
	struct lpns_arbiter_qos_set *qos_set;
	bool latency;
	bool protected;
	bool scouted;
	u32 timeout_ms;
	u64 turns_ns[2];
	struct lpns_allowance allowance;
	struct lpns_allowance read_allowance;
	u64 done[2][LPNS_NR_PARTS];
	bool light;
	u64 kept_pace;
	u64 kept_ns;
	u64 turn_ns;
	unsigned int reserved;
	u64 round;
	u64 credit;
	struct list_head waiting;
	unsigned int nr_waiting;
	enum lpns_wait_cause cause;
	u64 waited_ns[LPNS_NR_WAIT_CAUSES];
	u64 counted_ns;
	struct lpns_job *candidate;
	bool covered;
	struct lpns_job *other;
	bool other_known;
	struct list_head granted;
	u64 due_ns;
	struct list_head node;
	struct list_head notify_node;
};

static inline u32 lpns_arbiter_timeout_ms(const struct lpns_arbiter_tenant *tenant)
{
	return tenant->timeout_ms ?: LPNS_GUEST_TIMEOUT_MS;
}

/**
 * struct lpns_arbiter - the state of admission for one pool
 * @limits: the device-level buckets, which apply to all tenants together
 * @depth: d, the number of jobs that each latency tenant may have in flight outside the window
 * @costs: what a job costs
 * @learning: the feedback is in charge
 * @pace: if so, the pause after a job of a QoS set of the default weight, for each unit of its
 *	cost, in nanoseconds shifted left by %LPNS_PACE_SHIFT
 * @spacing_pace: the same for the pause between any two jobs whose own pauses are long
 * @window: the total cost that jobs that are not urgent may have in flight; 0 for no limit. With
 *	@learning, each counts as %LPNS_BASE_COST.
 * @pacing_ns: without @learning, the shortest time over which a whole window is admitted, or 0
 * @kept_percent: how much of each guarantee is in force
 * @read_ns: the idle latency of a small read
 * @paused: the SSD is being probed, so throughput tenants may send only what guarantees cover
 * @paced_ns: when pacing next allows a job into the window
 * @spacing: the pause of @spacing_pace
 * @used: the total cost of the jobs in flight that are not urgent, plus @host_cost
 * @host_cost: the cost that the host's own I/O is taken to have in the device
 * @in_flight: the number of jobs in flight that are not urgent
 * @uncounted: the number of those that do not count against the feedback's window
 * @theta: θ of the ratio rule, in hundredths of a job; 0 if that rule is not in force
 * @latency_tenants: the number of latency tenants that must each send a job to end a round
 * @round: the number of the ratio rule's current round
 * @senders: the number of latency tenants that have sent a job in the current round
 * @held_back: the window, pacing or the ratio rule has delayed a job; the governor clears this
 * @tenants: the tenants that have waiting jobs, with the one served longest ago first
 * @due_ns: when time alone may next let a waiting job go, or %LPNS_NEVER
 * @clock: the virtual time of each priority
 * @passed_over: for each priority, the number of jobs admitted ahead of it since its last turn
 * @covered_bytes: the covered jobs ahead of it that have not yet counted for one of those
 * @searches: the number of searches for a job to admit so far
 *
 * The governor sets the members from @depth to @paused, and @theta and @latency_tenants.
 */
struct lpns_arbiter {
	struct lpns_bucket limits[LPNS_NR_SCOPES][LPNS_NR_MEASURES];
	unsigned int depth;
	struct lpns_cost_model costs;
	bool learning;
	u64 pace;
	u64 spacing_pace;
	u64 window;
	u64 pacing_ns;
	u32 kept_percent;
	u64 read_ns;
	bool paused;
	u64 paced_ns;
	struct lpns_pause spacing;
	u64 used;
	u64 host_cost;
	unsigned int in_flight;
	unsigned int uncounted;
	u32 theta;
	unsigned int latency_tenants;
	u64 round;
	unsigned int senders;
	bool held_back;

	struct list_head tenants;
	u64 due_ns;
	u64 clock[LPNS_NR_PRIORITIES];
	unsigned int passed_over[LPNS_NR_PRIORITIES];
	u32 covered_bytes[LPNS_NR_PRIORITIES];
	u64 searches;
};

void lpns_arbiter_init(struct lpns_arbiter *arbiter);
void lpns_arbiter_tenant_init(struct lpns_arbiter_tenant *tenant,
			      struct lpns_arbiter_qos_set *qos_set, bool latency);
void lpns_qos_set_copy_settings(struct lpns_arbiter_qos_set *to,
				const struct lpns_arbiter_qos_set *from, u64 now_ns);
u64 lpns_pair_rate(const struct lpns_bucket *pair);
bool lpns_qos_set_limits(const struct lpns_arbiter_qos_set *qos_set, enum lpns_scope scope);
bool lpns_arbiter_has_limits(const struct lpns_arbiter *arbiter,
			     const struct lpns_arbiter_tenant *tenant);

struct list_head *lpns_arbiter_try_admit(struct lpns_arbiter *arbiter,
					 struct lpns_arbiter_tenant *tenant, struct list_head *jobs,
					 bool limited, u64 now_ns);

/*
 * Call lpns_arbiter_dispatch() after enqueuing, withdrawing or releasing a job, after a change
 * of settings, and when the arbiter's due_ns has come.
 */
void lpns_arbiter_enqueue(struct lpns_arbiter *arbiter, struct lpns_arbiter_tenant *tenant,
			  struct lpns_job *job, u64 now_ns);
void lpns_arbiter_withdraw(struct lpns_arbiter_tenant *tenant, struct lpns_job *job);

/* Gives back the room that an admitted job took. */
static inline void lpns_arbiter_vacate(struct lpns_arbiter *arbiter,
				       struct lpns_arbiter_tenant *tenant,
				       const struct lpns_job *job)
{
	tenant->reserved -= job->reserved;
	if (!job->urgent) {
		arbiter->used -= job->cost;
		arbiter->in_flight--;
		arbiter->uncounted -= job->uncounted;
	}
}

/* Counts an admitted job that the device has finished, and gives back its room. */
static inline void lpns_arbiter_release(struct lpns_arbiter *arbiter,
					struct lpns_arbiter_tenant *tenant,
					const struct lpns_job *job)
{
	if (READ_ONCE(arbiter->learning)) {
		u64 *done = &tenant->done[job->urgent][lpns_part_of(job)];

		WRITE_ONCE(*done, *done + job->cost);
	}
	lpns_arbiter_vacate(arbiter, tenant, job);
}

/* Returns what counts against the feedback's window. */
static inline u64 lpns_arbiter_in_window(const struct lpns_arbiter *arbiter)
{
	return (u64)(arbiter->in_flight - arbiter->uncounted) * LPNS_BASE_COST;
}

/* However much of the window the host takes, one job at a time still goes in. */
static inline void lpns_arbiter_set_host_cost(struct lpns_arbiter *arbiter, u64 cost)
{
	arbiter->used += cost - arbiter->host_cost;
	arbiter->host_cost = cost;
}

/*
 * Finds out whether a latency tenant's new @job is modest. @outstanding is the number of its other
 * jobs that have not ended. Only the tenant's poller may call this, and it needs no lock.
 */
static inline void lpns_arbiter_arrive(const struct lpns_arbiter *arbiter,
				       struct lpns_arbiter_tenant *tenant, struct lpns_job *job,
				       unsigned int outstanding)
{
	u32 cost = lpns_job_cost(&arbiter->costs, job->kind, job->left_bytes);
	bool read = job->kind == LPNS_JOB_READ;

	job->modest = read && cost == LPNS_BASE_COST && outstanding < READ_ONCE(arbiter->depth);
	if (job->modest)
		return;
	job->modest = lpns_allowance_ask(&tenant->allowance, cost);
	if (read)
		job->modest |= lpns_allowance_ask(&tenant->read_allowance, cost);
}

/*
 * Takes @job as a whole, and returns whether it may then go past the window. Under a fixed Ω a
 * latency tenant's reserve is for small commands. A larger one would break the bound for other
 * latency tenants, so if there are any it needs room in the window. This needs no lock.
 */
static inline bool lpns_arbiter_is_urgent(const struct lpns_arbiter *arbiter,
					  const struct lpns_arbiter_tenant *tenant,
					  struct lpns_job *job)
{
	job->slice_bytes = job->left_bytes;
	job->cost = lpns_job_cost(&arbiter->costs, job->kind, job->left_bytes);
	if (READ_ONCE(arbiter->learning)) {
		job->reserved = job->modest;
		job->urgent = job->modest;
	} else {
		job->reserved = tenant->latency && tenant->reserved < READ_ONCE(arbiter->depth);
		job->urgent = job->reserved && (job->cost <= LPNS_BASE_COST ||
						READ_ONCE(arbiter->latency_tenants) < 2);
	}
	return job->urgent;
}

void lpns_arbiter_dispatch(struct lpns_arbiter *arbiter, u64 now_ns, struct list_head *to_notify);

#endif /* LPNS_QOS_ARBITER_H */
