/* SPDX-License-Identifier: GPL-2.0 */
/* A dual-state token bucket, which has a standard rate and an optional peak rate. */
#ifndef LPNS_QOS_BUCKET_H
#define LPNS_QOS_BUCKET_H

#include <linux/time64.h>
#include <linux/types.h>
#include <lpns/limits.h>

/* Levels are kept in billionths of a token. */
#define LPNS_TOKEN		((s64)NSEC_PER_SEC)

/*
 * The default burst is a tenth of a second's worth of tokens. It is at least two tokens.
 */
#define LPNS_BURSTS_A_SECOND	10
#define LPNS_MIN_BURST		2

/* A burst at the burst rate lasts this long, unless its length or its size is set. */
#define LPNS_DEFAULT_BURST_MS	60000

/* The operator's settings; 0 means unset. Rates are in tokens a second, and sizes in tokens. */
enum lpns_bucket_setting {
	LPNS_RATE,
	LPNS_PEAK_RATE,
	LPNS_BURST,
	LPNS_THRESHOLD,
	LPNS_BURST_RATE,
	LPNS_BURST_MS,
	LPNS_NR_BUCKET_SETTINGS
};

/**
 * struct lpns_bucket - a token bucket; one that is all zeroes sets no limit
 * @settings: the values that the operator wrote, from which the rates, @size and @threshold
 *	follow
 * @rate: tokens gained each second while @level is at or above @threshold
 * @peak_rate: tokens gained each second while @level is below @threshold; 0 if there is no limit
 * @size: the highest @level, in billionths of a token
 * @threshold: the @level below which the owner has low priority, in billionths of a token
 * @level: the content, in billionths of a token; negative while the bucket is in debt
 * @burst_ns: for how long the bucket can fill at the burst rate after a rest; 0 if it has none
 * @reserve_ns: how much of that is left
 * @filled_ns: the time up to which tokens have been added to @level
 * @awaited: the tokens of the request that was last told to wait, until any are taken
 */
struct lpns_bucket {
	u64 settings[LPNS_NR_BUCKET_SETTINGS];
	u64 rate;
	u64 peak_rate;
	s64 size;
	s64 threshold;
	s64 level;
	u64 burst_ns;
	u64 reserve_ns;
	u64 filled_ns;
	u32 awaited;
};

void lpns_bucket_set(struct lpns_bucket *bucket, enum lpns_bucket_setting which, u64 value,
		     u64 now_ns);
u64 __lpns_bucket_wait_ns(struct lpns_bucket *bucket, u32 tokens, u64 now_ns);
void lpns_bucket_charge(struct lpns_bucket *bucket, u32 tokens, u64 now_ns);

static inline bool lpns_bucket_limits(const struct lpns_bucket *bucket)
{
	return bucket->peak_rate;
}

/*
 * Returns how long it is until @tokens may be taken, or 0 if they may be taken now. Calls with
 * the same @now_ns fill the bucket only once, which makes a batch of commands cheap.
 */
static inline u64 lpns_bucket_wait_ns(struct lpns_bucket *bucket, u32 tokens, u64 now_ns)
{
	if (!lpns_bucket_limits(bucket) ||
	    (now_ns <= bucket->filled_ns && bucket->level >= tokens * LPNS_TOKEN))
		return 0;
	return __lpns_bucket_wait_ns(bucket, tokens, now_ns);
}

/* Takes @tokens, for which lpns_bucket_wait_ns() has returned 0. */
static inline void lpns_bucket_take(struct lpns_bucket *bucket, u32 tokens)
{
	if (lpns_bucket_limits(bucket)) {
		bucket->level -= tokens * LPNS_TOKEN;
		bucket->awaited = 0;
	}
}

/* Returns true if the level was below the threshold when the bucket was last filled or used. */
static inline bool lpns_bucket_low(const struct lpns_bucket *bucket)
{
	return bucket->threshold && bucket->level < bucket->threshold;
}

#endif /* LPNS_QOS_BUCKET_H */
