// SPDX-License-Identifier: GPL-2.0
/*
 * The feedback looks for the largest Ω, the load allowed in the SSD, at which every latency
 * tenant meets its target. It needs no description of the SSD, because it goes by measured
 * latency alone.
 *
 * The model
 *
 * As long as the device can serve all of its commands in parallel, a larger Ω adds no latency.
 * Beyond that point commands queue, and latency grows in proportion to Ω. Call the ratio of a
 * tenant's mean latency to the latency aimed at its load. Dividing Ω by the load then reaches
 * the aim in one step from above, and approaches it gradually from below, whatever the speed of
 * the device.
 *
 * The control loop
 *
 * The governor delivers samples at each tick. Once there are enough commands to average,
 * usually after 20 to 100 ms, the feedback takes a step: it computes each tenant's load, and
 * corrects Ω by the highest, so that the tenant that is worst off decides. Ω grows only while
 * it delays some job; otherwise it would grow without bound under a light load, and fail to
 * protect anyone when the load returned.
 *
 * Measurements are noisy, so a step applies only a quarter of the correction. The gain doubles
 * while consecutive steps find the load far off on the same side, which is what a real change
 * in the tenants or in the device looks like. After a deep cut, commands that were admitted
 * under the old Ω are still in the device, so the next sample is discarded.
 *
 * Idle latency and probes
 *
 * The aim is normally just below the tenant's target. For a tenant without a target it is 1.15
 * times the idle latency, which is the latency that the tenant has with the device to itself.
 * The same aim applies if the target cannot be met, because shrinking Ω further would only
 * starve the other tenants.
 *
 * Idle latency is measured whenever the latency tenants happen to be alone. Beside busy
 * neighbours it is measured by a probe, which halves Ω for one step. If latency drops markedly,
 * commands were queueing and may still be, so the next probe follows soon. If it does not, the
 * measurement is close to the idle latency.
 */
#include <linux/math64.h>
#include <linux/minmax.h>
#include <linux/time64.h>

#include "feedback.h"

#define ONE			1000	/* loads and factors are in thousandths */

#define INITIAL_OMEGA		(10 * LPNS_BASE_COST)	/* the paper's example */
#define AIM			970	/* aim below a target, so that noise seldom exceeds it */
#define IDLE_AIM		1150	/* the aim relative to idle latency, without a target */
#define FAR_OFF			50	/* a load this far from ONE extends a streak */
#define MAX_STREAK		3	/* the gain can rise this many times */

/*
 * A step waits for STEP_COMMANDS commands of one tenant, and for at least MIN_STEP_NS. After
 * MAX_STEP_NS it makes do with the few commands that slow tenants have.
 */
#define STEP_COMMANDS		8
#define MIN_STEP_NS		(20 * NSEC_PER_MSEC)
#define MAX_STEP_NS		(100 * NSEC_PER_MSEC)

/* Once they find no more queueing, probes take at most 1/PROBE_DUTY of the time. */
#define PROBE_DUTY		32
#define MIN_PROBE_GAP_NS	NSEC_PER_SEC
/*
 * A fall to below this many thousandths is a real change, not noise. A probe that lowers
 * latency so far has found queueing, and perhaps not all of it.
 */
#define PROBE_DROP		800

void lpns_feedback_init(struct lpns_feedback *feedback)
{
	*feedback = (struct lpns_feedback){ .omega = INITIAL_OMEGA };
	INIT_LIST_HEAD(&feedback->tenants);
}

/*
 * Makes the latency tenant @tenant active. Its first sample is discarded, because those
 * commands queue behind whatever was admitted while the tenant was idle.
 */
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

/*
 * Adds one tick's @sample to the current step. Samples are discarded while the device is
 * @overfull, and afterwards up to and including the first one that has commands.
 */
void lpns_feedback_add_sample(struct lpns_feedback_tenant *tenant, const struct lpns_sample *sample,
			      bool overfull)
{
	if (overfull || tenant->stale) {
		tenant->stale = overfull || !sample->commands;
		return;
	}
	tenant->sample.commands += sample->commands;
	tenant->sample.device_ns += sample->device_ns;
}

/* Returns the Ω that is to be enforced now, in hundredths. */
u32 lpns_feedback_omega(const struct lpns_feedback *feedback)
{
	return feedback->probe_ns ? feedback->omega / 2 : feedback->omega;
}

static bool step_due(const struct lpns_feedback *feedback, u64 now_ns)
{
	/* A probe's result sets the aim for a long time, so it takes twice the sample. */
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

/* Turns the tenant's sample into its mean_ns. Returns false if the sample has no command. */
static bool take_mean(struct lpns_feedback_tenant *tenant)
{
	if (!tenant->sample.commands)
		return false;
	tenant->mean_ns = div64_u64(tenant->sample.device_ns, tenant->sample.commands) ?: 1;
	tenant->sample = (struct lpns_sample){};
	return true;
}

/*
 * Updates the idle latency from @tenant->mean_ns, which was measured with little or no
 * competition. A much lower value replaces the estimate; any other is smoothed in.
 */
static void learn_idle(struct lpns_feedback_tenant *tenant)
{
	if (!tenant->idle_ns || tenant->mean_ns < scale(tenant->idle_ns, PROBE_DROP))
		tenant->idle_ns = tenant->mean_ns;
	else
		tenant->idle_ns = (3 * tenant->idle_ns +
				   min(tenant->mean_ns, 3 * tenant->idle_ns)) / 4;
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

/* Learns each tenant's idle latency from the probe, restores Ω and schedules the next probe. */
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

/*
 * Updates each tenant's load and returns the highest. A tenant without new commands keeps its
 * load, capped at ONE, so it can stop Ω from growing but cannot cut it twice for one
 * measurement. Sets *@wants_idle if any tenant's aim depends on its idle latency.
 */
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
			tenant->load = aim_ns ? clamp_t(u64,
							div64_u64(tenant->mean_ns * ONE, aim_ns),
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

/*
 * Returns the factor by which to multiply Ω, in thousandths. Gains are in quarters of the full
 * correction, and most_over caps the excess load that one step acts on. Only the gain for
 * growth exceeds 1, because latency says little about how far Ω is too low.
 */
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

	/* If repeated cuts have not met a target, a probe shows whether it can be met at all. */
	if ((wants_idle || feedback->streak > MAX_STREAK) && now_ns >= feedback->next_probe_ns) {
		feedback->probe_ns = now_ns;
		discard_next(feedback);
	}
}

/* Notes one tick's @conditions, and takes a step or ends a probe if the samples suffice. */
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
