/* SPDX-License-Identifier: GPL-2.0 */
/* A goal finds the highest rate of the fair queue at which one measure stays at its aim. */
#ifndef LPNS_QOS_GOAL_H
#define LPNS_QOS_GOAL_H

#include "job.h"

/* A command that is just at its aim scores this. */
#define LPNS_SCORE_ONE		256

#define LPNS_NO_RATE		U64_MAX

/**
 * struct lpns_queue_state - the fair queue in the last tick. Rates are in cost a second.
 * @now_ns: the time of the tick
 * @elapsed_ns: the time since the tick before
 * @step_ns: the least time between two steps of a goal, if a change of the rate is slow to act
 * @rate: the rate at which the queue was served
 * @load: the lowest rate that would have done as well, roughly
 * @floor: the lowest rate that the queue may have
 * @offset: goals change the rate plus this by a factor, since a small rate hardly shows beside
 *	the other load
 * @passed: the rate of the work that the queue does not hold: modest tenants', and the host's
 * @held: the queue made a job wait
 * @draining: the SSD still held what was let in at a higher rate
 * @unsettled: the SSD had load that will soon go by itself, such as a greedy tenant's trial
 * @crowded: the window was at least half full
 */
struct lpns_queue_state {
	u64 now_ns;
	u64 elapsed_ns;
	u64 step_ns;
	u64 rate;
	u64 load;
	u64 floor;
	u64 offset;
	u64 passed;
	bool held;
	bool draining;
	bool unsettled;
	bool crowded;
};

/**
 * struct lpns_score - how some commands compare with their aim
 * @commands: how many there were
 * @error: the sum of their scores, less %LPNS_SCORE_ONE for each
 */
struct lpns_score {
	u64 commands;
	s64 error;
};

/**
 * struct lpns_aim - what a goal is about
 * @ns: the latency that is aimed at
 * @rarity: the score of one command that decides a percentile, such as 100 for a late one at the
 *	99th; 1 for a mean
 * @slack: at the floor, the aim is given up unless it is beaten by this score. It is positive for
 *	an aim that the operator has not asked for.
 * @gentle: the aim is a point to stay near and not a mean to keep, and a cliff may lie just beyond
 *	it. So the rate moves in small steps, and there is no debt.
 */
struct lpns_aim {
	u64 ns;
	u32 rarity;
	int slack;
	bool gentle;
};

/**
 * struct lpns_goal - the control loop for one measure
 * @rate: the highest rate that it accepts, or %LPNS_NO_RATE
 * @begun_ns: when the current step began
 * @score: the commands of the current step
 * @held: the fair queue has made a job wait in the current step
 * @trend: the mean of the recent steps' errors
 * @power: the mean of their squares
 * @debt: the errors that have yet to be made up for
 * @floor_ns: for how long @rate has been about as low as it may be
 * @floor_sum: the cost that @rate has allowed in that time, in thousandths
 * @at_floor: the commands of that time
 */
struct lpns_goal {
	u64 rate;
	u64 begun_ns;
	struct lpns_score score;
	bool held;
	s64 trend;
	u64 power;
	s64 debt;
	u64 floor_ns;
	u64 floor_sum;
	struct lpns_score at_floor;
};

/**
 * struct lpns_step - one decision of a goal
 * @score: the commands that it rests on
 * @old_rate: the goal's rate before it
 * @new_rate: the goal's rate after it
 * @unmeetable: the aim was missed at the floor, and the goal has given up its rate
 */
struct lpns_step {
	struct lpns_score score;
	u64 old_rate;
	u64 new_rate;
	bool unmeetable;
};

void lpns_goal_reset(struct lpns_goal *goal, u64 rate, u64 now_ns);
bool lpns_goal_tick(struct lpns_goal *goal, const struct lpns_aim *aim,
		    const struct lpns_queue_state *queue, struct lpns_score score,
		    struct lpns_step *step);

#endif /* LPNS_QOS_GOAL_H */
