// SPDX-License-Identifier: GPL-2.0
/*
 * The record has to answer for last night, though a tenant can miss in every second since. So a
 * miss that continues an earlier one is joined to it. And a full record forgets the mildest of its
 * older misses and not the oldest, so that a run of trifles cannot push out an outage.
 */
#include <linux/string.h>
#include <linux/time64.h>

#include "misses.h"

/* A miss continues one that ended at most this long before, unless that is a day old. */
#define JOIN_GAP_NS	(10ULL * NSEC_PER_SEC)
#define LONGEST_NS	(24ULL * 3600 * NSEC_PER_SEC)
/* It does not if their latencies differ by this factor, or a long miss would hide a sharp one. */
#define JOIN_FACTOR	4

/* This many of the latest misses are kept, however mild they are. */
#define KEPT_LATEST	4
/* A miss that is this old goes first, however bad it was. */
#define STALE_NS	(7 * LONGEST_NS)

static bool lpns_miss_continues(const struct lpns_diagnosis *old, const struct lpns_diagnosis *miss)
{
	u64 old_ns = lpns_diagnosis_mean_ns(old), ns = lpns_diagnosis_mean_ns(miss);

	/* The wall clock can be set back. */
	return miss->end_ns >= old->end_ns && miss->begin_ns <= old->end_ns + JOIN_GAP_NS &&
	       miss->end_ns <= old->begin_ns + LONGEST_NS && miss->cause == old->cause &&
	       miss->kind == old->kind && miss->verdict == old->verdict &&
	       (miss->verdict == LPNS_DEFAULT_MISSED || miss->limit_ns == old->limit_ns) &&
	       ns < JOIN_FACTOR * old_ns && old_ns < JOIN_FACTOR * ns;
}

/* The culprit is that of the slowest stretch so far, roughly. */
static void lpns_miss_join(struct lpns_diagnosis *old, const struct lpns_diagnosis *miss)
{
	enum lpns_cause cause;

	if (!*old->culprit ||
	    (*miss->culprit && lpns_diagnosis_mean_ns(miss) > lpns_diagnosis_mean_ns(old)))
		memcpy(old->culprit, miss->culprit, sizeof(old->culprit));
	old->end_ns = miss->end_ns;
	old->covered_ns += miss->covered_ns;
	old->commands += miss->commands;
	old->late += miss->late;
	old->latency_ns += miss->latency_ns;
	old->all_ns += miss->all_ns;
	old->outstanding_ns += miss->outstanding_ns;
	for (cause = 0; cause < LPNS_NR_CAUSES; cause++)
		old->parts_ns[cause] += miss->parts_ns[cause];
}

/* Returns the length of @miss times how far it was over its limit; 0 if it is stale at @now_ns. */
static u64 lpns_miss_gravity(const struct lpns_diagnosis *miss, u64 now_ns)
{
	if (now_ns > miss->end_ns + STALE_NS)
		return 0;
	return lpns_scale(miss->covered_ns, max(lpns_diagnosis_mean_ns(miss), miss->limit_ns),
			  miss->limit_ns);
}

static void lpns_misses_forget_one(struct lpns_misses *misses, u64 now_ns)
{
	struct lpns_diagnosis *mildest = misses->each, *miss;

	for (miss = mildest + 1; miss <= &misses->each[misses->nr - KEPT_LATEST]; miss++)
		if (lpns_miss_gravity(miss, now_ns) < lpns_miss_gravity(mildest, now_ns))
			mildest = miss;
	misses->nr--;
	memmove(mildest, mildest + 1, (&misses->each[misses->nr] - mildest) * sizeof(*mildest));
}

/* Records @miss, whose verdict must not be LPNS_MET. */
void lpns_misses_add(struct lpns_misses *misses, const struct lpns_diagnosis *miss)
{
	unsigned int i;

	for (i = misses->nr; i--;) {
		if (lpns_miss_continues(&misses->each[i], miss)) {
			lpns_miss_join(&misses->each[i], miss);
			return;
		}
	}
	if (misses->nr == LPNS_MAX_MISSES)
		lpns_misses_forget_one(misses, miss->end_ns);
	misses->each[misses->nr++] = *miss;
}
