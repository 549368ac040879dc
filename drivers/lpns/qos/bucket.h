/* SPDX-License-Identifier: GPL-2.0 */
/* A dual-state token bucket. */
#ifndef LPNS_QOS_BUCKET_H
#define LPNS_QOS_BUCKET_H

#include <linux/time64.h>
#include <linux/types.h>

/* Levels are kept in billionths of a token, which the maxima leave room for. */
#define LPNS_TOKEN		((s64)NSEC_PER_SEC)
#define LPNS_MAX_RATE		(1ULL << 40)
#define LPNS_MAX_BURST		(1ULL << 32)

/*
 * An unset burst is a tenth of a second's worth. Two tokens at least, so that the
 * bucket does not overflow while a poller is a little late for the first.
 */
#define LPNS_BURSTS_A_SECOND	10
#define LPNS_MIN_BURST		2

/* As the operator writes them, in tokens and tokens a second. 0 is unset. */
enum lpns_bucket_setting {
	LPNS_RATE,
	LPNS_PEAK_RATE,
	LPNS_BURST,
	LPNS_THRESHOLD,
	LPNS_NR_BUCKET_SETTINGS
};

/**
 * struct lpns_bucket - all zeroes is one without a limit
 * @settings: as written; the next four are the values in force
 * @rate: at or above @threshold
 * @peak_rate: below it; 0 if there is no limit
 * @size: in billionths
 * @threshold: likewise
 * @level: likewise; negative while a debt is carried
 * @filled_ns: when @level was right
 */
struct lpns_bucket {
	u64 settings[LPNS_NR_BUCKET_SETTINGS];
	u64 rate;
	u64 peak_rate;
	s64 size;
	s64 threshold;
	s64 level;
	u64 filled_ns;
};

void lpns_bucket_set(struct lpns_bucket *bucket, enum lpns_bucket_setting which, u64 value,
		     u64 now_ns);
u64 __lpns_bucket_wait_ns(struct lpns_bucket *bucket, u32 tokens, u64 now_ns);

static inline bool lpns_bucket_limits(const struct lpns_bucket *bucket)
{
	return bucket->peak_rate;
}

/* How long until @tokens may be taken; 0 if they may be now. A batch shares one filling. */
static inline u64 lpns_bucket_wait_ns(struct lpns_bucket *bucket, u32 tokens, u64 now_ns)
{
	if (!lpns_bucket_limits(bucket) ||
	    (now_ns <= bucket->filled_ns && bucket->level >= tokens * LPNS_TOKEN))
		return 0;
	return __lpns_bucket_wait_ns(bucket, tokens, now_ns);
}

static inline void lpns_bucket_take(struct lpns_bucket *bucket, u32 tokens)
{
	if (lpns_bucket_limits(bucket))
		bucket->level -= tokens * LPNS_TOKEN;
}

/* Whether its owner is beyond its standard rate, as of the last wait. */
static inline bool lpns_bucket_low(const struct lpns_bucket *bucket)
{
	return bucket->threshold && bucket->level < bucket->threshold;
}

#endif /* LPNS_QOS_BUCKET_H */
