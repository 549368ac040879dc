// SPDX-License-Identifier: GPL-2.0
#include <kunit/test.h>
#include <linux/prandom.h>

#include "../../drivers/lpns/upi/utility.c"

/* With 1 ms for any block, this many fill a unit's time. */
#define FULL	(1000 * LPNS_MEMORY_WINDOWS)

struct world {
	struct lpns_sets sets;
	struct lpns_share shares[3];
};

static struct world *make_world(struct kunit *test, u32 nr_units)
{
	struct world *world = kunit_kzalloc(test, sizeof(*world), GFP_KERNEL);
	struct lpns_share *share;

	KUNIT_ASSERT_NOT_NULL(test, world);
	world->sets.settings = (struct lpns_upi_settings){
		.window_ms = 1000, .read_ns = NSEC_PER_MSEC, .program_ns = NSEC_PER_MSEC,
	};
	world->sets.nr_units = nr_units;
	INIT_LIST_HEAD(&world->sets.shares);
	for (share = world->shares; share < world->shares + ARRAY_SIZE(world->shares); share++) {
		share->size = 1;
		share->exponent = 1;
		list_add_tail(&share->node, &world->sets.shares);
	}
	lpns_sets_lay_out(&world->sets);
	return world;
}

static void the_equations_by_hand(struct kunit *test)
{
	struct world *world = make_world(test, 6);
	struct lpns_share *first = &world->shares[0];

	world->sets.settings.policy = LPNS_PLACE_PARTITIONED;
	KUNIT_EXPECT_EQ(test, first->set, 0x09);
	first->reads[0] = FULL / 4;
	first->reads[1] = FULL / 4;
	first->writes = FULL / 4;
	first->past_writes = 100;
	first->past_moves = 100;
	lpns_sets_rebalance(&world->sets);

	KUNIT_EXPECT_EQ(test, lpns_amplification(first), 2 * LPNS_ONE);
	KUNIT_EXPECT_EQ(test, world->sets.traffic[0], LPNS_ONE / 2);
	KUNIT_EXPECT_EQ(test, world->sets.traffic[1], LPNS_ONE / 4);
	KUNIT_EXPECT_EQ(test, world->sets.traffic[3], LPNS_ONE / 4);
	/* 2 / (1/0.5 + 1/0.75), and then 2 / (1/0.25 + 1/0.5625) */
	KUNIT_EXPECT_EQ(test, (first->utility * 1000 + LPNS_ONE / 2) / LPNS_ONE, 600);
	KUNIT_EXPECT_EQ(test, world->shares[1].utility, LPNS_ONE);
	first->exponent = 2;
	lpns_sets_rebalance(&world->sets);
	KUNIT_EXPECT_EQ(test, first->utility * 1000 / LPNS_ONE, 346);
}

static void the_least_read_unit_goes_from_the_best_off_to_the_worst(struct kunit *test)
{
	struct world *world = make_world(test, 6);
	struct lpns_share *shares = world->shares;

	shares[0].reads[0] = 100;
	shares[0].writes = FULL;
	shares[1].reads[1] = 20;
	shares[1].reads[4] = 10;
	shares[2].reads[2] = FULL / 8;
	KUNIT_EXPECT_TRUE(test, lpns_sets_rebalance(&world->sets));
	KUNIT_EXPECT_EQ(test, shares[0].set, 0x19);
	KUNIT_EXPECT_EQ(test, shares[1].set, 0x02);
}

static void no_unit_goes_if_the_giver_would_be_worse_off(struct kunit *test)
{
	struct world *world = make_world(test, 4);
	struct lpns_share *shares = world->shares;

	shares[0].reads[0] = 10;
	shares[0].reads[3] = 10;
	shares[0].exponent = LPNS_MAX_EXPONENT;
	shares[1].reads[1] = 10;
	shares[1].writes = FULL / 2;
	KUNIT_EXPECT_FALSE(test, lpns_sets_rebalance(&world->sets));
	shares[0].exponent = 1;
	KUNIT_EXPECT_TRUE(test, lpns_sets_rebalance(&world->sets));
}

static void a_reader_takes_no_more_than_its_size_gives_it(struct kunit *test)
{
	struct world *world = make_world(test, 6);
	struct lpns_share *shares = world->shares;

	shares[0].reads[1] = 10;
	shares[0].reads[4] = 10;
	shares[1].writes = FULL / 4;
	shares[1].reads[2] = FULL / 100;
	KUNIT_EXPECT_EQ(test, shares[1].set, 0x12);
	lpns_sets_rebalance(&world->sets);
	KUNIT_EXPECT_LT(test, shares[0].utility, shares[1].utility);
	KUNIT_EXPECT_EQ(test, shares[0].set, 0x09);
}

/* UBSAN sees to division by zero. */
static void any_load_leaves_sets_exclusive_and_exhaustive(struct kunit *test)
{
	struct world *world = make_world(test, 12);
	struct lpns_activity activity = {};
	struct lpns_share *share;
	struct rnd_state random;
	unsigned int window, unit;

	prandom_seed_state(&random, 1);
	for (window = 0; window < 2000; window++) {
		list_for_each_entry(share, &world->sets.shares, node) {
			u32 shift = window % 400 < 20 ? 0 : 23 + prandom_u32_state(&random) % 9;

			activity = share->seen;
			for (unit = 0; unit < 12; unit++)
				activity.reads[unit] += prandom_u32_state(&random) >> shift >> 3;
			activity.writes += prandom_u32_state(&random) >> shift;
			activity.moves += prandom_u32_state(&random) >> shift;
			share->exponent = 1 + prandom_u32_state(&random) % LPNS_MAX_EXPONENT;
			lpns_share_observe(share, &activity);
		}
		lpns_sets_rebalance(&world->sets);
		KUNIT_ASSERT_TRUE(test, lpns_sets_are_sound(&world->sets));
		KUNIT_ASSERT_LE(test, world->shares[0].utility, LPNS_ONE);
		KUNIT_ASSERT_LT(test, world->sets.traffic[0], LPNS_ONE);
	}
	KUNIT_EXPECT_GT(test, world->sets.transfers, 0);
}

static struct kunit_case utility_cases[] = {
	KUNIT_CASE(the_equations_by_hand),
	KUNIT_CASE(the_least_read_unit_goes_from_the_best_off_to_the_worst),
	KUNIT_CASE(no_unit_goes_if_the_giver_would_be_worse_off),
	KUNIT_CASE(a_reader_takes_no_more_than_its_size_gives_it),
	KUNIT_CASE(any_load_leaves_sets_exclusive_and_exhaustive),
	{}
};

static struct kunit_suite utility_suite = {
	.name = "lpns-utility",
	.test_cases = utility_cases,
};

kunit_test_suite(utility_suite);
