// SPDX-License-Identifier: GPL-2.0
/* Tests the rules for holding back a busy guest's interrupts. */
#include <kunit/test.h>

#include "../../drivers/lpns/nvme/moderation.h"

#define COMMANDS	100000

struct outcome {
	u32 interrupts;
	u32 waits_in_vain;
};

/* The guest sends up to @depth commands one by one, each ends at once, and then the guest waits. */
static struct outcome run_slow_guest(struct lpns_moderation *learnt, u32 depth)
{
	struct outcome outcome = {};
	u32 sent, unsignalled = 0;

	for (sent = 0; sent < COMMANDS; sent++) {
		if (lpns_moderation_holds(learnt, ++unsignalled, false)) {
			if (unsignalled < depth || lpns_moderation_holds(learnt, unsignalled, true))
				continue;
			outcome.waits_in_vain++;
		}
		outcome.interrupts++;
		unsignalled = 0;
	}
	return outcome;
}

static void a_guest_gets_one_interrupt_for_its_whole_depth(struct kunit *test)
{
	u32 depth;

	for (depth = 1; depth <= LPNS_MAX_MODERATED_DEPTH; depth++) {
		struct outcome outcome = run_slow_guest(&(struct lpns_moderation){}, depth);

		KUNIT_EXPECT_LE(test, outcome.interrupts, COMMANDS / depth + 100);
		KUNIT_EXPECT_LE(test, outcome.waits_in_vain, COMMANDS / 2000);
	}
}

static void the_depth_follows_the_guest_down_and_up(struct kunit *test)
{
	struct lpns_moderation learnt = {};

	run_slow_guest(&learnt, 32);
	KUNIT_EXPECT_LE(test, run_slow_guest(&learnt, 1).waits_in_vain, COMMANDS / 2000);
	KUNIT_EXPECT_LE(test, run_slow_guest(&learnt, 32).interrupts, COMMANDS / 10);
}

static void a_guest_that_waits_for_the_ssd_is_not_held(struct kunit *test)
{
	struct lpns_moderation learnt = {};
	u32 i, held = 0;

	for (i = 0; i < COMMANDS; i++)
		held += lpns_moderation_holds(&learnt, 32, false);
	KUNIT_EXPECT_EQ(test, held, 0);
}

static struct kunit_case moderation_cases[] = {
	KUNIT_CASE(a_guest_gets_one_interrupt_for_its_whole_depth),
	KUNIT_CASE(the_depth_follows_the_guest_down_and_up),
	KUNIT_CASE(a_guest_that_waits_for_the_ssd_is_not_held),
	{}
};

static struct kunit_suite moderation_suite = {
	.name = "lpns-moderation",
	.test_cases = moderation_cases,
};

kunit_test_suite(moderation_suite);
