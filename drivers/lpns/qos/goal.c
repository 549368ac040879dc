// SPDX-License-Identifier: GPL-2.0
/*
 * Each goal is an integral controller: every measurement changes the load in proportion to its
 * error. The load can then be steady only if the errors average to zero, so the goal is met in the
 * long run whatever the device is like. That needs the proportion to hold for outliers too. On
 * flash most reads find their die free and a few wait for milliseconds, and those few are the mean.
 *
 * The gain is low, so that such noise moves the load little. It doubles with each further
 * measurement that is off on the same side by more than the noise, which is what a real change of
 * the neighbours or of the device looks like.
 */
#include <linux/math64.h>
#include <linux/minmax.h>

#include "goal.h"

#define ONE		((s64)LPNS_CHANGE_ONE)

/* One measurement can cut the load to about a seventh, or double it. */
#define MAX_CUT		(2 * ONE)
#define MAX_GROWTH	(7 * ONE / 10)
#define MAX_SLACK	(ONE / 2)

/* The change is at first this fraction of a mean's relative error. */
#define MEAN_GAIN_DIVISOR	4
/* An error below this never counts toward a streak, however little noise there is. */
#define MIN_FAR_OFF		(ONE / 25)
#define MAX_STREAK		4

/* Each late command cuts the load by this much at most, before any streak. */
#define LATE_CUT		(ONE / 25)
/* Aim at this percentage of the late commands that a percentile allows, so that noise fits. */
#define LATE_AIM_PERCENT	80

/*
 * A tail that is missed twofold has too few late commands in one measurement for a streak. So they
 * are also added up, and the gain is multiplied by the number of these steps in that sum.
 */
#define OVERDUE_STEP		(2 * ONE)
#define MAX_OVERDUE		(4 * OVERDUE_STEP)

/* @side is positive if a measurement was well above its goal, and negative if well below. */
static void extend_streak(struct lpns_goal *goal, int side)
{
	if (side > 0)
		goal->streak = clamp(goal->streak + 1, 1, MAX_STREAK);
	else if (side < 0)
		goal->streak = clamp(goal->streak - 1, -MAX_STREAK, -1);
	else
		goal->streak = 0;
}

/* The first measurement of a streak may be an outlier, and counts no more than any other. */
static s64 boost(const struct lpns_goal *goal)
{
	return 1 << (max(max(goal->streak, -goal->streak), 1) - 1);
}

/* A single jump is a change of the load and not noise, so it can only double the estimate. */
static void track_noise(struct lpns_goal *goal, s64 error)
{
	s64 jump = max(error - goal->last_error, goal->last_error - error);

	goal->noise += (min(jump, 2 * goal->noise + MIN_FAR_OFF) - goal->noise) / 8;
	goal->last_error = error;
}

void lpns_goal_mean(struct lpns_goal *goal, u64 commands, u64 mean_ns, u64 aim_ns, bool limited)
{
	s64 error = min_t(u64, div64_u64(mean_ns * ONE, aim_ns), 64 * ONE) - ONE;
	s64 far_off = max(MIN_FAR_OFF, goal->noise);

	extend_streak(goal, error > far_off ? 1 : error < -far_off && limited ? -1 : 0);
	track_noise(goal, error);

	/* The target is for the mean over commands, so a measurement of few of them counts less. */
	goal->usual_commands = max((7 * goal->usual_commands + commands + 4) / 8,
				   commands / 2) ?: 1;
	if (goal->streak < 2)
		error = div64_s64(error * (s64)commands, goal->usual_commands);

	/*
	 * Where the device queues, latency is proportional to the load, and a gain of 1 lands on
	 * the goal. Below that knee latency barely moves, so growth may go faster.
	 */
	error = error * (error > 0 ? min_t(s64, boost(goal), MEAN_GAIN_DIVISOR) : boost(goal)) /
		MEAN_GAIN_DIVISOR;
	if (goal->streak > 1)
		error = div64_s64(2 * ONE * error, 2 * ONE + error);	/* about ln(1 + error) */
	goal->change = clamp(-error, -MAX_CUT, MAX_GROWTH);
}

/* @late of @commands took longer than the tail's target. */
void lpns_goal_tail(struct lpns_goal *goal, u64 commands, u64 late, u32 percentile, bool limited)
{
	s64 allowed = div_u64(commands * ONE * (LPNS_PERCENTILE_ALL - percentile) *
			      LATE_AIM_PERCENT, LPNS_PERCENTILE_ALL * 100);
	s64 excess = late * ONE - allowed;
	/* With many commands in a measurement, each has to count less for the loop to be stable. */
	s64 gain = min_t(u64, div64_u64(ONE * ONE, commands * ONE / 2 + 4 * allowed), LATE_CUT);

	goal->due_late = late ? 0 : min(goal->due_late + allowed, 8 * ONE);
	extend_streak(goal, excess > 2 * allowed + ONE ? 1 :
		      goal->due_late > 4 * ONE && limited ? -1 : 0);
	gain = max(gain * boost(goal), gain * goal->overdue / OVERDUE_STEP) ?: 1;
	goal->change = clamp(-excess * gain / ONE, -MAX_CUT, MAX_GROWTH);
	goal->overdue = clamp_t(s64, goal->overdue + excess - allowed / 2, 0, MAX_OVERDUE);
}

/*
 * The load has changed by @applied, which is no more than any goal allows. A goal that would have
 * allowed more remembers that, or else its noise could only ever push the load down.
 */
void lpns_goal_settle(struct lpns_goal *goal, s64 applied)
{
	goal->slack = clamp_t(s64, lpns_goal_allows(goal) - applied, 0, MAX_SLACK);
	goal->change = 0;
}

/* Returns @value times e to the power of @change, to within 5% at the largest cut. */
u64 lpns_apply_change(u64 value, s64 change)
{
	u64 above = 8 * ONE + change, below = 8 * ONE - change;
	int i;

	/* Each round multiplies by the Padé approximation of a quarter of the change. */
	for (i = 0; i < 4; i++)
		value = div64_u64(value * above + below / 2, below);
	return value;
}
