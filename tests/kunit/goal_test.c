// SPDX-License-Identifier: GPL-2.0
/* Tests each rule of a goal by itself. tests/system/test_sim_waits.py tests them together. */
#include <kunit/test.h>

#include "../../drivers/lpns/qos/goal.c"

#define START		1000000
#define FLOOR		100
#define TICK_NS		(20 * NSEC_PER_MSEC)

/* The goal is the only one, so the queue has its rate. Each tick is a step. */
struct rig {
	struct lpns_goal goal;
	struct lpns_aim aim;
	struct lpns_queue_state queue;
	struct lpns_step step;
};

static struct rig rig_at(u64 rate)
{
	return (struct rig){
		.goal.rate = rate,
		.aim.rarity = 1,
		.queue = {
			.elapsed_ns = TICK_NS,
			.rate = min_t(u64, rate, START),
			.floor = FLOOR,
			.held = true,
		},
	};
}

/* Gives the goal @commands that are @percent above their aim. Returns whether it has stepped. */
static bool tick(struct rig *rig, unsigned int commands, int percent)
{
	struct lpns_score score = { commands, (s64)commands * LPNS_SCORE_ONE * percent / 100 };

	rig->queue.now_ns += rig->queue.elapsed_ns;
	return lpns_goal_tick(&rig->goal, &rig->aim, &rig->queue, score, &rig->step);
}

/* Returns the rate after @ticks in which the queue follows the goal. */
static u64 run(struct rig *rig, unsigned int ticks, int percent)
{
	while (ticks--) {
		tick(rig, 100, percent);
		if (rig->goal.rate != LPNS_NO_RATE)
			rig->queue.rate = rig->goal.rate;
	}
	return rig->goal.rate;
}

/* Returns a goal whose errors have been noise. */
static struct rig noisy_rig(bool gentle)
{
	struct rig rig = rig_at(START);
	int i;

	rig.aim.gentle = gentle;
	for (i = 0; i < 40; i++)
		tick(&rig, 100, i % 2 ? 20 : -20);
	rig.goal.rate = START;
	rig.goal.debt = 0;
	return rig;
}

/* Returns the number of ticks until the goal gives up at the floor, or 0 if it does not. */
static unsigned int ticks_to_give_up(struct rig *rig, unsigned int commands, int percent)
{
	unsigned int ticks;

	for (ticks = 1; ticks < 300; ticks++) {
		rig->goal.rate = rig->queue.rate;
		if (tick(rig, commands, percent) && rig->step.unmeetable)
			return ticks;
	}
	return 0;
}

#define EXPECT_WITHIN(test, value, low, high) do {		\
	u64 within = (value);					\
								\
	KUNIT_EXPECT_GE(test, within, (u64)(low));		\
	KUNIT_EXPECT_LE(test, within, (u64)(high));		\
} while (0)

static void noise_moves_the_rate_by_a_few_percent(struct kunit *test)
{
	struct rig late = noisy_rig(false), early = noisy_rig(false), gentle = noisy_rig(true);

	EXPECT_WITHIN(test, run(&late, 1, 20), 960000, 980000);
	EXPECT_WITHIN(test, run(&early, 1, -20), 1020000, 1040000);
	EXPECT_WITHIN(test, run(&gentle, 1, 20), 990000, 995000);
	KUNIT_EXPECT_EQ(test, late.step.old_rate, START);
	KUNIT_EXPECT_EQ(test, late.step.new_rate, late.goal.rate);
}

static void a_trend_moves_it_fast(struct kunit *test)
{
	struct rig late = noisy_rig(false), early = noisy_rig(false), gentle = noisy_rig(true);

	KUNIT_EXPECT_LT(test, run(&late, 25, 20), START / 20);
	KUNIT_EXPECT_GT(test, run(&early, 25, -20), START * 20);
	KUNIT_EXPECT_GT(test, run(&gentle, 25, 20), START / 20);
}

static void one_error_against_the_trend_is_noise(struct kunit *test)
{
	struct rig rig = rig_at(START);
	u64 before = run(&rig, 12, -20);

	KUNIT_EXPECT_GT(test, run(&rig, 1, 10), before * 97 / 100);
}

static void a_slow_goal_takes_larger_steps(struct kunit *test)
{
	struct rig rig = noisy_rig(false);

	rig.queue.elapsed_ns = NSEC_PER_SEC / 2;
	EXPECT_WITHIN(test, run(&rig, 1, 20), 700000, 850000);
}

static void a_small_rate_moves_by_the_size_of_the_other_load(struct kunit *test)
{
	struct rig rig = noisy_rig(false);

	rig.queue.offset = 9 * START;
	EXPECT_WITHIN(test, run(&rig, 1, 20), 600000, 800000);
	KUNIT_EXPECT_EQ(test, run(&rig, 8, 20), FLOOR);
}

static void a_queue_that_holds_nobody_teaches_nothing_about_its_rate(struct kunit *test)
{
	struct rig rig = noisy_rig(false);

	rig.queue.held = false;
	KUNIT_EXPECT_EQ(test, run(&rig, 1, 20), START);
	KUNIT_EXPECT_EQ(test, run(&rig, 30, -20), START);
	rig.queue.load = START;
	KUNIT_EXPECT_EQ(test, run(&rig, 1, -20), START);
}

static void a_clear_miss_starts_from_the_load_and_not_from_far_above_it(struct kunit *test)
{
	struct rig rig = rig_at(START);

	rig.queue.held = false;
	rig.queue.load = START / 1000;
	KUNIT_EXPECT_LT(test, run(&rig, 4, 20), START / 500);
}

static void the_rate_does_not_rise_while_the_ssd_drains(struct kunit *test)
{
	struct rig rig = rig_at(START);

	rig.queue.draining = true;
	KUNIT_EXPECT_EQ(test, run(&rig, 5, -20), START);
}

static void a_goal_stays_near_a_queue_that_another_holds_down(struct kunit *test)
{
	struct rig plain = noisy_rig(false), gentle = noisy_rig(true);
	int i;

	for (i = 0; i < 50; i++) {
		tick(&plain, 100, -20);
		tick(&gentle, 100, -20);
	}
	EXPECT_WITHIN(test, plain.goal.rate, 2 * START, 5 * START);
	EXPECT_WITHIN(test, gentle.goal.rate, START, START * 6 / 5);
}

static void a_rising_rate_stops_where_it_first_misses_the_aim(struct kunit *test)
{
	struct rig rig = rig_at(LPNS_NO_RATE);

	KUNIT_EXPECT_EQ(test, run(&rig, 20, -50), LPNS_NO_RATE);
	KUNIT_EXPECT_LT(test, run(&rig, 1, 20), START);
	KUNIT_EXPECT_LT(test, run(&rig, 5, 20), START / 2);
}

static void a_miss_is_made_up_for_but_a_hit_is_hardly_saved_up(struct kunit *test)
{
	struct rig missed = noisy_rig(false), hit = noisy_rig(false), gentle = noisy_rig(true);
	u64 rate;

	run(&missed, 1, 2000);
	rate = missed.goal.rate;
	KUNIT_EXPECT_LT(test, run(&missed, 1, -5), rate);

	run(&gentle, 1, 2000);
	rate = gentle.goal.rate;
	KUNIT_EXPECT_GT(test, run(&gentle, 1, -5), rate);

	hit.queue.held = false;
	run(&hit, 500, -50);
	hit.queue.held = true;
	KUNIT_EXPECT_LT(test, run(&hit, 1, 10), START);
}

static void one_stall_is_soon_forgotten(struct kunit *test)
{
	struct rig rig = noisy_rig(false);
	u64 rate = run(&rig, 1, 1000000);

	KUNIT_EXPECT_GT(test, run(&rig, 30, -60), 4 * rate);
}

static void a_step_waits_for_enough_commands(struct kunit *test)
{
	struct rig rig = rig_at(START);

	KUNIT_EXPECT_FALSE(test, tick(&rig, 7, 10));
	KUNIT_EXPECT_TRUE(test, tick(&rig, 1, 10));
	KUNIT_EXPECT_TRUE(test, tick(&rig, 1, 1000));

	rig.queue.elapsed_ns = 10 * NSEC_PER_MSEC;
	KUNIT_EXPECT_FALSE(test, tick(&rig, 100, 10));
	KUNIT_EXPECT_TRUE(test, tick(&rig, 100, 10));

	rig.queue.elapsed_ns = 100 * NSEC_PER_MSEC;
	KUNIT_EXPECT_FALSE(test, tick(&rig, 0, 0));
	KUNIT_EXPECT_TRUE(test, tick(&rig, 1, 10));

	rig.aim.rarity = 100;
	KUNIT_EXPECT_FALSE(test, tick(&rig, 20, -100));
	rig.queue.elapsed_ns = NSEC_PER_SEC;
	KUNIT_EXPECT_TRUE(test, tick(&rig, 0, 0));
}

static u64 after_silence(struct rig *rig, unsigned int ticks)
{
	while (ticks--)
		tick(rig, 0, 0);
	return rig->goal.rate;
}

static void a_goal_without_commands_lets_go(struct kunit *test)
{
	struct rig rig = rig_at(START), in_debt = rig, gentle = rig, unused = rig;

	EXPECT_WITHIN(test, after_silence(&rig, 200), 2 * START, 2 * START * 103 / 100);
	unused.queue.held = false;
	KUNIT_EXPECT_EQ(test, after_silence(&unused, 200), START);
	gentle.aim.gentle = true;
	KUNIT_EXPECT_EQ(test, after_silence(&gentle, 200), START);
	in_debt.goal.debt = 1;
	KUNIT_EXPECT_EQ(test, after_silence(&in_debt, 200), START);
	KUNIT_EXPECT_GT(test, after_silence(&in_debt, 100), START);
}

static void an_aim_that_is_missed_at_the_floor_is_unmeetable(struct kunit *test)
{
	struct rig clearly = rig_at(FLOOR), just = clearly, met = clearly, above = rig_at(START);
	struct rig rare = clearly, silent = clearly;

	KUNIT_EXPECT_EQ(test, ticks_to_give_up(&clearly, 100, 50), 13);
	KUNIT_EXPECT_EQ(test, clearly.goal.rate, LPNS_NO_RATE);
	KUNIT_EXPECT_EQ(test, ticks_to_give_up(&just, 100, 5), 100);
	KUNIT_EXPECT_EQ(test, ticks_to_give_up(&met, 100, -5), 0);
	KUNIT_EXPECT_EQ(test, ticks_to_give_up(&above, 100, 50), 0);
	rare.aim.rarity = 100;
	KUNIT_EXPECT_EQ(test, ticks_to_give_up(&rare, 4, 50), 100);
	silent.aim.slack = LPNS_SCORE_ONE / 4;
	KUNIT_EXPECT_EQ(test, ticks_to_give_up(&silent, 0, 0), 0);
}

static void the_default_is_given_up_if_the_floor_hardly_meets_it(struct kunit *test)
{
	struct rig rig = rig_at(FLOOR);

	rig.aim.slack = LPNS_SCORE_ONE / 4;
	rig.queue.unsettled = true;
	KUNIT_EXPECT_EQ(test, ticks_to_give_up(&rig, 100, -5), 100);
}

static void load_that_will_pass_makes_no_target_unmeetable(struct kunit *test)
{
	struct rig draining = rig_at(FLOOR), unsettled = draining;

	draining.queue.draining = true;
	KUNIT_EXPECT_EQ(test, ticks_to_give_up(&draining, 100, 50), 0);
	unsettled.queue.unsettled = true;
	KUNIT_EXPECT_EQ(test, ticks_to_give_up(&unsettled, 100, 50), 0);
}

static void the_time_at_the_floor_outlasts_a_small_rise_but_not_a_large_one(struct kunit *test)
{
	struct rig small = rig_at(FLOOR), large;

	small.queue.offset = START;
	tick(&small, 100, 5);
	large = small;
	small.queue.rate = START / 10;
	KUNIT_EXPECT_EQ(test, ticks_to_give_up(&small, 100, 5), 99);
	large.queue.rate = START / 4;
	KUNIT_EXPECT_EQ(test, ticks_to_give_up(&large, 100, 5), 0);
}

static void only_the_first_miss_of_a_rising_rate_stops_it_there(struct kunit *test)
{
	struct rig known = rig_at(START), unheld = rig_at(LPNS_NO_RATE), fresh = unheld;

	known.queue.draining = true;
	run(&known, 20, -50);
	known.goal.rate = 2 * START;
	KUNIT_EXPECT_GT(test, run(&known, 1, 20), START);
	unheld.queue.held = false;
	unheld.queue.load = START;
	run(&unheld, 20, -50);
	KUNIT_EXPECT_GT(test, run(&unheld, 1, 20), START);
	KUNIT_EXPECT_GT(test, run(&fresh, 1, 20), START);
}

static void good_times_at_the_floor_do_not_put_off_a_later_verdict(struct kunit *test)
{
	struct rig rig = rig_at(FLOOR);

	ticks_to_give_up(&rig, 100, -50);
	KUNIT_EXPECT_EQ(test, ticks_to_give_up(&rig, 100, 5), 101);
}

static struct kunit_case goal_cases[] = {
	KUNIT_CASE(noise_moves_the_rate_by_a_few_percent),
	KUNIT_CASE(a_trend_moves_it_fast),
	KUNIT_CASE(one_error_against_the_trend_is_noise),
	KUNIT_CASE(a_slow_goal_takes_larger_steps),
	KUNIT_CASE(a_small_rate_moves_by_the_size_of_the_other_load),
	KUNIT_CASE(a_queue_that_holds_nobody_teaches_nothing_about_its_rate),
	KUNIT_CASE(a_clear_miss_starts_from_the_load_and_not_from_far_above_it),
	KUNIT_CASE(the_rate_does_not_rise_while_the_ssd_drains),
	KUNIT_CASE(a_goal_stays_near_a_queue_that_another_holds_down),
	KUNIT_CASE(a_rising_rate_stops_where_it_first_misses_the_aim),
	KUNIT_CASE(a_miss_is_made_up_for_but_a_hit_is_hardly_saved_up),
	KUNIT_CASE(one_stall_is_soon_forgotten),
	KUNIT_CASE(a_step_waits_for_enough_commands),
	KUNIT_CASE(a_goal_without_commands_lets_go),
	KUNIT_CASE(an_aim_that_is_missed_at_the_floor_is_unmeetable),
	KUNIT_CASE(the_default_is_given_up_if_the_floor_hardly_meets_it),
	KUNIT_CASE(load_that_will_pass_makes_no_target_unmeetable),
	KUNIT_CASE(the_time_at_the_floor_outlasts_a_small_rise_but_not_a_large_one),
	KUNIT_CASE(only_the_first_miss_of_a_rising_rate_stops_it_there),
	KUNIT_CASE(good_times_at_the_floor_do_not_put_off_a_later_verdict),
	{}
};

static struct kunit_suite goal_suite = {
	.name = "lpns-goal",
	.test_cases = goal_cases,
};

kunit_test_suite(goal_suite);
