// SPDX-License-Identifier: GPL-2.0
/*
 * A guarantee is kept in two places: in lpns, and in the SSD.
 *
 * In lpns it is a clock for each direction. Every job that leaves the arbiter moves the clock on by
 * its turn, and a job that finds the clock behind the time is covered: the throttle does not hold
 * it. The jobs that the fair queue serves move the clock too, so a QoS set gets its guarantee or
 * its fair share, whichever is more. Nothing is set aside, so what it leaves goes to the others.
 *
 * That is not enough if the others make the SSD slow. A tenant with N commands outstanding gets
 * N / latency of them a second, whatever lpns lets through. So a tenant with a guarantee also has
 * a goal in the feedback, which aims at the latency at which its depth gives it its guarantee.
 */
#include <linux/math64.h>
#include <linux/minmax.h>
#include <linux/time64.h>

#include "guarantee.h"

/* The clock may be this far behind or ahead, and this many turns, so a stall is made up for. */
#define CATCH_UP_NS	(40 * NSEC_PER_MSEC)
#define CATCH_UP_TURNS	2

/* The sums of a demand cover about this time, and count a command as this many. */
#define DEMAND_NS	NSEC_PER_SEC
#define ONE_COMMAND	1024

/* The aim is this percentage of the latency that would just do. */
#define AIM_PERCENT	75

/*
 * Returns for how long the admitted slice of @job uses up @guarantee, or 0 if that has nothing for
 * its direction. No learned cost enters into this, so an operator can tell what a tenant is owed.
 * Flash programs every byte that is written, so @size_weight applies only to reads.
 */
u64 lpns_guarantee_turn_ns(const struct lpns_guarantee *guarantee, const struct lpns_job *job,
			   u32 size_weight, u32 kept_percent)
{
	const struct lpns_weights weights = { .size = size_weight };
	u64 rate = (u64)guarantee->iops[job->kind != LPNS_JOB_READ] * kept_percent, cost;
	u32 unit_bytes = job->kind == LPNS_JOB_DISCARD ? LPNS_DISCARD_BYTES : LPNS_BASE_COST_BYTES;

	if (!rate)
		return 0;
	if (job->kind == LPNS_JOB_READ && job->bytes)
		cost = div_u64((u64)lpns_cost(&weights, job->bytes, false) * job->slice_bytes,
			       job->bytes);
	else
		cost = ((job->slice_bytes ?: 1) - 1) / unit_bytes * LPNS_BASE_COST + LPNS_BASE_COST;
	return lpns_scale(cost, NSEC_PER_SEC / LPNS_BASE_COST * LPNS_ALL_KEPT, rate) ?: 1;
}

void lpns_guarantee_charge(struct lpns_guarantee *guarantee, bool write, u64 turn_ns, u64 now_ns)
{
	u64 slack_ns = CATCH_UP_NS + CATCH_UP_TURNS * turn_ns;
	u64 *due_ns = &guarantee->due_ns[write];

	*due_ns = clamp(*due_ns, now_ns - min(slack_ns, now_ns), now_ns + slack_ns) + turn_ns;
}

static void lpns_demand_fade(u64 *sum, u64 amount, u64 left_ns)
{
	*sum = lpns_scale(*sum, left_ns, DEMAND_NS) + amount;
}

/* Adds what the tenant has done in one @tick. */
void lpns_demand_add(struct lpns_demand *demand, const struct lpns_demand *tick)
{
	u64 left_ns = DEMAND_NS - min_t(u64, tick->elapsed_ns, DEMAND_NS);

	lpns_demand_fade(&demand->elapsed_ns, tick->elapsed_ns, left_ns);
	lpns_demand_fade(&demand->commands, tick->commands * ONE_COMMAND, left_ns);
	lpns_demand_fade(&demand->whole_ns, tick->whole_ns, left_ns);
	lpns_demand_fade(&demand->device_ns, tick->device_ns, left_ns);
	lpns_demand_fade(&demand->default_ns, tick->default_ns, left_ns);
	lpns_demand_fade(&demand->turn_ns[false], tick->turn_ns[false], left_ns);
	lpns_demand_fade(&demand->turn_ns[true], tick->turn_ns[true], left_ns);
}

/*
 * Returns the mean time in the SSD that the tenant's commands can bear, or 0 for any. A tenant that
 * mostly has nothing outstanding asks for no more than it gets. One that is too shallow for its
 * guarantee gets what default_slowdown gives a latency tenant, or it would starve its neighbours.
 */
u64 lpns_demand_aim_ns(const struct lpns_demand *demand)
{
	u64 turn_ns = max(demand->turn_ns[false], demand->turn_ns[true]);
	u64 depth_ns = lpns_scale(turn_ns, demand->whole_ns, demand->elapsed_ns ?: 1);

	if (demand->commands < ONE_COMMAND || !turn_ns)
		return 0;
	return lpns_scale(max(div_u64(max(depth_ns, demand->elapsed_ns), 100) * AIM_PERCENT,
			      demand->default_ns), ONE_COMMAND, demand->commands);
}

/* Returns the tenant's mean time in the SSD in percent of that aim, or 0 if there is none. */
u64 lpns_demand_need_percent(const struct lpns_demand *demand)
{
	u64 aim_ns = lpns_demand_aim_ns(demand);

	if (!aim_ns)
		return 0;
	return lpns_scale(lpns_scale(demand->device_ns, ONE_COMMAND, demand->commands), 100,
			  aim_ns);
}

/* Returns whether the tenant gets less than its guarantee because the SSD is slow. */
bool lpns_demand_is_starved(const struct lpns_demand *demand)
{
	u64 turn_ns = max(demand->turn_ns[false], demand->turn_ns[true]);

	return turn_ns && turn_ns < demand->elapsed_ns - demand->elapsed_ns / 64 &&
	       demand->device_ns > max(demand->default_ns, demand->elapsed_ns * AIM_PERCENT / 100);
}
