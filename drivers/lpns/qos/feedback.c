// SPDX-License-Identifier: GPL-2.0
/*
 * Up to the work that the device does in parallel, Ω costs no latency. Beyond it,
 * latency grows in proportion to Ω. So dividing Ω by latency over target lands on
 * the target in one step from above, and creeps up on it from below, at any scale.
 *
 * Measurements are noisy, so one step goes only a quarter of that way. The gain
 * doubles for as long as steps keep finding Ω far off on the same side, which is
 * what a real change of load or of the device looks like. The tenant that is worst
 * off decides, and Ω grows only while it holds somebody back.
 *
 * A tenant without a target is held to 1.15 times its idle latency, and so is one
 * whose target cannot be met: shrinking Ω further would only starve the others.
 * Idle latency is measured whenever the tenant has the device to itself, and
 * otherwise by a probe, which halves Ω for a moment.
 */
#include <linux/math64.h>
#include <linux/minmax.h>
#include <linux/time64.h>

#include "feedback.h"

#define ONE			1000	/* loads and factors are in thousandths */

#define INITIAL_OMEGA		(10 * LPNS_BASE_COST)	/* the paper's example */
#define AIM			970	/* just under a target, so that noise seldom misses it */
#define IDLE_AIM		1150
#define FAR_OFF			50
#define MAX_STREAK		3

/* A step takes enough commands to average, or else the few that a slow tenant has. */
#define STEP_COMMANDS		8
#define MIN_STEP_NS		(20 * NSEC_PER_MSEC)
#define MAX_STEP_NS		(100 * NSEC_PER_MSEC)

/* Probes take at most one part in this of the time. */
#define PROBE_DUTY		32
#define MIN_PROBE_GAP_NS	NSEC_PER_SEC
/* A probe that cuts latency below this has found a queue, and perhaps not all of it. */
#define PROBE_DROP		800

void lpns_feedback_init(struct lpns_feedback *feedback)
{
	*feedback = (struct lpns_feedback){ .omega = INITIAL_OMEGA };
	INIT_LIST_HEAD(&feedback->tenants);
}

/* Its first command meets whatever was let in while it was idle. */
void lpns_feedback_add(struct lpns_feedback *feedback, struct lpns_feedback_tenant *tenant)
{
	tenant->sample = (struct lpns_sample){};
	tenant->stale = true;
	tenant->load = 0;
	list_add_tail(&tenant->node, &feedback->tenants);
}

void lpns_feedback_remove(struct lpns_feedback_tenant *tenant)
{
	list_del(&tenant->node);
}

static u64 scale(u64 value, u32 thousandths)
{
	return div_u64(value * thousandths, ONE);
}

void lpns_feedback_set_target(struct lpns_feedback_tenant *tenant, u64 target_ns)
{
	tenant->target_ns = target_ns;
	tenant->unmeetable = false;
}

void lpns_feedback_add_sample(struct lpns_feedback_tenant *tenant, const struct lpns_sample *sample, bool overfull)
{
	if (overfull || tenant->stale) {
		tenant->stale = overfull || !sample->commands;
		return;
	}
	tenant->sample.commands += sample->commands;
	tenant->sample.device_ns += sample->device_ns;
}

u32 lpns_feedback_omega(const struct lpns_feedback *feedback)
{
	return feedback->probe_ns ? feedback->omega / 2 : feedback->omega;
}

static bool step_due(const struct lpns_feedback *feedback, u64 now_ns)
{
	/* A probe sets an aim for a long time, so it looks twice as long. */
	unsigned int times = feedback->probe_ns ? 2 : 1;
	u64 elapsed_ns = now_ns - feedback->step_ns, most = 0;
	const struct lpns_feedback_tenant *tenant;

	list_for_each_entry(tenant, &feedback->tenants, node)
		most = max(most, tenant->sample.commands);
	return (most >= times * STEP_COMMANDS && elapsed_ns >= MIN_STEP_NS) ||
	       (most && elapsed_ns >= times * MAX_STEP_NS);
}

static void discard_next(struct lpns_feedback *feedback)
{
	struct lpns_feedback_tenant *tenant;

	list_for_each_entry(tenant, &feedback->tenants, node)
		tenant->stale = true;
}

/* Returns false if it has had no command since the last step. */
static bool take_mean(struct lpns_feedback_tenant *tenant)
{
	if (!tenant->sample.commands)
		return false;
	tenant->mean_ns = div64_u64(tenant->sample.device_ns, tenant->sample.commands) ?: 1;
	tenant->sample = (struct lpns_sample){};
	return true;
}

/* @tenant->mean_ns was measured with little or nothing in its way. */
static void learn_idle(struct lpns_feedback_tenant *tenant)
{
	if (!tenant->idle_ns || tenant->mean_ns < scale(tenant->idle_ns, PROBE_DROP))
		tenant->idle_ns = tenant->mean_ns;
	else
		tenant->idle_ns = (3 * tenant->idle_ns + min(tenant->mean_ns, 3 * tenant->idle_ns)) / 4;
}

static bool follows_idle(const struct lpns_feedback_tenant *tenant)
{
	return !tenant->target_ns || tenant->unmeetable;
}

static void judge_target(struct lpns_feedback_tenant *tenant)
{
	tenant->unmeetable = tenant->target_ns &&
			    min(tenant->idle_ns, tenant->mean_ns) > scale(tenant->target_ns, AIM);
}

static void end_probe(struct lpns_feedback *feedback, u64 now_ns)
{
	u64 gap_ns = max_t(u64, (now_ns - feedback->probe_ns) * PROBE_DUTY, MIN_PROBE_GAP_NS);
	struct lpns_feedback_tenant *tenant;

	list_for_each_entry(tenant, &feedback->tenants, node) {
		u64 before_ns = tenant->mean_ns;
		bool dropped;

		if (!take_mean(tenant))
			continue;
		dropped = tenant->mean_ns < scale(before_ns, PROBE_DROP);
		learn_idle(tenant);
		if (!dropped || tenant->unmeetable)
			judge_target(tenant);
		if (dropped)
			gap_ns = min_t(u64, gap_ns, MIN_PROBE_GAP_NS);
	}
	feedback->probe_ns = 0;
	feedback->next_probe_ns = now_ns + gap_ns;
	discard_next(feedback);
}

/* The highest load. A tenant with nothing new to tell can stop growth, but not cut again. */
static u32 measure(struct lpns_feedback *feedback, bool *wants_idle)
{
	struct lpns_feedback_tenant *tenant;
	u32 worst = 0;

	list_for_each_entry(tenant, &feedback->tenants, node) {
		u64 aim_ns;

		tenant->load = min_t(u32, tenant->load, ONE);
		if (take_mean(tenant)) {
			if (!feedback->crowded) {
				learn_idle(tenant);
				judge_target(tenant);
			}
			aim_ns = follows_idle(tenant) ? scale(tenant->idle_ns, IDLE_AIM) :
						       scale(tenant->target_ns, AIM);
			tenant->load = aim_ns ? clamp_t(u64, div64_u64(tenant->mean_ns * ONE, aim_ns),
						       1, 8 * ONE) : ONE;
		}
		*wants_idle |= follows_idle(tenant);
		worst = max(worst, tenant->load);
	}
	return worst;
}

static void extend_streak(struct lpns_feedback *feedback, u32 load)
{
	if (load > ONE + FAR_OFF)
		feedback->streak = clamp(feedback->streak + 1, 1, MAX_STREAK + 1);
	else if (load < ONE - FAR_OFF && feedback->held_back)
		feedback->streak = clamp(feedback->streak - 1, -MAX_STREAK - 1, -1);
	else
		feedback->streak = 0;
}

/* The factor for Ω. Gains are in quarters; only growth, with its weak signal, goes past 1. */
static u32 correction(const struct lpns_feedback *feedback, u32 load)
{
	static const struct { u32 down_gain, most_over, up_gain; } by_streak[MAX_STREAK + 2] = {
		{ 1, 400, 1 }, { 1, 400, 1 }, { 2, 1000, 2 }, { 4, 7000, 4 }, { 4, 7000, 8 },
	};
	unsigned int streak = max(feedback->streak, -feedback->streak);

	if (load > ONE)
		return ONE * ONE / (ONE + min(load - ONE, by_streak[streak].most_over) *
				    by_streak[streak].down_gain / 4);
	if (!feedback->held_back)
		return ONE;
	return ONE + min_t(u32, (ONE * ONE / load - ONE) * by_streak[streak].up_gain / 4, ONE);
}

static void step(struct lpns_feedback *feedback, const struct lpns_conditions *conditions,
		 u64 now_ns)
{
	bool wants_idle = false;
	u32 load = measure(feedback, &wants_idle), factor;

	if (!feedback->crowded || !conditions->steers)
		return;
	extend_streak(feedback, load);
	factor = correction(feedback, load);
	feedback->omega = clamp_t(u64, scale(feedback->omega, factor), conditions->min_omega,
				  (u64)LPNS_MAX_OMEGA * LPNS_BASE_COST);
	if (factor < PROBE_DROP)
		discard_next(feedback);

	/* A target that cutting has not mended may be one that no cut will. */
	if ((wants_idle || feedback->streak > MAX_STREAK) && now_ns >= feedback->next_probe_ns) {
		feedback->probe_ns = now_ns;
		discard_next(feedback);
	}
}

void lpns_feedback_tick(struct lpns_feedback *feedback, const struct lpns_conditions *conditions,
			u64 now_ns)
{
	feedback->held_back |= conditions->held_back;
	feedback->crowded |= conditions->crowded;
	if (!step_due(feedback, now_ns))
		return;

	if (feedback->probe_ns)
		end_probe(feedback, now_ns);
	else
		step(feedback, conditions, now_ns);
	feedback->step_ns = now_ns;
	feedback->held_back = false;
	feedback->crowded = conditions->crowded;
}
