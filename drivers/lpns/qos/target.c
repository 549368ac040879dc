// SPDX-License-Identifier: GPL-2.0
/*
 * A watch turns a tenant's targets into the aims of two goals, and its commands into their scores.
 * A target that is missed with the fair queue at its floor is unmeetable: holding the neighbours
 * back has gained all that it can. The commands are then treated as if they had no target, but are
 * allowed half as much again as they took at the floor.
 */
#include <linux/math64.h>
#include <linux/minmax.h>
#include <linux/time64.h>

#include "target.h"

/* Goals aim a little below the targets, in percent of the mean and of the late commands. */
#define MEAN_AIM_PERCENT	97
#define LATE_AIM_PERCENT	92
/* The default rests on the idle latency, which is known only to a few percent. */
#define DEFAULT_AIM_PERCENT	95

/* The last few percent above the idle latency would cost the neighbours nearly everything. */
#define NEAR_IDLE_PERCENT	102

void lpns_watch_restart(struct lpns_watch *watch)
{
	enum lpns_statistic statistic;

	watch->best_ns = 0;
	for (statistic = 0; statistic < LPNS_NR_STATISTICS; statistic++) {
		WRITE_ONCE(watch->retries[statistic].at_ns, 0);
		lpns_goal_reset(&watch->goals[statistic], LPNS_NO_RATE, 0);
	}
}

/* Returns whether the tenant has this target, and it is not known to be unmeetable. */
bool lpns_watch_holds(const struct lpns_watch *watch, const struct lpns_targets *targets,
		      enum lpns_statistic statistic)
{
	u64 target_ns = lpns_target_ns(targets, statistic);

	return target_ns && target_ns >= READ_ONCE(watch->least_ns) &&
	       !READ_ONCE(watch->retries[statistic].at_ns);
}

/* Returns an aim of 0 ns if the goal has nothing to hold. */
static struct lpns_aim lpns_watch_aim(const struct lpns_watch *watch,
				      const struct lpns_targets *targets,
				      enum lpns_statistic statistic)
{
	bool tail = lpns_watch_holds(watch, targets, LPNS_TAIL);
	struct lpns_aim aim = { .rarity = 1 };

	if (statistic == LPNS_TAIL) {
		aim.ns = tail ? targets->tail_ns : 0;
		aim.rarity = LPNS_PERCENTILE_ALL / (LPNS_PERCENTILE_ALL - targets->percentile);
	} else if (lpns_watch_holds(watch, targets, LPNS_MEAN)) {
		aim.ns = div_u64(max(targets->mean_ns * MEAN_AIM_PERCENT,
				     watch->idle_ns * NEAR_IDLE_PERCENT), 100);
		aim.slack = -DIV_ROUND_UP(LPNS_SCORE_ONE * (100 - MEAN_AIM_PERCENT), 100);
	} else if (!tail && watch->default_ns) {
		aim.ns = max(watch->default_ns * DEFAULT_AIM_PERCENT / 100, watch->best_ns * 3 / 2);
		aim.slack = LPNS_SCORE_ONE / 4;
	}
	return aim;
}

/* Notes that @aim was missed at the floor, by commands with this @score. */
static void lpns_watch_give_up(struct lpns_watch *watch, enum lpns_statistic statistic,
			       const struct lpns_aim *aim, const struct lpns_queue_state *queue,
			       struct lpns_score score)
{
	u64 full = score.commands * LPNS_SCORE_ONE;
	struct lpns_retry *retry = &watch->retries[statistic];

	if (statistic == LPNS_MEAN)
		watch->best_ns = min_t(u64, lpns_scale(aim->ns, full + score.error, full),
				       LPNS_RETRY_NS);
	if (!retry->at_ns)
		lpns_retry_later(retry, queue);
}

/*
 * Gives one goal the @times of a tick, of which the @span counts, and the scouts. Returns whether
 * the goal has taken a step, which @aim and @step then describe.
 */
bool lpns_watch_tick(struct lpns_watch *watch, const struct lpns_targets *targets,
		     enum lpns_statistic statistic, const struct lpns_times *times,
		     enum lpns_span span, const struct lpns_queue_state *queue,
		     struct lpns_aim *aim, struct lpns_step *step)
{
	struct lpns_score score = { .commands = times->commands + watch->scouts.commands };
	struct lpns_goal *goal = &watch->goals[statistic];

	if (lpns_retry_tick(&watch->retries[statistic], queue) && statistic == LPNS_MEAN)
		watch->best_ns = 0;
	*aim = lpns_watch_aim(watch, targets, statistic);
	if (!aim->ns) {
		lpns_goal_reset(goal, LPNS_NO_RATE, queue->now_ns);
		return false;
	}

	if (statistic == LPNS_MEAN)
		score.error = lpns_scale(times->ns[span] + watch->scouts.ns[span], LPNS_SCORE_ONE,
					 aim->ns);
	else
		score.error = lpns_scale(times->late[span] + watch->scouts.late[span],
					 LPNS_SCORE_ONE * LPNS_PERCENTILE_ALL * 100,
					 (LPNS_PERCENTILE_ALL - targets->percentile) *
					 LATE_AIM_PERCENT);
	score.error -= score.commands * LPNS_SCORE_ONE;
	if (!lpns_goal_tick(goal, aim, queue, score, step))
		return false;
	if (step->unmeetable)
		lpns_watch_give_up(watch, statistic, aim, queue, step->score);
	return true;
}
