// SPDX-License-Identifier: GPL-2.0
/* Tests the rules for how long a poller spins. */
#include <kunit/test.h>

#include "../../drivers/lpns/host/spin.h"

#define SHORT_NS	(50 * NSEC_PER_USEC)
#define LONG_NS		(100 * NSEC_PER_MSEC)

static void add_gaps(struct lpns_gaps *gaps, unsigned int nr, u64 gap_ns)
{
	while (nr--)
		lpns_gaps_add(gaps, gap_ns, 0);
}

static void spinning_follows_the_recent_gaps(struct kunit *test)
{
	struct lpns_gaps gaps = {};

	add_gaps(&gaps, 1, SHORT_NS);
	KUNIT_EXPECT_FALSE(test, lpns_spinning_pays(&gaps));
	add_gaps(&gaps, 1, SHORT_NS);
	KUNIT_EXPECT_TRUE(test, lpns_spinning_pays(&gaps));
	add_gaps(&gaps, 6, LONG_NS);
	KUNIT_EXPECT_TRUE(test, lpns_spinning_pays(&gaps));
	add_gaps(&gaps, 1, LONG_NS);
	KUNIT_EXPECT_FALSE(test, lpns_spinning_pays(&gaps));
}

static void a_slow_wake_up_is_worth_a_longer_spin(struct kunit *test)
{
	struct lpns_gaps quick = {}, slow = {};
	unsigned int i;

	for (i = 0; i < 8; i++) {
		lpns_gaps_add(&quick, 700 * NSEC_PER_USEC, 5 * NSEC_PER_USEC);
		lpns_gaps_add(&slow, 700 * NSEC_PER_USEC, 100 * NSEC_PER_USEC);
	}
	KUNIT_EXPECT_FALSE(test, lpns_spinning_pays(&quick));
	KUNIT_EXPECT_TRUE(test, lpns_spinning_pays(&slow));
}

static void no_wait_for_a_cpu_makes_a_spin_endless(struct kunit *test)
{
	u64 average_ns = 0;
	unsigned int i;

	for (i = 0; i < 100; i++)
		average_ns = lpns_average_wake_up_ns(average_ns, U64_MAX);
	KUNIT_EXPECT_GT(test, lpns_spin_ns(average_ns), LPNS_MIN_SPIN_NS);
	KUNIT_EXPECT_LE(test, lpns_spin_ns(average_ns), LPNS_MAX_SPIN_NS);
}

static struct kunit_case spin_cases[] = {
	KUNIT_CASE(spinning_follows_the_recent_gaps),
	KUNIT_CASE(a_slow_wake_up_is_worth_a_longer_spin),
	KUNIT_CASE(no_wait_for_a_cpu_makes_a_spin_endless),
	{}
};

static struct kunit_suite spin_suite = {
	.name = "lpns-spin",
	.test_cases = spin_cases,
};

kunit_test_suite(spin_suite);
