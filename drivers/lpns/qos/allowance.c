// SPDX-License-Identifier: GPL-2.0
/*
 * Every job pours its cost into the tenant's bucket, which drains at the allowed rate. While the
 * bucket has not overflowed the tenant is modest, and its jobs do not wait. Once it has, the tenant
 * is greedy, and its jobs take their turn in the fair queue until the bucket is empty again.
 *
 * A greedy tenant that is held back sends little, and would soon pass for modest. So its bucket
 * drains only while none of its jobs waits. That would trap a tenant that has had one burst, or has
 * calmed down, if its fair share does not clear its backlog. So it is put on trial: for a moment
 * it gets the allowed rate, which is enough for a modest tenant to catch up. The first trial begins
 * at once, and another each time that the spell of greed has doubled in length.
 */
#include <linux/math64.h>
#include <linux/time64.h>

#include "allowance.h"

/* The bucket holds this much time at the allowed rate. */
#define BURST_NS		(100 * NSEC_PER_MSEC)

#define FIRST_TRIAL_NS		(2 * NSEC_PER_SEC)
#define TRIAL_NS		(400 * NSEC_PER_MSEC)
#define MIN_TRIAL_GAP_NS	(4 * NSEC_PER_SEC)
#define MAX_TRIAL_GAP_NS	(30 * NSEC_PER_SEC)

/* Has the allowance cover everything until the next tick. */
void lpns_allowance_lift(struct lpns_allowance *allowance)
{
	WRITE_ONCE(allowance->drained, READ_ONCE(allowance->asked));
	WRITE_ONCE(allowance->greedy, false);
	WRITE_ONCE(allowance->size, U64_MAX);
}

/* @rate is the allowed cost a second, and @waiting says that a job waits in the fair queue. */
void lpns_allowance_tick(struct lpns_allowance *allowance, u64 rate, bool waiting, u64 elapsed_ns,
			 u64 now_ns)
{
	u64 asked = READ_ONCE(allowance->asked), level = asked - allowance->drained;
	u64 size = lpns_allowance_size(allowance);
	u64 gap_ns = clamp_t(u64, allowance->trial_end_ns - allowance->greedy_ns, MIN_TRIAL_GAP_NS,
			     MAX_TRIAL_GAP_NS);
	bool greedy = allowance->greedy;

	if (!greedy && level > size) {
		greedy = true;
		allowance->greedy_ns = now_ns;
		allowance->trial_end_ns = now_ns + FIRST_TRIAL_NS;
	} else if (now_ns >= allowance->trial_end_ns + gap_ns) {
		allowance->trial_end_ns = now_ns + TRIAL_NS;
	}
	if (!greedy || !waiting)
		level -= min(level, lpns_scale(rate, elapsed_ns, NSEC_PER_SEC));

	WRITE_ONCE(allowance->drained, asked - min(level, size));
	WRITE_ONCE(allowance->greedy, greedy && level);
	WRITE_ONCE(allowance->size, lpns_scale(rate, BURST_NS, NSEC_PER_SEC));
}
