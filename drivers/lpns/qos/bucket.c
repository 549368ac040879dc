// SPDX-License-Identifier: GPL-2.0
/*
 * At or above its threshold a bucket fills at the standard rate; below it, at the
 * peak rate, and its owner has low priority. With no peak rate it is a plain
 * bucket.
 *
 * A rate in tokens a second times nanoseconds is billionths of a token, exactly,
 * so no fraction is ever lost. A request larger than the bucket goes when the
 * bucket is full, and leaves a debt.
 */
#include <linux/math64.h>
#include <linux/minmax.h>

#include "bucket.h"

static u64 time_to_gain(s64 amount, u64 rate)
{
	return amount > 0 ? div64_u64(amount + rate - 1, rate) : 0;
}

/* Fill toward @target, and return the time left over. */
static u64 fill_to(struct lpns_bucket *bucket, s64 target, u64 rate, u64 elapsed_ns)
{
	u64 needed_ns = time_to_gain(target - bucket->level, rate);

	if (elapsed_ns < needed_ns) {
		bucket->level += elapsed_ns * rate;
		return 0;
	}
	bucket->level = max(bucket->level, target);
	return elapsed_ns - needed_ns;
}

/* Callers read the clock before they are serialized, so it may seem to go back. */
static void fill(struct lpns_bucket *bucket, u64 now_ns)
{
	u64 elapsed_ns = now_ns - bucket->filled_ns;

	if (now_ns <= bucket->filled_ns)
		return;
	bucket->filled_ns = now_ns;
	if (bucket->level < bucket->threshold)
		elapsed_ns = fill_to(bucket, bucket->threshold, bucket->peak_rate, elapsed_ns);
	fill_to(bucket, bucket->size, bucket->rate, elapsed_ns);
}

/* A new limit starts full. Otherwise what was earned or owed stays, as far as it fits. */
void lpns_bucket_set(struct lpns_bucket *bucket, enum lpns_bucket_setting which, u64 value,
		     u64 now_ns)
{
	const u64 *settings = bucket->settings;
	bool limited = lpns_bucket_limits(bucket);
	u64 burst;

	if (limited)
		fill(bucket, now_ns);
	bucket->settings[which] = value;
	bucket->peak_rate = max(settings[LPNS_RATE], settings[LPNS_PEAK_RATE]);
	bucket->rate = settings[LPNS_RATE] ?: bucket->peak_rate;

	burst = settings[LPNS_BURST] ?:
		clamp_t(u64, div_u64(bucket->rate, LPNS_BURSTS_A_SECOND), LPNS_MIN_BURST,
			LPNS_MAX_BURST);
	bucket->size = burst * LPNS_TOKEN;
	if (settings[LPNS_THRESHOLD] && lpns_bucket_limits(bucket))
		bucket->threshold = min(settings[LPNS_THRESHOLD], burst) * LPNS_TOKEN;
	else
		bucket->threshold = bucket->peak_rate > bucket->rate ? bucket->size / 2 : 0;

	bucket->level = limited ? min(bucket->level, bucket->size) : bucket->size;
	bucket->filled_ns = max(bucket->filled_ns, now_ns);
}

u64 __lpns_bucket_wait_ns(struct lpns_bucket *bucket, u32 tokens, u64 now_ns)
{
	s64 needed = min(tokens * LPNS_TOKEN, bucket->size), knee;

	fill(bucket, now_ns);
	if (!tokens || bucket->level >= needed)
		return 0;
	knee = clamp(bucket->threshold, bucket->level, needed);
	return time_to_gain(knee - bucket->level, bucket->peak_rate) +
	       time_to_gain(needed - knee, bucket->rate);
}
