// SPDX-License-Identifier: GPL-2.0
/*
 * The token bucket behind every rate limit. At or above its threshold, a bucket fills at the
 * standard rate. Below the threshold, it fills at the peak rate and its owner has low priority.
 * An owner may thus exceed its standard rate, but only with capacity that others leave unused.
 * Without a peak rate and a threshold, it is an ordinary token bucket.
 *
 * A rate in tokens a second, multiplied by nanoseconds, gives billionths of a token exactly, so
 * no fraction is ever lost. A request that is larger than the bucket goes when the bucket is
 * full, and leaves a debt. While a request waits, the bucket has room for its tokens on top, so
 * none is lost if the request is taken later than it was due.
 */
#include <linux/math64.h>
#include <linux/minmax.h>

#include "bucket.h"

static u64 time_to_gain(s64 amount, u64 rate)
{
	return amount > 0 ? div64_u64(amount + rate - 1, rate) : 0;
}

/* Fills at @rate for @elapsed_ns, but no further than @target. Returns the time left over. */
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

/* Callers read the clock before they take their lock, so @now_ns may lie before filled_ns. */
static void bucket_fill(struct lpns_bucket *bucket, u64 now_ns)
{
	u64 elapsed_ns = now_ns - bucket->filled_ns;

	if (now_ns <= bucket->filled_ns)
		return;
	bucket->filled_ns = now_ns;
	if (bucket->level < bucket->threshold)
		elapsed_ns = fill_to(bucket, bucket->threshold, bucket->peak_rate, elapsed_ns);
	fill_to(bucket, bucket->size + bucket->awaited * LPNS_TOKEN, bucket->rate, elapsed_ns);
}

/*
 * Changes one setting, with immediate effect. A bucket that was full, or had no limit, is full
 * afterwards. Any other keeps its debt, or as many of its tokens as fit.
 */
void lpns_bucket_set(struct lpns_bucket *bucket, enum lpns_bucket_setting which, u64 value,
		     u64 now_ns)
{
	const u64 *settings = bucket->settings;
	bool full = true;
	u64 burst;

	if (lpns_bucket_limits(bucket)) {
		bucket_fill(bucket, now_ns);
		full = bucket->level >= bucket->size;
	}
	WRITE_ONCE(bucket->settings[which], value);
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

	bucket->level = full ? bucket->size : min(bucket->level, bucket->size);
	bucket->awaited = 0;
	bucket->filled_ns = max(bucket->filled_ns, now_ns);
}

/* The slow path of lpns_bucket_wait_ns(), which fills the bucket and computes the wait. */
u64 __lpns_bucket_wait_ns(struct lpns_bucket *bucket, u32 tokens, u64 now_ns)
{
	s64 needed = min(tokens * LPNS_TOKEN, bucket->size), knee;

	bucket_fill(bucket, now_ns);
	if (!tokens || bucket->level >= needed)
		return 0;
	bucket->awaited = tokens;
	knee = clamp(bucket->threshold, bucket->level, needed);
	return time_to_gain(knee - bucket->level, bucket->peak_rate) +
	       time_to_gain(needed - knee, bucket->rate);
}

/* Takes @tokens for what has already happened, which may leave a debt. */
void lpns_bucket_charge(struct lpns_bucket *bucket, u32 tokens, u64 now_ns)
{
	bucket_fill(bucket, now_ns);
	lpns_bucket_take(bucket, tokens);
}
