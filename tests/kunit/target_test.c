// SPDX-License-Identifier: GPL-2.0
/* Tests what a kind of command is held to, and what follows when it cannot be. */
#include <kunit/test.h>

#include "../../drivers/lpns/qos/target.c"

#define IDLE_NS		100000
#define FLOOR		100

struct rig {
	struct lpns_watch watch;
	struct lpns_targets targets;
	struct lpns_queue_state queue;
	struct lpns_aim aim;
	struct lpns_step step;
};

static struct rig *make_rig(struct kunit *test, u64 mean_ns, u64 tail_ns)
{
	struct rig *rig = kunit_kzalloc(test, sizeof(*rig), GFP_KERNEL);

	KUNIT_ASSERT_NOT_NULL(test, rig);
	rig->watch.idle_ns = IDLE_NS;
	rig->watch.least_ns = IDLE_NS * 9 / 10;
	rig->watch.default_ns = 3 * IDLE_NS;
	rig->targets = (struct lpns_targets){ mean_ns, tail_ns, LPNS_DEFAULT_PERCENTILE };
	rig->queue.elapsed_ns = 20 * NSEC_PER_MSEC;
	rig->queue.floor = FLOOR;
	rig->queue.passed = 900;
	lpns_watch_restart(&rig->watch);
	return rig;
}

/* Gives a goal 100 commands of this mean, of which @late are late, and returns its aim. */
static u64 tick(struct rig *rig, enum lpns_statistic statistic, u64 mean_ns, u64 late)
{
	struct lpns_times times = { 100, { 100 * mean_ns }, { late } };

	rig->queue.now_ns += rig->queue.elapsed_ns;
	lpns_watch_tick(&rig->watch, &rig->targets, statistic, &times, LPNS_WHOLE, &rig->queue,
			&rig->aim, &rig->step);
	return rig->aim.ns;
}

/* Keeps the goal at the floor for three seconds, and returns whether its target still holds. */
static bool holds_at_floor(struct rig *rig, enum lpns_statistic statistic, u64 mean_ns, u64 late)
{
	int i;

	rig->step.unmeetable = false;
	for (i = 0; i < 150 && !rig->step.unmeetable; i++) {
		rig->watch.goals[statistic].rate = FLOOR;
		tick(rig, statistic, mean_ns, late);
	}
	return lpns_watch_holds(&rig->watch, &rig->targets, statistic);
}

static void goals_aim_a_little_below_their_targets(struct kunit *test)
{
	struct rig *rig = make_rig(test, 1000000, 2000000);

	KUNIT_EXPECT_EQ(test, tick(rig, LPNS_MEAN, 1940000, 0), 970000);
	KUNIT_EXPECT_EQ(test, rig->step.score.error, 100 * LPNS_SCORE_ONE);
	KUNIT_EXPECT_EQ(test, tick(rig, LPNS_TAIL, 0, 1), 2000000);
	KUNIT_EXPECT_EQ(test, rig->step.score.error / LPNS_SCORE_ONE, 8);
	KUNIT_EXPECT_EQ(test, rig->aim.rarity, 100);
	KUNIT_EXPECT_EQ(test, tick(make_rig(test, 0, 0), LPNS_MEAN, 0, 0), 285000);
}

static void no_goal_aims_at_the_idle_latency_itself(struct kunit *test)
{
	KUNIT_EXPECT_EQ(test, tick(make_rig(test, IDLE_NS, 0), LPNS_MEAN, 0, 0), 102000);
}

static void a_tail_target_takes_the_place_of_the_default(struct kunit *test)
{
	struct rig *rig = make_rig(test, 0, 2000000);

	rig->watch.goals[LPNS_MEAN].rate = FLOOR;
	KUNIT_EXPECT_EQ(test, tick(rig, LPNS_MEAN, 0, 0), 0);
	KUNIT_EXPECT_EQ(test, rig->watch.goals[LPNS_MEAN].rate, LPNS_NO_RATE);
	KUNIT_EXPECT_FALSE(test, holds_at_floor(rig, LPNS_TAIL, 0, 10));
	KUNIT_EXPECT_EQ(test, tick(rig, LPNS_TAIL, 0, 0), 0);
	KUNIT_EXPECT_EQ(test, tick(rig, LPNS_MEAN, 0, 0), 285000);
}

static void scouts_count_as_commands(struct kunit *test)
{
	struct rig *rig = make_rig(test, 1000000, 2000000);

	rig->watch.scouts = (struct lpns_times){ 100, { 100 * 1940000 }, { 2 } };
	tick(rig, LPNS_MEAN, 0, 0);
	KUNIT_EXPECT_EQ(test, rig->step.score.error, 0);
	tick(rig, LPNS_TAIL, 0, 0);
	KUNIT_EXPECT_GT(test, rig->step.score.error, 0);
}

static void a_target_below_the_fastest_command_is_not_even_tried(struct kunit *test)
{
	KUNIT_EXPECT_EQ(test, tick(make_rig(test, IDLE_NS / 2, 0), LPNS_MEAN, 0, 0), 285000);
}

static void a_target_that_is_met_is_never_called_unmeetable(struct kunit *test)
{
	KUNIT_EXPECT_TRUE(test, holds_at_floor(make_rig(test, 1000000, 0), LPNS_MEAN, 999000, 0));
}

static void an_unmeetable_target_gives_way_to_half_as_much_again_as_the_best(struct kunit *test)
{
	struct rig *rig = make_rig(test, 1000000, 0);

	KUNIT_EXPECT_FALSE(test, holds_at_floor(rig, LPNS_MEAN, 1940000, 0));
	KUNIT_EXPECT_EQ(test, tick(rig, LPNS_MEAN, 0, 0), 2910000);
	KUNIT_EXPECT_GT(test, rig->aim.slack, 0);
}

static void it_is_tried_again_later_or_when_the_other_load_has_gone(struct kunit *test)
{
	struct rig *later = make_rig(test, 200000, 0), *relieved = make_rig(test, 0, 0);

	holds_at_floor(later, LPNS_MEAN, 1940000, 0);
	later->queue.now_ns += LPNS_RETRY_NS - NSEC_PER_SEC;
	holds_at_floor(later, LPNS_MEAN, 19400000, 0);
	KUNIT_EXPECT_GT(test, tick(later, LPNS_MEAN, 0, 0), 200000);
	later->queue.now_ns += NSEC_PER_SEC;
	KUNIT_EXPECT_EQ(test, tick(later, LPNS_MEAN, 0, 0), 194000);

	holds_at_floor(relieved, LPNS_MEAN, 1940000, 0);
	relieved->queue.passed = 300;
	KUNIT_EXPECT_GT(test, tick(relieved, LPNS_MEAN, 0, 0), 285000);
	relieved->queue.passed = 299;
	KUNIT_EXPECT_EQ(test, tick(relieved, LPNS_MEAN, 0, 0), 285000);
}

static void a_kind_whose_idle_latency_is_unknown_has_no_default(struct kunit *test)
{
	struct rig *rig = make_rig(test, 1000000, 0);

	rig->watch.default_ns = 0;
	holds_at_floor(rig, LPNS_MEAN, 1940000, 0);
	KUNIT_EXPECT_EQ(test, tick(rig, LPNS_MEAN, 0, 0), 0);
}

static void trying_a_tail_again_keeps_what_is_known_of_the_mean(struct kunit *test)
{
	struct rig *rig = make_rig(test, 0, 2000000);

	holds_at_floor(rig, LPNS_TAIL, 0, 10);
	rig->watch.best_ns = IDLE_NS;
	rig->queue.passed = 0;
	KUNIT_EXPECT_EQ(test, tick(rig, LPNS_TAIL, 0, 0), 2000000);
	KUNIT_EXPECT_EQ(test, rig->watch.best_ns, IDLE_NS);
}

static struct kunit_case target_cases[] = {
	KUNIT_CASE(goals_aim_a_little_below_their_targets),
	KUNIT_CASE(no_goal_aims_at_the_idle_latency_itself),
	KUNIT_CASE(a_tail_target_takes_the_place_of_the_default),
	KUNIT_CASE(scouts_count_as_commands),
	KUNIT_CASE(a_target_below_the_fastest_command_is_not_even_tried),
	KUNIT_CASE(a_target_that_is_met_is_never_called_unmeetable),
	KUNIT_CASE(an_unmeetable_target_gives_way_to_half_as_much_again_as_the_best),
	KUNIT_CASE(it_is_tried_again_later_or_when_the_other_load_has_gone),
	KUNIT_CASE(a_kind_whose_idle_latency_is_unknown_has_no_default),
	KUNIT_CASE(trying_a_tail_again_keeps_what_is_known_of_the_mean),
	{}
};

static struct kunit_suite target_suite = {
	.name = "lpns-target",
	.test_cases = target_cases,
};

kunit_test_suite(target_suite);
