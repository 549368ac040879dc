/* SPDX-License-Identifier: GPL-2.0 */
/* Holds one kind of a latency tenant's commands to the tenant's targets, or to the default. */
#ifndef LPNS_QOS_TARGET_H
#define LPNS_QOS_TARGET_H

#include "goal.h"
#include "meter.h"

/* Percentiles are in hundredths of a percent. */
#define LPNS_PERCENTILE_ALL	10000
#define LPNS_MIN_PERCENTILE	5000
#define LPNS_DEFAULT_PERCENTILE	9900

/* An unmeetable aim is tried again after this long at the latest. */
#define LPNS_RETRY_NS		(120 * NSEC_PER_SEC)

enum lpns_statistic { LPNS_MEAN, LPNS_TAIL, LPNS_NR_STATISTICS };

/**
 * struct lpns_targets - what the operator asks for a latency tenant
 * @mean_ns: the target for its mean latency, or 0
 * @tail_ns: the latency that @percentile of its commands must stay under, or 0
 * @percentile: in hundredths of a percent
 */
struct lpns_targets {
	u64 mean_ns;
	u64 tail_ns;
	u32 percentile;
};

/**
 * struct lpns_retry - when an aim that has been found unmeetable is tried again
 * @at_ns: at this time; 0 if the aim is not unmeetable
 * @passed: or when the load that lpns does not hold has fallen below this
 */
struct lpns_retry {
	u64 at_ns;
	u64 passed;
};

/**
 * struct lpns_watch - the state for one kind of a latency tenant's commands
 * @seen: the meter's totals at the last tick
 * @scouts: the scouts that have returned since then
 * @idle_ns: the mean idle latency of the latest commands, or 0 if that is not known
 * @least_ns: the mean of the lowest latencies that commands like those have had
 * @recent_ns: a moving mean of the time that the commands spend in the device
 * @peak_ns: the highest mean of that time in a tick, which fades as commands come
 * @default_ns: the mean that default_slowdown allows, or 0 if that is not known
 * @best_ns: the mean with the fair queue at its floor, if the aim was missed there
 * @goals: the loops for the mean and for the tail
 * @retries: which of those are unmeetable
 *
 * Only the tick writes these. Other threads read @idle_ns, @least_ns and @retries without a lock.
 */
struct lpns_watch {
	struct lpns_times seen;
	struct lpns_times scouts;
	u64 idle_ns;
	u64 least_ns;
	u64 recent_ns;
	u64 peak_ns;
	u64 default_ns;
	u64 best_ns;
	struct lpns_goal goals[LPNS_NR_STATISTICS];
	struct lpns_retry retries[LPNS_NR_STATISTICS];
};

static inline u64 lpns_target_ns(const struct lpns_targets *targets, enum lpns_statistic statistic)
{
	return statistic == LPNS_MEAN ? READ_ONCE(targets->mean_ns) : READ_ONCE(targets->tail_ns);
}

static inline void lpns_retry_later(struct lpns_retry *retry, const struct lpns_queue_state *queue)
{
	WRITE_ONCE(retry->at_ns, queue->now_ns + LPNS_RETRY_NS);
	retry->passed = queue->passed / 3;
}

/* Returns whether the aim has just become worth trying again. */
static inline bool lpns_retry_tick(struct lpns_retry *retry, const struct lpns_queue_state *queue)
{
	if (!retry->at_ns || (queue->now_ns < retry->at_ns && queue->passed >= retry->passed))
		return false;
	WRITE_ONCE(retry->at_ns, 0);
	return true;
}

void lpns_watch_restart(struct lpns_watch *watch);
bool lpns_watch_holds(const struct lpns_watch *watch, const struct lpns_targets *targets,
		      enum lpns_statistic statistic);
bool lpns_watch_tick(struct lpns_watch *watch, const struct lpns_targets *targets,
		     enum lpns_statistic statistic, const struct lpns_times *times,
		     enum lpns_span span, const struct lpns_queue_state *queue,
		     struct lpns_aim *aim, struct lpns_step *step);

#endif /* LPNS_QOS_TARGET_H */
