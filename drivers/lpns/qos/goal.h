/* SPDX-License-Identifier: GPL-2.0 */
/* Turning a latency tenant's measurements into a change of the load that others may put on it. */
#ifndef LPNS_QOS_GOAL_H
#define LPNS_QOS_GOAL_H

#include <linux/types.h>

/*
 * A change of load is the natural logarithm of the factor on it, in units of this. Changes then
 * add up, and errors that cancel on average leave the load where it is.
 */
#define LPNS_CHANGE_ONE		65536

/* Percentiles are in hundredths of a percent. */
#define LPNS_PERCENTILE_ALL	10000

/**
 * struct lpns_goal - the control loop for one thing that a tenant asks for; start it zeroed
 * @change: the change that the latest measurement calls for
 * @slack: how much more load this goal would allow than there is, because another goal allows less
 * @streak: the number of measurements in a row that were far from the goal on one side; positive
 *	if they missed it
 * @usual_commands: an average of the number of commands in a measurement
 * @last_error: the previous measurement's relative error, in units of %LPNS_CHANGE_ONE
 * @noise: an average of how much that error varies from one measurement to the next
 * @due_late: of a tail, the number of late commands that were allowed since the last one that was
 *	late, in units of %LPNS_CHANGE_ONE
 * @overdue: of a tail, the number of late commands that recently went well beyond those allowed, in
 *	the same units
 */
struct lpns_goal {
	s64 change;
	s64 slack;
	int streak;
	u64 usual_commands;
	s64 last_error;
	s64 noise;
	s64 due_late;
	s64 overdue;
};

/* Each of these sets @goal->change. @commands is not 0. @limited says that the load was limited. */
void lpns_goal_mean(struct lpns_goal *goal, u64 commands, u64 mean_ns, u64 aim_ns, bool limited);
void lpns_goal_tail(struct lpns_goal *goal, u64 commands, u64 late, u32 percentile, bool limited);

void lpns_goal_settle(struct lpns_goal *goal, s64 applied);
u64 lpns_apply_change(u64 value, s64 change);

/* Returns the largest change of load that @goal accepts. */
static inline s64 lpns_goal_allows(const struct lpns_goal *goal)
{
	return goal->change + goal->slack;
}

#endif /* LPNS_QOS_GOAL_H */
