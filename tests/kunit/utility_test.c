// SPDX-License-Identifier: GPL-2.0
/* Tests UPI's equations, and the rules by which units move between allocation sets. */
#include <kunit/test.h>
#include <linux/prandom.h>

#include "../../drivers/lpns/upi/utility.c"

/* Each block takes 1 ms in these tests, so this many blocks keep a unit busy all the time. */
#define FULL	(1000 * LPNS_MEMORY_PERIODS)

struct world {
	struct lpns_allocation allocation;
	struct lpns_allocation_set allocation_sets[3];
};

/* Makes three idle volumes of equal size, to which the units are dealt in turn. */
static struct world *make_world(struct kunit *test, u32 nr_units)
{
	struct world *world = kunit_kzalloc(test, sizeof(*world), GFP_KERNEL);
	unsigned int i;

	KUNIT_ASSERT_NOT_NULL(test, world);
	world->allocation.settings = (struct lpns_upi_settings){
		.window_ms = 1000, .read_ns = NSEC_PER_MSEC, .program_ns = NSEC_PER_MSEC,
	};
	world->allocation.nr_units = nr_units;
	INIT_LIST_HEAD(&world->allocation.allocation_sets);
	for (i = 0; i < ARRAY_SIZE(world->allocation_sets); i++) {
		struct lpns_allocation_set *set = &world->allocation_sets[i];

		set->size = 1;
		set->exponent = 1;
		list_add_tail(&set->node, &world->allocation.allocation_sets);
	}
	lpns_allocation_lay_out(&world->allocation);
	return world;
}

static void the_equations_by_hand(struct kunit *test)
{
	struct world *world = make_world(test, 6);
	struct lpns_allocation_set *first = &world->allocation_sets[0];

	world->allocation.settings.policy = LPNS_PLACE_PARTITIONED;
	KUNIT_EXPECT_EQ(test, first->units, 0x09);
	first->reads[0] = FULL / 4;
	first->reads[1] = FULL / 4;
	first->writes = FULL / 4;
	first->past_writes = 100;
	first->past_moves = 100;
	lpns_allocation_rebalance(&world->allocation);

	KUNIT_EXPECT_EQ(test, lpns_amplification(first), 2 * LPNS_ONE);
	KUNIT_EXPECT_EQ(test, world->allocation.traffic[0], LPNS_ONE / 2);
	KUNIT_EXPECT_EQ(test, world->allocation.traffic[1], LPNS_ONE / 4);
	KUNIT_EXPECT_EQ(test, world->allocation.traffic[3], LPNS_ONE / 4);
	/* Utility is 2 / (1/0.5 + 1/0.75), and with exponent 2, 2 / (1/0.25 + 1/0.5625). */
	KUNIT_EXPECT_EQ(test, (first->utility * 1000 + LPNS_ONE / 2) / LPNS_ONE, 600);
	KUNIT_EXPECT_EQ(test, world->allocation_sets[1].utility, LPNS_ONE);
	first->exponent = 2;
	lpns_allocation_rebalance(&world->allocation);
	KUNIT_EXPECT_EQ(test, first->utility * 1000 / LPNS_ONE, 346);
}

static void the_least_read_unit_goes_from_the_best_off_to_the_worst(struct kunit *test)
{
	struct world *world = make_world(test, 6);
	struct lpns_allocation_set *allocation_sets = world->allocation_sets;

	allocation_sets[0].reads[0] = 100;
	allocation_sets[0].writes = FULL;
	allocation_sets[1].reads[1] = 20;
	allocation_sets[1].reads[4] = 10;
	allocation_sets[2].reads[2] = FULL / 8;
	KUNIT_EXPECT_TRUE(test, lpns_allocation_rebalance(&world->allocation));
	KUNIT_EXPECT_EQ(test, allocation_sets[0].units, 0x19);
	KUNIT_EXPECT_EQ(test, allocation_sets[1].units, 0x02);
}

static void no_unit_goes_if_the_giver_would_be_worse_off(struct kunit *test)
{
	struct world *world = make_world(test, 4);
	struct lpns_allocation_set *allocation_sets = world->allocation_sets;

	allocation_sets[0].reads[0] = 10;
	allocation_sets[0].reads[3] = 10;
	allocation_sets[0].exponent = LPNS_MAX_EXPONENT;
	allocation_sets[1].reads[1] = 10;
	allocation_sets[1].writes = FULL / 2;
	KUNIT_EXPECT_FALSE(test, lpns_allocation_rebalance(&world->allocation));
	allocation_sets[0].exponent = 1;
	KUNIT_EXPECT_TRUE(test, lpns_allocation_rebalance(&world->allocation));
}

static void a_reader_takes_no_more_than_its_size_gives_it(struct kunit *test)
{
	struct world *world = make_world(test, 6);
	struct lpns_allocation_set *allocation_sets = world->allocation_sets;

	allocation_sets[0].reads[1] = 10;
	allocation_sets[0].reads[4] = 10;
	allocation_sets[1].writes = FULL / 4;
	allocation_sets[1].reads[2] = FULL / 100;
	KUNIT_EXPECT_EQ(test, allocation_sets[1].units, 0x12);
	lpns_allocation_rebalance(&world->allocation);
	KUNIT_EXPECT_LT(test, allocation_sets[0].utility, allocation_sets[1].utility);
	KUNIT_EXPECT_EQ(test, allocation_sets[0].units, 0x09);
}

/* This also looks for a division by zero, which UBSAN would report. */
static void any_load_leaves_sets_exclusive_and_exhaustive(struct kunit *test)
{
	struct world *world = make_world(test, 12);
	struct lpns_activity activity = {};
	struct lpns_allocation_set *set;
	struct rnd_state random;
	unsigned int period, unit;

	prandom_seed_state(&random, 1);
	for (period = 0; period < 2000; period++) {
		list_for_each_entry(set, &world->allocation.allocation_sets, node) {
			u32 shift = period % 400 < 20 ? 0 : 23 + prandom_u32_state(&random) % 9;

			activity = set->seen;
			for (unit = 0; unit < 12; unit++)
				activity.reads[unit] += prandom_u32_state(&random) >> shift >> 3;
			activity.writes += prandom_u32_state(&random) >> shift;
			activity.moves += prandom_u32_state(&random) >> shift;
			set->exponent = 1 + prandom_u32_state(&random) % LPNS_MAX_EXPONENT;
			lpns_allocation_observe(set, &activity);
		}
		lpns_allocation_rebalance(&world->allocation);
		KUNIT_ASSERT_TRUE(test, lpns_allocation_is_sound(&world->allocation));
		KUNIT_ASSERT_LE(test, world->allocation_sets[0].utility, LPNS_ONE);
		KUNIT_ASSERT_LT(test, world->allocation.traffic[0], LPNS_ONE);
	}
	KUNIT_EXPECT_GT(test, world->allocation.transfers, 0);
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
