// SPDX-License-Identifier: GPL-2.0
/*
 * Each command scores its part of the aim, and the goal is a mean score of one. A step multiplies
 * the rate by a factor that follows the error. How much latency a change of the rate makes differs
 * a hundredfold between devices, so the error is measured against its own recent size and not
 * against the aim. The step is small while the errors look like noise, and large while they keep
 * to one side.
 *
 * Such a loop is quick, but its errors need not cancel. So they are also added up as a debt, which
 * lowers the aim until it has been made up for. The aim then holds in the long run.
 */
#include <linux/math.h>
#include <linux/math64.h>
#include <linux/minmax.h>
#include <linux/time64.h>

#include "goal.h"

/* Changes of the rate are natural logarithms, in units of this. */
#define ONE		((s64)1 << 16)
#define PERCENT(n)	((n) * ONE / 100)

/* A step takes at least two ticks, so that its commands have met the rate of the last one. */
#define MIN_STEP_NS	(15 * NSEC_PER_MSEC)
/* It waits for this many commands, unless that takes too long. */
#define STEP_COMMANDS	8
#define LONG_STEP_NS	(100 * NSEC_PER_MSEC)

/* The change for an error of the usual size: amid noise, and when the errors have a clear trend. */
#define NOISE_CHANGE	PERCENT(2)
#define MAX_CHANGE	PERCENT(70)
/* The first grows by this for each second of the step, or slow goals would take minutes. */
#define SLOW_CHANGE	PERCENT(40)
/* The trend and the power move by this fraction of the way at each step. */
#define SMOOTHING	8

/* A debt is made up for in about this time. */
#define REPAY_NS	(2 * NSEC_PER_SEC)

/* A goal that has had no command for this long lets the rate rise. In debt it waits for longer. */
#define SILENCE_NS	(200 * NSEC_PER_MSEC)
#define WARY_SILENCE_NS	(5 * NSEC_PER_SEC)

/* An aim is unmeetable if it is missed at the floor: by a quarter for this long, or at all. */
#define CLEAR_MISS_NS	(250 * NSEC_PER_MSEC)
#define ANY_MISS_NS	(2 * NSEC_PER_SEC)

void lpns_goal_reset(struct lpns_goal *goal, u64 rate, u64 now_ns)
{
	*goal = (struct lpns_goal){ .rate = rate, .begun_ns = now_ns };
}

static void lpns_score_add(struct lpns_score *sum, struct lpns_score score)
{
	sum->commands += score.commands;
	sum->error += score.error;
}

/*
 * Returns the step's error plus an instalment of the debt, which lowers the aim by a quarter at
 * most and hardly raises it. The result is limited, so that one stall does not drown the trend.
 */
static s64 lpns_goal_error(struct lpns_goal *goal, const struct lpns_aim *aim, u64 elapsed_ns)
{
	s64 scale = goal->score.commands * LPNS_SCORE_ONE;
	s64 steps = div64_u64(REPAY_NS, elapsed_ns) + 2 * SMOOTHING;
	s64 most = min_t(s64, 2 * scale + (aim->rarity + STEP_COMMANDS) * LPNS_SCORE_ONE, S32_MAX);

	if (!aim->gentle)
		goal->debt = clamp(goal->debt + goal->score.error, -scale * steps / 32,
				   scale * steps / 4);
	return clamp(goal->score.error + div64_s64(goal->debt, steps), -most, most);
}

/* Returns from 0 to ONE how clearly @error continues a trend. */
static s64 lpns_goal_follow_trend(struct lpns_goal *goal, s64 error)
{
	s64 smoothing = goal->power ? SMOOTHING : 2, clarity;

	goal->trend += div64_s64(error - goal->trend, smoothing);
	goal->power += div64_s64(error * error - (s64)goal->power, smoothing);
	if (error > 0 ? goal->trend <= 0 : goal->trend > 0)
		return 0;
	clarity = min_t(u64, lpns_scale(goal->trend * goal->trend, ONE, goal->power + 1), ONE);
	clarity = clarity * clarity / ONE;
	return clarity * clarity / ONE;
}

static void lpns_goal_change_rate(struct lpns_goal *goal, const struct lpns_queue_state *queue,
				  s64 change)
{
	u64 rate = lpns_scale(goal->rate + queue->offset, 2 * ONE + change, 2 * ONE - change);

	goal->rate = max(rate + (change > 0), queue->offset + queue->floor) - queue->offset;
}

static void lpns_goal_step(struct lpns_goal *goal, const struct lpns_aim *aim,
			   const struct lpns_queue_state *queue, u64 elapsed_ns)
{
	s64 error = lpns_goal_error(goal, aim, elapsed_ns);
	s64 clarity = lpns_goal_follow_trend(goal, error);
	s64 gain = NOISE_CHANGE +
		   lpns_scale(SLOW_CHANGE, min_t(u64, elapsed_ns, NSEC_PER_SEC), NSEC_PER_SEC);
	u64 used = (goal->held ? queue->rate : queue->load) + queue->offset;
	/* Slow steps cannot wait for a trend before they take an error seriously. */
	bool clear = clarity > PERCENT(10) || queue->step_ns;
	s64 change;

	gain = (aim->gentle ? gain / 4 : gain) + MAX_CHANGE * clarity / ONE;
	change = clamp(div64_s64(-error * gain, (s64)int_sqrt64(goal->power) + 1),
		       aim->gentle ? -MAX_CHANGE / 5 : -MAX_CHANGE, MAX_CHANGE);
	if (error <= 0) {
		/* A goal has seen nothing of rates that are well above the queue's. */
		if (goal->held && !queue->draining &&
		    goal->rate <= lpns_scale(used, aim->gentle ? 105 : 220, 100) - queue->offset)
			lpns_goal_change_rate(goal, queue, change);
		return;
	}

	if (goal->rate == LPNS_NO_RATE && goal->held && goal->trend < 0) {
		/* The rate has just risen past the aim for the first time, so it stops here. */
		goal->rate = queue->rate;
		goal->power = 0;
		goal->trend = 0;
		lpns_goal_follow_trend(goal, error);
	} else if (clear || goal->rate == LPNS_NO_RATE) {
		/* Far above what the queue takes, a change of the rate would do nothing. */
		goal->rate = min(goal->rate, lpns_scale(used, 220, 100));
	}
	if (clear || goal->held)
		lpns_goal_change_rate(goal, queue, change);
}

/* The time at the floor begins when the rate touches it, and lasts while its mean stays near. */
static bool lpns_goal_fails_at_floor(struct lpns_goal *goal, const struct lpns_aim *aim,
				     const struct lpns_queue_state *queue, struct lpns_score score)
{
	u64 near = queue->floor + queue->offset / (aim->slack > 0 ? 2 : 8);
	const struct lpns_score *sum = &goal->at_floor;

	if (goal->floor_ns >= ANY_MISS_NS ||
	    goal->floor_sum > lpns_scale(near, max_t(u64, goal->floor_ns, NSEC_PER_SEC),
					 NSEC_PER_MSEC)) {
		goal->floor_ns = 0;
		goal->floor_sum = 0;
		goal->at_floor = (struct lpns_score){};
	}
	if ((!goal->floor_ns && goal->rate > queue->floor + queue->offset / 16) ||
	    queue->draining || (queue->unsettled && aim->slack <= 0))
		return false;
	goal->floor_ns += queue->elapsed_ns;
	goal->floor_sum += lpns_scale(goal->rate, queue->elapsed_ns, NSEC_PER_MSEC);
	lpns_score_add(&goal->at_floor, score);
	if (goal->floor_ns >= ANY_MISS_NS)
		return sum->commands && sum->error > -(s64)sum->commands * aim->slack;
	return goal->floor_ns >= CLEAR_MISS_NS && sum->commands >= STEP_COMMANDS &&
	       sum->error > (s64)(sum->commands / 4 + 4 * aim->rarity) * LPNS_SCORE_ONE &&
	       goal->trend > 0 && 2 * (u64)(goal->trend * goal->trend) > goal->power;
}

static bool lpns_goal_knows_enough(const struct lpns_goal *goal, const struct lpns_aim *aim,
				   u64 elapsed_ns)
{
	u64 wanted = aim->rarity / 4 + (elapsed_ns < LONG_STEP_NS ? STEP_COMMANDS : 0);

	if (!goal->score.commands || elapsed_ns < MIN_STEP_NS)
		return false;
	return goal->score.commands >= wanted || elapsed_ns >= NSEC_PER_SEC ||
	       abs(goal->score.error) >= (aim->rarity / 2 + STEP_COMMANDS) * LPNS_SCORE_ONE;
}

/* Lets the rate rise by a factor of e a second while the goal hears nothing of its commands. */
static void lpns_goal_relax(struct lpns_goal *goal, const struct lpns_aim *aim,
			    const struct lpns_queue_state *queue, u64 elapsed_ns)
{
	bool wary = goal->debt > 0 || goal->score.error > 0 || aim->gentle;
	u64 tick_ns = min_t(u64, queue->elapsed_ns, LONG_STEP_NS);

	if (queue->held && goal->rate < 2 * queue->rate &&
	    elapsed_ns > (wary ? WARY_SILENCE_NS : SILENCE_NS))
		lpns_goal_change_rate(goal, queue, lpns_scale(ONE, tick_ns, NSEC_PER_SEC));
}

/* Gives @goal the @score of one tick. Returns whether it has taken a step, and fills @step then. */
bool lpns_goal_tick(struct lpns_goal *goal, const struct lpns_aim *aim,
		    const struct lpns_queue_state *queue, struct lpns_score score,
		    struct lpns_step *step)
{
	u64 elapsed_ns = queue->now_ns - goal->begun_ns;

	if (lpns_goal_fails_at_floor(goal, aim, queue, score)) {
		*step = (struct lpns_step){ goal->at_floor, goal->rate, LPNS_NO_RATE, true };
		lpns_goal_reset(goal, LPNS_NO_RATE, queue->now_ns);
		return true;
	}
	lpns_score_add(&goal->score, score);
	goal->held |= queue->held;
	lpns_goal_relax(goal, aim, queue, elapsed_ns);
	if (elapsed_ns < queue->step_ns || !lpns_goal_knows_enough(goal, aim, elapsed_ns))
		return false;

	*step = (struct lpns_step){ .score = goal->score, .old_rate = goal->rate };
	lpns_goal_step(goal, aim, queue, elapsed_ns);
	step->new_rate = goal->rate;
	goal->begun_ns = queue->now_ns;
	goal->score = (struct lpns_score){};
	goal->held = false;
	return true;
}
