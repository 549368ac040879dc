// SPDX-License-Identifier: GPL-2.0
/* Tests the token bucket's rates, debts and changes of settings. */
#include <kunit/test.h>
#include <linux/prandom.h>

#include "../../drivers/lpns/qos/bucket.c"

static struct lpns_bucket make(u64 rate, u64 peak_rate, u64 burst, u64 threshold)
{
	const u64 values[LPNS_NR_BUCKET_SETTINGS] = { rate, peak_rate, burst, threshold };
	struct lpns_bucket bucket = {};
	int which = LPNS_NR_BUCKET_SETTINGS;

	while (which--)
		lpns_bucket_set(&bucket, which, values[which], 0);
	return bucket;
}

/* Returns the tokens that a greedy user gets, asking for @tokens at a time every @tick_ns. */
static u64 drain(struct lpns_bucket *bucket, u32 tokens, u64 from_ns, u64 to_ns, u64 tick_ns)
{
	u64 taken = 0;

	for (; from_ns <= to_ns; from_ns += tick_ns) {
		for (; !lpns_bucket_wait_ns(bucket, tokens, from_ns); taken += tokens)
			lpns_bucket_take(bucket, tokens);
	}
	return taken;
}

static void fractions_are_kept(struct kunit *test)
{
	struct lpns_bucket bucket = make(3000, 0, 0, 0);

	KUNIT_EXPECT_EQ(test, drain(&bucket, 1, 0, 0, 1), 300);
	KUNIT_EXPECT_EQ(test, drain(&bucket, 1, 0, 7 * NSEC_PER_SEC, 700 * NSEC_PER_USEC), 21000);
}

static void a_request_larger_than_the_bucket_leaves_a_debt(struct kunit *test)
{
	struct lpns_bucket bucket = make(1000, 0, 100, 0);

	KUNIT_EXPECT_EQ(test, lpns_bucket_wait_ns(&bucket, 5000, 0), 0);
	lpns_bucket_take(&bucket, 5000);
	KUNIT_EXPECT_EQ(test, lpns_bucket_wait_ns(&bucket, 5000, 0), 5 * NSEC_PER_SEC);
	KUNIT_EXPECT_EQ(test, lpns_bucket_wait_ns(&bucket, 0, 0), 0);
}

static void each_state_has_its_rate_and_priority(struct kunit *test)
{
	struct lpns_bucket bucket = make(100, 400, 50, 40);

	lpns_bucket_take(&bucket, 10);
	KUNIT_EXPECT_FALSE(test, lpns_bucket_low(&bucket));
	lpns_bucket_take(&bucket, 40);
	KUNIT_EXPECT_TRUE(test, lpns_bucket_low(&bucket));
	/* The bucket gains 40 tokens at the peak rate, and then 10 at the standard rate. */
	KUNIT_EXPECT_EQ(test, lpns_bucket_wait_ns(&bucket, 50, 0), 200 * NSEC_PER_MSEC);
	KUNIT_EXPECT_EQ(test, lpns_bucket_wait_ns(&bucket, 50, 150 * NSEC_PER_MSEC),
			50 * NSEC_PER_MSEC);
	KUNIT_EXPECT_FALSE(test, lpns_bucket_low(&bucket));
}

static void a_change_holds_at_once_and_gives_no_new_burst(struct kunit *test)
{
	struct lpns_bucket bucket = make(1, 0, 0, 0);

	drain(&bucket, 1, 0, 0, 1);
	lpns_bucket_set(&bucket, LPNS_RATE, 1000, 0);
	KUNIT_EXPECT_EQ(test, lpns_bucket_wait_ns(&bucket, 1, 0), NSEC_PER_MSEC);
	lpns_bucket_set(&bucket, LPNS_RATE, 10, 100 * NSEC_PER_SEC);
	KUNIT_EXPECT_EQ(test, drain(&bucket, 1, 100 * NSEC_PER_SEC, 101 * NSEC_PER_SEC,
				    NSEC_PER_MSEC), 2 + 10);
	lpns_bucket_set(&bucket, LPNS_RATE, 0, 101 * NSEC_PER_SEC);
	KUNIT_EXPECT_EQ(test, lpns_bucket_wait_ns(&bucket, U32_MAX, 101 * NSEC_PER_SEC), 0);
}

static void an_unused_bucket_is_full_in_whatever_order_it_was_set(struct kunit *test)
{
	struct lpns_bucket bucket = {};

	lpns_bucket_set(&bucket, LPNS_RATE, 20, 0);
	lpns_bucket_set(&bucket, LPNS_BURST, 600, 0);
	KUNIT_EXPECT_EQ(test, drain(&bucket, 1, 0, 0, 1), 600);
}

static void coming_late_for_a_large_request_costs_no_tokens(struct kunit *test)
{
	struct lpns_bucket bucket = make(50000, 0, 100, 0);

	KUNIT_EXPECT_EQ(test, drain(&bucket, 1000, 0, 21 * NSEC_PER_SEC, 7 * NSEC_PER_MSEC),
			1000 + 21 * 50000);
}

static void the_largest_settings_and_times_do_not_overflow(struct kunit *test)
{
	struct lpns_bucket bucket = make(LPNS_MAX_RATE, 0, LPNS_MAX_BURST, 0);

	lpns_bucket_take(&bucket, U32_MAX);
	KUNIT_EXPECT_EQ(test, lpns_bucket_wait_ns(&bucket, U32_MAX, S64_MAX), 0);
	KUNIT_EXPECT_EQ(test, bucket.level, LPNS_MAX_BURST * NSEC_PER_SEC);
}

/*
 * Between any two moments a bucket passes at most its peak rate times the time,
 * plus its size or one request, whichever is larger. Its waits are exact to a nanosecond.
 */
static void nothing_passes_above_the_arrival_curve(struct kunit *test)
{
	struct rnd_state random;
	int round, step;

	prandom_seed_state(&random, 5);
	for (round = 0; round < 100; round++) {
		u32 rate = 1 + prandom_u32_state(&random) % (1 << round % 20);
		u32 peak = round % 2 ? rate + prandom_u32_state(&random) % 1000 : 0;
		u32 burst = 1 + prandom_u32_state(&random) % 200;
		struct lpns_bucket bucket = make(rate, peak, burst,
						 prandom_u32_state(&random) % 200);
		u64 now_ns = 0, backlog = 0;	/* the backlog of a queue served at the peak rate */

		for (step = 0; step < 200; step++) {
			u32 tokens = 1 + prandom_u32_state(&random) % (step % 16 ? 8 : 256);
			u64 pause_ns = step % 8 ? 0 : prandom_u32_state(&random) >> round % 16;
			u64 wait_ns = lpns_bucket_wait_ns(&bucket, tokens, now_ns + pause_ns);

			now_ns += pause_ns + wait_ns;
			if (wait_ns > 2)
				KUNIT_ASSERT_NE(test, lpns_bucket_wait_ns(&bucket, tokens,
									  now_ns - 2), 0);
			KUNIT_ASSERT_EQ(test, lpns_bucket_wait_ns(&bucket, tokens, now_ns), 0);
			lpns_bucket_take(&bucket, tokens);
			backlog -= min(backlog, (pause_ns + wait_ns) * max(rate, peak));
			backlog += tokens * NSEC_PER_SEC;
			KUNIT_ASSERT_LE(test, backlog,
					max(burst, tokens) * NSEC_PER_SEC + max(rate, peak));
		}
	}
}

/* Returns the tokens that a greedy user gets in the second that begins at @second. */
static u64 drain_second(struct lpns_bucket *bucket, u32 tokens, u64 second)
{
	return drain(bucket, tokens, second * NSEC_PER_SEC + NSEC_PER_MSEC,
		     (second + 1) * NSEC_PER_SEC, NSEC_PER_MSEC);
}

static void a_burst_has_a_ceiling_and_an_end(struct kunit *test)
{
	struct lpns_bucket bucket = make(300, 0, 0, 0);
	u64 second;

	lpns_bucket_set(&bucket, LPNS_BURST_RATE, 3000, 0);
	KUNIT_EXPECT_EQ(test, drain(&bucket, 1, 0, 0, 1), 30);
	for (second = 0; second < 60; second++)
		KUNIT_ASSERT_EQ(test, drain_second(&bucket, 1, second), 3000);
	KUNIT_EXPECT_EQ(test, drain_second(&bucket, 1, 60), 300);
	/* Changing a setting gives no new burst, and 90 s of rest buy 10 s of one. */
	lpns_bucket_set(&bucket, LPNS_BURST_MS, 120000, 61 * NSEC_PER_SEC);
	KUNIT_EXPECT_EQ(test, drain_second(&bucket, 1, 61), 300);
	KUNIT_EXPECT_EQ(test, (drain(&bucket, 1, 152 * NSEC_PER_SEC, 172 * NSEC_PER_SEC,
				     NSEC_PER_MSEC) + 50) / 100, 330);
}

static void a_burst_of_bytes_can_be_larger_than_any_bucket(struct kunit *test)
{
	struct lpns_bucket bucket = make(100 << 20, 0, 0, 0);

	lpns_bucket_set(&bucket, LPNS_BURST_MS, 1800 * MSEC_PER_SEC, 0);
	lpns_bucket_set(&bucket, LPNS_BURST_RATE, 1000 << 20, 0);
	drain(&bucket, 1 << 20, 0, 99 * NSEC_PER_SEC, 5 * NSEC_PER_MSEC);
	KUNIT_EXPECT_EQ(test, drain_second(&bucket, 1 << 20, 99) >> 20, 1000);
}

static void a_burst_rate_is_a_ceiling_for_the_saved_tokens(struct kunit *test)
{
	struct lpns_bucket bucket = make(100, 0, 1800, 0);

	lpns_bucket_set(&bucket, LPNS_BURST_RATE, 1000, 0);
	KUNIT_EXPECT_EQ(test, drain(&bucket, 1, 0, 0, 1), 10);
	KUNIT_EXPECT_EQ(test, drain_second(&bucket, 1, 0) + drain_second(&bucket, 1, 1), 2000);
	KUNIT_EXPECT_EQ(test, drain_second(&bucket, 1, 2), 100);
}

static struct kunit_case bucket_cases[] = {
	KUNIT_CASE(fractions_are_kept),
	KUNIT_CASE(a_request_larger_than_the_bucket_leaves_a_debt),
	KUNIT_CASE(each_state_has_its_rate_and_priority),
	KUNIT_CASE(a_change_holds_at_once_and_gives_no_new_burst),
	KUNIT_CASE(an_unused_bucket_is_full_in_whatever_order_it_was_set),
	KUNIT_CASE(coming_late_for_a_large_request_costs_no_tokens),
	KUNIT_CASE(the_largest_settings_and_times_do_not_overflow),
	KUNIT_CASE(nothing_passes_above_the_arrival_curve),
	KUNIT_CASE(a_burst_has_a_ceiling_and_an_end),
	KUNIT_CASE(a_burst_of_bytes_can_be_larger_than_any_bucket),
	KUNIT_CASE(a_burst_rate_is_a_ceiling_for_the_saved_tokens),
	{}
};

static struct kunit_suite bucket_suite = {
	.name = "lpns-bucket",
	.test_cases = bucket_cases,
};

kunit_test_suite(bucket_suite);
