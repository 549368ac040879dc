// SPDX-License-Identifier: GPL-2.0
/* Tests the formulas for a command's cost, the window, θ and the latency bound. */
#include <kunit/test.h>

#include "../../drivers/lpns/qos/calculus.c"
#include "../../drivers/lpns/qos/cost.c"

static void the_papers_bound(struct kunit *test)
{
	KUNIT_EXPECT_EQ(test, lpns_bound_ns(10 * LPNS_BASE_COST, 1, 800000, 11050), 23550);
	KUNIT_EXPECT_EQ(test, lpns_bound_ns(10 * LPNS_BASE_COST, 2, 800000, 11050), 36050);
}

static void cost_is_weighted_by_size_and_direction(struct kunit *test)
{
	const struct lpns_weights plain = { 100, 100 }, tuned = { 25, 300 };

	KUNIT_EXPECT_EQ(test, lpns_cost(&plain, 0, true), LPNS_BASE_COST);
	KUNIT_EXPECT_EQ(test, lpns_cost(&plain, 4096, false), LPNS_BASE_COST);
	KUNIT_EXPECT_EQ(test, lpns_cost(&plain, 4608, false), 2 * LPNS_BASE_COST);
	KUNIT_EXPECT_EQ(test, lpns_cost(&tuned, 5 * 4096, false), 2 * LPNS_BASE_COST);
	KUNIT_EXPECT_EQ(test, lpns_cost(&tuned, 5 * 4096, true), 6 * LPNS_BASE_COST);
}

static void theta_follows_the_numbers_of_tenants(struct kunit *test)
{
	KUNIT_EXPECT_EQ(test, lpns_theta(10 * LPNS_BASE_COST, 1, 3), 3 * LPNS_BASE_COST);
	KUNIT_EXPECT_EQ(test, lpns_theta(10 * LPNS_BASE_COST, 2, 16), LPNS_BASE_COST / 2);
	KUNIT_EXPECT_EQ(test, lpns_theta(2 * LPNS_BASE_COST, 3, 1), 1);
	KUNIT_EXPECT_EQ(test, lpns_window(10 * LPNS_BASE_COST, 2, 3), 14 * LPNS_BASE_COST);
	KUNIT_EXPECT_EQ(test, lpns_window(2 * LPNS_BASE_COST, 1, 3), 1);
}

static struct kunit_case calculus_cases[] = {
	KUNIT_CASE(the_papers_bound),
	KUNIT_CASE(cost_is_weighted_by_size_and_direction),
	KUNIT_CASE(theta_follows_the_numbers_of_tenants),
	{}
};

static struct kunit_suite calculus_suite = {
	.name = "lpns-calculus",
	.test_cases = calculus_cases,
};

kunit_test_suite(calculus_suite);
