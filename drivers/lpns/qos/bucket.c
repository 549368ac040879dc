// SPDX-License-Identifier: GPL-2.0
/*
 * The token bucket behind every rate limit. At or above its threshold, a bucket fills at the
 * standard rate. Below the threshold, it fills at the peak rate and its owner has low priority.
 * An owner may thus exceed its standard rate, but only with capacity that others leave unused.
 * Without a peak rate and a threshold, it is an ordinary token bucket.
 *
 * A burst rate gives bursts a ceiling and an end. The bucket is then small, and what would overflow
 * it goes into a reserve. While the reserve lasts, the bucket fills at the burst rate, and the
 * reserve pays for what that is above the standard rate. It is kept as a time, since an hour of
 * bytes would not fit the level.
 *
 * A rate in tokens a second, multiplied by nanoseconds, gives billionths of a token exactly, so
 * no fraction is ever lost. A request that is larger than the bucket goes when the bucket is
 * full, and leaves a debt. While a request waits, the bucket has room for its tokens on top, so
 * none is lost if the request is taken later than it was due.
 */
#include <linux/math64.h>
#include <linux/minmax.h>

#include "bucket.h"
#include "job.h"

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

/* Fills at the burst rate up to @top, while the reserve lasts. Returns the time left over. */
static u64 fill_from_reserve(struct lpns_bucket *bucket, s64 top, u64 elapsed_ns)
{
	u64 spent_ns = min(elapsed_ns, bucket->reserve_ns);

	spent_ns -= fill_to(bucket, top, bucket->settings[LPNS_BURST_RATE], spent_ns);
	bucket->reserve_ns -= spent_ns;
	return elapsed_ns - spent_ns;
}

/* Returns for how long @amount at @rate, in tokens a second, lets a burst go on. */
static u64 reserve_for(const struct lpns_bucket *bucket, u64 amount, u64 rate)
{
	return lpns_scale(amount, rate, bucket->settings[LPNS_BURST_RATE] - bucket->rate);
}

/* Callers read the clock before they take their lock, so @now_ns may lie before filled_ns. */
static void bucket_fill(struct lpns_bucket *bucket, u64 now_ns)
{
	s64 top = bucket->size + bucket->awaited * LPNS_TOKEN;
	u64 elapsed_ns = now_ns - bucket->filled_ns;

	if (now_ns <= bucket->filled_ns)
		return;
	bucket->filled_ns = now_ns;
	if (bucket->reserve_ns)
		elapsed_ns = fill_from_reserve(bucket, top, elapsed_ns);
	if (bucket->level < bucket->threshold)
		elapsed_ns = fill_to(bucket, bucket->threshold, bucket->peak_rate, elapsed_ns);
	elapsed_ns = fill_to(bucket, top, bucket->rate, elapsed_ns);
	if (bucket->burst_ns && elapsed_ns)
		bucket->reserve_ns = min(bucket->burst_ns, bucket->reserve_ns +
					 reserve_for(bucket, elapsed_ns, bucket->rate));
}

/* A burst rate does nothing unless there is a lower rate to fall back to. */
static u64 burst_ns_of(const struct lpns_bucket *bucket)
{
	const u64 *settings = bucket->settings;

	if (!bucket->peak_rate || settings[LPNS_BURST_RATE] <= bucket->peak_rate)
		return 0;
	if (settings[LPNS_BURST] && !settings[LPNS_BURST_MS])
		return reserve_for(bucket, NSEC_PER_SEC, settings[LPNS_BURST]) ?: 1;
	return (settings[LPNS_BURST_MS] ?: LPNS_DEFAULT_BURST_MS) * NSEC_PER_MSEC;
}

/*
 * Changes one setting, with immediate effect. A bucket that was full, or had no limit, is full
 * afterwards. Any other keeps its debt, or as many of its tokens as fit. So does the reserve.
 */
void lpns_bucket_set(struct lpns_bucket *bucket, enum lpns_bucket_setting which, u64 value,
		     u64 now_ns)
{
	const u64 *settings = bucket->settings;
	bool full = true, rested;
	u64 burst;

	if (lpns_bucket_limits(bucket)) {
		bucket_fill(bucket, now_ns);
		full = bucket->level >= bucket->size;
	}
	rested = bucket->reserve_ns == bucket->burst_ns;
	WRITE_ONCE(bucket->settings[which], value);
	bucket->peak_rate = max(settings[LPNS_RATE], settings[LPNS_PEAK_RATE]);
	bucket->rate = settings[LPNS_RATE] ?: bucket->peak_rate;
	bucket->burst_ns = burst_ns_of(bucket);
	bucket->reserve_ns = rested ? bucket->burst_ns : min(bucket->reserve_ns, bucket->burst_ns);

	burst = settings[LPNS_BURST] && !bucket->burst_ns ? settings[LPNS_BURST] :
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
	/* If the reserve runs out first, the caller is told to wait again. */
	if (bucket->reserve_ns)
		return time_to_gain(needed - bucket->level, bucket->settings[LPNS_BURST_RATE]);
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
