/* SPDX-License-Identifier: GPL-2.0 */
/* An allowance tells a latency tenant that asks for little from one that asks for much. */
#ifndef LPNS_QOS_ALLOWANCE_H
#define LPNS_QOS_ALLOWANCE_H

#include <linux/minmax.h>

#include "job.h"

/* With room for this many jobs, random arrivals at half the allowed rate overflow once in 10^6. */
#define LPNS_ALLOWANCE_JOBS	12

/**
 * struct lpns_allowance - a leaky bucket of cost; start it zeroed
 * @asked: the total cost of the jobs that have arrived; the tenant's poller writes this
 * @largest: the largest cost among the latest of those jobs; the poller writes this
 * @drained: the part of @asked that has left the bucket
 * @size: the cost that the bucket holds, unless %LPNS_ALLOWANCE_JOBS of @largest are more
 * @greedy: the bucket has overflowed, and has not been empty since
 * @greedy_ns: when it overflowed
 * @trial_end_ns: when the latest trial ends
 *
 * The tick writes all but the first two. The poller reads the next three without a lock.
 */
struct lpns_allowance {
	u64 asked;
	u32 largest;
	u64 drained;
	u64 size;
	bool greedy;
	u64 greedy_ns;
	u64 trial_end_ns;
};

static inline u64 lpns_allowance_size(const struct lpns_allowance *allowance)
{
	return max(READ_ONCE(allowance->size),
		   (u64)LPNS_ALLOWANCE_JOBS * READ_ONCE(allowance->largest));
}

/* Counts a job that has arrived, and returns whether the allowance covers it. */
static inline bool lpns_allowance_ask(struct lpns_allowance *allowance, u32 cost)
{
	WRITE_ONCE(allowance->largest, max(cost, allowance->largest - allowance->largest / 64));
	WRITE_ONCE(allowance->asked, allowance->asked + cost);
	return !READ_ONCE(allowance->greedy) &&
	       allowance->asked - READ_ONCE(allowance->drained) <= lpns_allowance_size(allowance);
}

/* Returns whether a greedy tenant is to be served at the allowed rate for now. */
static inline bool lpns_allowance_is_on_trial(const struct lpns_allowance *allowance, u64 now_ns)
{
	return allowance->greedy && now_ns < allowance->trial_end_ns;
}

void lpns_allowance_lift(struct lpns_allowance *allowance);
void lpns_allowance_tick(struct lpns_allowance *allowance, u64 rate, bool waiting, u64 elapsed_ns,
			 u64 now_ns);

#endif /* LPNS_QOS_ALLOWANCE_H */
