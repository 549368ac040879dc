// SPDX-License-Identifier: GPL-2.0
/*
 * Every job pours its cost into the tenant's bucket, which drains at the allowed rate. While the
 * bucket has not overflowed the tenant is modest, and its jobs do not wait. Once it has, the tenant
 * is greedy, and its jobs take their turn in the fair queue until the bucket is empty again.
 *
 * A greedy tenant that is held back sends little, and would soon pass for modest. So its bucket
 * drains only while none of its jobs waits. That would trap a tenant that has calmed down but still
 * wants more than its fair share, so the bucket is also emptied on trial, each time that the spell
 * of greed has doubled in length.
 */
#include <linux/math64.h>
#include <linux/time64.h>

#include "allowance.h"

/* The bucket holds this much time at the allowed rate. */
#define BURST_NS		(100 * NSEC_PER_MSEC)

/* A tenant has passed its trial if its bucket does not overflow for this long. */
#define TRIAL_NS		NSEC_PER_SEC
#define MIN_TRIAL_GAP_NS	(4 * NSEC_PER_SEC)
#define MAX_TRIAL_GAP_NS	(30 * NSEC_PER_SEC)

/* @rate is the allowed cost a second, and @waiting says that a job waits in the fair queue. */
void lpns_allowance_tick(struct lpns_allowance *allowance, u64 rate, bool waiting, u64 elapsed_ns,
			 u64 now_ns)
{
	u64 asked = READ_ONCE(allowance->asked), level = asked - allowance->drained;
	u64 size = lpns_allowance_size(allowance);
	bool greedy = allowance->greedy;

	if (!greedy && level > size) {
		greedy = true;
		if (!allowance->on_trial)
			allowance->greedy_ns = now_ns;
		allowance->trial_ns = now_ns + clamp_t(u64, now_ns - allowance->greedy_ns,
						       MIN_TRIAL_GAP_NS, MAX_TRIAL_GAP_NS);
	}
	if (!greedy || !waiting)
		level -= min(level, lpns_scale(rate, elapsed_ns, NSEC_PER_SEC));
	if (greedy && now_ns >= allowance->trial_ns) {
		level = 0;
		allowance->on_trial = true;
	} else if (greedy || now_ns >= allowance->trial_ns + TRIAL_NS) {
		allowance->on_trial = false;
	}

	WRITE_ONCE(allowance->drained, asked - min(level, size));
	WRITE_ONCE(allowance->greedy, greedy && level);
	WRITE_ONCE(allowance->size, lpns_scale(rate, BURST_NS, NSEC_PER_SEC));
}
