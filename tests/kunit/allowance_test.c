// SPDX-License-Identifier: GPL-2.0
/* Tests when a latency tenant turns greedy, and when it is modest again. */
#include <kunit/test.h>

#include "../../drivers/lpns/qos/allowance.c"

/* At this rate the bucket holds 1,000, and a tick drains 100. */
#define RATE	10000
#define TICK_NS	(10 * NSEC_PER_MSEC)

struct rig {
	struct lpns_allowance allowance;
	u64 now_ns;
};

static void tick(struct rig *rig, unsigned int ticks, bool waiting)
{
	while (ticks--) {
		rig->now_ns += TICK_NS;
		lpns_allowance_tick(&rig->allowance, RATE, waiting, TICK_NS, rig->now_ns);
	}
}

/* Returns how many of @jobs the allowance covers. */
static unsigned int ask(struct rig *rig, unsigned int jobs, u32 cost)
{
	unsigned int covered = 0;

	while (jobs--)
		covered += lpns_allowance_ask(&rig->allowance, cost);
	return covered;
}

static struct rig greedy_rig(void)
{
	struct rig rig = { .now_ns = 100 * NSEC_PER_SEC };

	tick(&rig, 1, false);
	ask(&rig, 1000, 10);
	tick(&rig, 1, true);
	return rig;
}

/* Returns for how many ticks the tenant stays on trial, or stays off it. */
static unsigned int ticks_while(struct rig *rig, bool on_trial)
{
	unsigned int ticks = 0;

	while (lpns_allowance_is_on_trial(&rig->allowance, rig->now_ns) == on_trial &&
	       ticks++ < 10000)
		tick(rig, 1, true);
	return ticks;
}

static void a_tenant_within_its_rate_is_always_covered(struct kunit *test)
{
	struct rig rig = {};
	int i;

	for (i = 0; i < 100; i++) {
		tick(&rig, 1, true);
		KUNIT_ASSERT_EQ(test, ask(&rig, 10, 10), 10);
	}
	KUNIT_EXPECT_FALSE(test, rig.allowance.greedy);
}

static void a_burst_is_covered_up_to_the_size_of_the_bucket(struct kunit *test)
{
	struct rig rig = {};

	tick(&rig, 100, false);
	KUNIT_EXPECT_EQ(test, ask(&rig, 500, 10), 100);
}

static void the_bucket_has_room_for_a_dozen_large_jobs(struct kunit *test)
{
	struct rig rig = {};

	tick(&rig, 1, false);
	KUNIT_EXPECT_EQ(test, ask(&rig, 20, 5000), LPNS_ALLOWANCE_JOBS);
}

static void a_greedy_tenant_is_modest_again_only_when_its_bucket_is_empty(struct kunit *test)
{
	struct rig rig = greedy_rig();

	tick(&rig, 5, false);
	KUNIT_EXPECT_EQ(test, ask(&rig, 1, 10), 0);
	tick(&rig, 6, false);
	KUNIT_EXPECT_FALSE(test, rig.allowance.greedy);
}

static void being_held_back_does_not_make_a_tenant_modest(struct kunit *test)
{
	struct rig rig = greedy_rig();

	tick(&rig, 1000, true);
	KUNIT_EXPECT_TRUE(test, rig.allowance.greedy);
}

static void the_first_trial_is_long_and_the_others_come_ever_more_seldom(struct kunit *test)
{
	static const unsigned int seconds[] = { 4, 6, 13, 26, 30, 30 };
	struct rig rig = greedy_rig();
	unsigned int i;

	KUNIT_EXPECT_EQ(test, ticks_while(&rig, true), 200);
	for (i = 0; i < ARRAY_SIZE(seconds); i++) {
		ask(&rig, 200, 10);
		KUNIT_EXPECT_EQ(test, ticks_while(&rig, false) / 100, seconds[i]);
		KUNIT_EXPECT_EQ(test, ticks_while(&rig, true), 40);
	}
}

static struct kunit_case allowance_cases[] = {
	KUNIT_CASE(a_tenant_within_its_rate_is_always_covered),
	KUNIT_CASE(a_burst_is_covered_up_to_the_size_of_the_bucket),
	KUNIT_CASE(the_bucket_has_room_for_a_dozen_large_jobs),
	KUNIT_CASE(a_greedy_tenant_is_modest_again_only_when_its_bucket_is_empty),
	KUNIT_CASE(being_held_back_does_not_make_a_tenant_modest),
	KUNIT_CASE(the_first_trial_is_long_and_the_others_come_ever_more_seldom),
	{}
};

static struct kunit_suite allowance_suite = {
	.name = "lpns-allowance",
	.test_cases = allowance_cases,
};

kunit_test_suite(allowance_suite);
