// SPDX-License-Identifier: GPL-2.0
/*
 * The feedback finds the largest load at which every latency tenant still gets what it asks for.
 *
 * Steps
 *
 * Every 20 to 100 ms, each of a tenant's goals says by how much the load of the others should
 * change (goal.c), and the one that allows the least decides. The load grows only while the limit
 * on it holds somebody back.
 *
 * Learning costs
 *
 * A change is made where the load is. If the window has been full of small reads, Ω changes. If it
 * has been full of writes, the factor on a write's cost changes instead, and likewise for large
 * reads, discards and flushes. So each kind of command comes to cost what it does to the latency
 * tenants, and Ω is still right when the neighbours change their mix. This is what holds a target
 * on flash, where a write completes at once and its work stays in the device: the write's cost
 * rises until the arbiter's pacing leaves the device the time for that work.
 *
 * Idle latency
 *
 * A tenant without a target is held to 1.15 times its idle latency. So is one whose target cannot
 * be met, since cutting further would only starve the others. Idle latency is measured whenever
 * the tenant has the device to itself, and otherwise by a probe, which holds all other work back
 * for a moment. A probe runs when an idle latency is unknown, when cutting does not seem to help,
 * and at growing intervals for as long as some tenant's aim depends on it. The others would have
 * to wait too long for a tenant that is neither busy nor scouted, so for such a tenant the lowest
 * latency seen has to do.
 */
#include <linux/bitops.h>
#include <linux/math64.h>
#include <linux/minmax.h>
#include <linux/time64.h>

#include "feedback.h"

/* @room is kept this much finer than Ω, so that small changes of a small Ω are not lost. */
#define ROOM_SCALE		1024
/* With one latency tenant this makes Ω 10, the LPNS paper's example. */
#define INITIAL_ROOM		(9ULL * LPNS_BASE_COST * ROOM_SCALE)
#define MAX_ROOM		((u64)LPNS_MAX_OMEGA * LPNS_BASE_COST * ROOM_SCALE)

#define MAX_FACTOR		(1024 * LPNS_FACTOR_ONE)

/* Aim this far under a target, in percent of the way down to the idle latency. */
#define MARGIN_PERCENT		4
/* A target that is not this far above the idle latency, in percent, cannot be met. */
#define MIN_HEADROOM_PERCENT	103
#define IDLE_AIM_PERCENT	115

/* A step waits for enough commands to average, or else takes the few that a slow tenant has. */
#define STEP_COMMANDS		8
#define MIN_STEP_NS		(20 * NSEC_PER_MSEC)
#define MAX_STEP_NS		(100 * NSEC_PER_MSEC)

#define MIN_PROBE_GAP_NS	NSEC_PER_SEC
#define MAX_PROBE_GAP_NS	(32 * NSEC_PER_SEC)
#define MAX_PROBE_NS		(400 * NSEC_PER_MSEC)
/* A tenant is busy if its commands follow one another within this time. */
#define BUSY_GAP_NS		(25 * NSEC_PER_MSEC)
#define MAX_PROBE_ROUNDS	3
/* A latency that falls below this percentage of the one before was, or still is, in a queue. */
#define DROP_PERCENT		80
/* After the load has been cut to about a third, a probe checks that the target can be met. */
#define SUSPICIOUS_CUT		LPNS_CHANGE_ONE

/* A tail is judged once its percentile would have let about this many commands be late. */
#define TAIL_EVIDENCE		8

/* No device does a write faster than a read. The other kinds can be all but free. */
static const u32 min_factors[LPNS_NR_JOB_KINDS] = {
	[LPNS_JOB_READ]		= LPNS_FACTOR_ONE / 64,
	[LPNS_JOB_WRITE]	= LPNS_FACTOR_ONE,
	[LPNS_JOB_DISCARD]	= LPNS_FACTOR_ONE / 64,
	[LPNS_JOB_FLUSH]	= LPNS_FACTOR_ONE / 4,
};

static u64 percent_of(u64 value, u32 percent)
{
	return div_u64(value * percent, 100);
}

void lpns_feedback_init(struct lpns_feedback *feedback)
{
	unsigned int kind;

	*feedback = (struct lpns_feedback){ .room = INITIAL_ROOM };
	INIT_LIST_HEAD(&feedback->tenants);
	for (kind = 0; kind < LPNS_NR_JOB_KINDS; kind++)
		feedback->factors[kind] = LPNS_FACTOR_ONE;
}

static void restart_goals(struct lpns_feedback_tenant *tenant)
{
	tenant->mean = (struct lpns_goal){};
	tenant->tail = (struct lpns_goal){};
}

/* The tenant's first command meets whatever was let in while it was idle, so it does not count. */
void lpns_feedback_add(struct lpns_feedback *feedback, struct lpns_feedback_tenant *tenant)
{
	tenant->sample = (struct lpns_sample){};
	tenant->stale = true;
	tenant->scouted = false;
	tenant->probed = true;
	restart_goals(tenant);
	list_add_tail(&tenant->node, &feedback->tenants);
}

void lpns_feedback_remove(struct lpns_feedback_tenant *tenant)
{
	list_del(&tenant->node);
}

void lpns_feedback_set_targets(struct lpns_feedback_tenant *tenant,
			       const struct lpns_targets *targets)
{
	WRITE_ONCE(tenant->targets.mean_ns, targets->mean_ns);
	WRITE_ONCE(tenant->targets.tail_ns, targets->tail_ns);
	WRITE_ONCE(tenant->targets.percentile, targets->percentile);
	WRITE_ONCE(tenant->mean_unmeetable, false);
	WRITE_ONCE(tenant->tail_unmeetable, false);
	tenant->idle = (struct lpns_sample){};
	restart_goals(tenant);
}

static void add(struct lpns_sample *sum, const struct lpns_sample *sample)
{
	sum->commands += sample->commands;
	sum->bytes += sample->bytes;
	sum->device_ns += sample->device_ns;
	sum->latency_ns += sample->latency_ns;
	sum->late += sample->late;
	sum->late_in_device += sample->late_in_device;
}

/* @overfull says that the device still holds work that was let in under a higher limit. */
void lpns_feedback_add_sample(struct lpns_feedback_tenant *tenant, const struct lpns_sample *sample,
			      bool overfull)
{
	if (overfull || tenant->stale)
		tenant->stale = overfull || !sample->commands;
	else
		add(&tenant->sample, sample);
}

/* Returns the part of Ω that is not the latency tenants' own, in hundredths. It is never 0. */
u32 lpns_feedback_room(const struct lpns_feedback *feedback)
{
	return feedback->room / ROOM_SCALE;
}

static u64 mean_target_ns(const struct lpns_feedback_tenant *tenant)
{
	return tenant->mean_unmeetable ? 0 : tenant->targets.mean_ns;
}

static u64 tail_target_ns(const struct lpns_feedback_tenant *tenant)
{
	return tenant->tail_unmeetable ? 0 : tenant->targets.tail_ns;
}

/* Returns the lower of the tenant's targets that can be met, or 0 if it has none. */
u64 lpns_feedback_target_ns(const struct lpns_feedback_tenant *tenant)
{
	return min_not_zero(mean_target_ns(tenant), tail_target_ns(tenant));
}

/* Returns the mean latency that the tenant is steered to, or 0 if none is known. */
u64 lpns_feedback_aim_ns(const struct lpns_feedback_tenant *tenant)
{
	u64 target_ns = mean_target_ns(tenant), idle_ns = lpns_feedback_idle_ns(tenant);

	if (target_ns)
		return target_ns - percent_of(target_ns - min(idle_ns, target_ns), MARGIN_PERCENT);
	if (tail_target_ns(tenant) && !tenant->targets.mean_ns)
		return 0;
	return percent_of(idle_ns, IDLE_AIM_PERCENT);
}

static bool follows_idle(const struct lpns_feedback_tenant *tenant)
{
	return !lpns_feedback_has_targets(tenant) || tenant->mean_unmeetable ||
	       tenant->tail_unmeetable;
}

static bool step_due(const struct lpns_feedback *feedback, u64 now_ns)
{
	u64 elapsed_ns = now_ns - feedback->step_ns, most = 0;
	const struct lpns_feedback_tenant *tenant;

	list_for_each_entry(tenant, &feedback->tenants, node)
		most = max(most, tenant->sample.commands);
	return (most >= STEP_COMMANDS && elapsed_ns >= MIN_STEP_NS) ||
	       (most && elapsed_ns >= MAX_STEP_NS);
}

static void discard_next(struct lpns_feedback *feedback)
{
	struct lpns_feedback_tenant *tenant;

	list_for_each_entry(tenant, &feedback->tenants, node)
		tenant->stale = true;
}

/* Moves the tenant's commands since the last step to @sample. Returns false if it has had none. */
static bool take_sample(struct lpns_feedback_tenant *tenant, struct lpns_sample *sample, u64 now_ns)
{
	u64 blocks;

	*sample = tenant->sample;
	tenant->sample = (struct lpns_sample){};
	if (!sample->commands)
		return false;
	tenant->busy = now_ns - tenant->sampled_ns <
		       sample->latency_ns + sample->commands * BUSY_GAP_NS;
	tenant->sampled_ns = now_ns;
	/* Waiting for the window is not the device's doing, and a cut would only add to it. */
	if (!tenant->unrestrained && !tenant->tail_unmeetable)
		sample->late = sample->late_in_device;
	blocks = div64_u64(sample->bytes, sample->commands * LPNS_BASE_COST_BYTES);
	tenant->size_class = min(fls64(blocks | 1) - 1, LPNS_SIZE_CLASSES - 1);
	tenant->device_ns = div64_u64(sample->device_ns, sample->commands) ?: 1;
	return true;
}

/* A few late commands prove nothing, so this adds samples up until they are enough. */
static void judge_tail(struct lpns_feedback_tenant *tenant, const struct lpns_sample *sample)
{
	u32 may_be_late = LPNS_PERCENTILE_ALL - tenant->targets.percentile;
	struct lpns_sample *idle = &tenant->idle;

	add(idle, sample);
	if (idle->late < TAIL_EVIDENCE &&
	    idle->commands * may_be_late < TAIL_EVIDENCE * LPNS_PERCENTILE_ALL)
		return;
	WRITE_ONCE(tenant->tail_unmeetable,
		   idle->late * LPNS_PERCENTILE_ALL > idle->commands * may_be_late);
	*idle = (struct lpns_sample){};
}

/* The commands in @sample had nothing in their way. Returns whether the estimate moved far. */
static bool learn_idle(struct lpns_feedback_tenant *tenant, const struct lpns_sample *sample)
{
	u64 *idle_ns = &tenant->idle_ns[tenant->size_class], before_ns = *idle_ns;
	u64 latency_ns;

	if (!before_ns || tenant->device_ns < percent_of(before_ns, DROP_PERCENT))
		*idle_ns = tenant->device_ns;
	else
		*idle_ns = (3 * before_ns + min(tenant->device_ns, 3 * before_ns)) / 4;

	/* The tenant's own rate limit can make it miss its target too. */
	latency_ns = min(*idle_ns, tenant->device_ns);
	if (tenant->unrestrained || tenant->mean_unmeetable)
		latency_ns += div64_u64(sample->latency_ns - sample->device_ns, sample->commands);
	WRITE_ONCE(tenant->mean_unmeetable, tenant->targets.mean_ns &&
		   percent_of(latency_ns, MIN_HEADROOM_PERCENT) > tenant->targets.mean_ns);
	if (tenant->targets.tail_ns)
		judge_tail(tenant, sample);
	return min(before_ns, tenant->device_ns) <
	       percent_of(max(before_ns, tenant->device_ns), DROP_PERCENT);
}

static void end_probe(struct lpns_feedback *feedback, bool surprised, u64 now_ns)
{
	struct lpns_probe *probe = &feedback->probe;

	*probe = (struct lpns_probe){
		.end_ns = now_ns,
		.gap_ns = clamp_t(u64, surprised ? 0 : 2 * probe->gap_ns, MIN_PROBE_GAP_NS,
				  MAX_PROBE_GAP_NS),
	};
	discard_next(feedback);
}

/* Flash goes on with its writes after they have ended, so measure until latency stops falling. */
static void continue_probe(struct lpns_feedback *feedback, u64 now_ns)
{
	bool last_round = ++feedback->probe.rounds == MAX_PROBE_ROUNDS, surprised = false;
	struct lpns_feedback_tenant *tenant;
	bool falling = false;

	list_for_each_entry(tenant, &feedback->tenants, node) {
		u64 before_ns = tenant->device_ns;
		u8 class_before = tenant->size_class;
		struct lpns_sample sample;

		if (!take_sample(tenant, &sample, now_ns))
			continue;
		tenant->probed = true;
		if (!last_round && tenant->device_ns < percent_of(before_ns, DROP_PERCENT) &&
		    (!lpns_feedback_idle_ns(tenant) ||
		     percent_of(tenant->device_ns, DROP_PERCENT) > lpns_feedback_idle_ns(tenant))) {
			falling = true;
			continue;
		}
		surprised |= learn_idle(tenant, &sample);
		/* A mix of sizes near the edge of a class must not call for probe after probe. */
		if (!tenant->idle_ns[class_before])
			tenant->idle_ns[class_before] = lpns_feedback_idle_ns(tenant);
	}
	if (!falling)
		end_probe(feedback, surprised, now_ns);
}

/* Brings the next routine probe forward, because idle latencies may have fallen. */
void lpns_feedback_probe_soon(struct lpns_feedback *feedback)
{
	feedback->probe.gap_ns = MIN_PROBE_GAP_NS;
}

static void start_probe(struct lpns_feedback *feedback, u64 now_ns)
{
	struct lpns_feedback_tenant *tenant;

	feedback->probe.start_ns = now_ns;
	list_for_each_entry(tenant, &feedback->tenants, node)
		tenant->probed = false;
	discard_next(feedback);
}

/* A tenant that was missing from one probe is not waited for again for a long time. */
static bool can_be_probed(const struct lpns_feedback *feedback,
			  const struct lpns_feedback_tenant *tenant, u64 now_ns)
{
	return (tenant->busy || tenant->scouted) &&
	       (tenant->probed || now_ns - feedback->probe.end_ns >= MAX_PROBE_GAP_NS);
}

static bool probe_due(const struct lpns_feedback *feedback, u64 now_ns)
{
	const struct lpns_probe *probe = &feedback->probe;
	const struct lpns_feedback_tenant *tenant;
	u64 since_ns = now_ns - probe->end_ns;
	bool routine = since_ns >= probe->gap_ns;

	if (probe->end_ns && since_ns < MIN_PROBE_GAP_NS / 2)
		return false;
	list_for_each_entry(tenant, &feedback->tenants, node) {
		if (!can_be_probed(feedback, tenant, now_ns))
			continue;
		if (probe->cut > SUSPICIOUS_CUT || !lpns_feedback_idle_ns(tenant) ||
		    (routine && (feedback->at_floor || follows_idle(tenant))))
			return true;
	}
	return false;
}

/* With the others as slow as they may be, the device is as idle as it will get. */
static void guess_idle(const struct lpns_feedback *feedback, struct lpns_feedback_tenant *tenant,
		       const struct lpns_sample *sample)
{
	u64 *idle_ns = &tenant->idle_ns[tenant->size_class];

	if (feedback->at_floor || feedback->room == ROOM_SCALE)
		learn_idle(tenant, sample);
	else
		*idle_ns = min_not_zero(*idle_ns, tenant->device_ns);
}

/*
 * A tenant whose commands wait for the window would only wait longer if the window were cut. So
 * for such a tenant, and for one that is steered by its idle latency, only the time in the device
 * counts.
 */
static void measure(struct lpns_feedback *feedback, struct lpns_feedback_tenant *tenant, u64 now_ns)
{
	struct lpns_sample sample;
	u64 aim_ns, mean_ns;

	if (!take_sample(tenant, &sample, now_ns))
		return;
	if (!feedback->crowded)
		learn_idle(tenant, &sample);
	else if (!can_be_probed(feedback, tenant, now_ns))
		guess_idle(feedback, tenant, &sample);

	aim_ns = lpns_feedback_aim_ns(tenant);
	mean_ns = tenant->unrestrained && mean_target_ns(tenant) ?
		  div64_u64(sample.latency_ns, sample.commands) : tenant->device_ns;
	if (aim_ns)
		lpns_goal_mean(&tenant->mean, sample.commands, mean_ns, aim_ns,
			       feedback->held_back);
	if (tail_target_ns(tenant))
		lpns_goal_tail(&tenant->tail, sample.commands, sample.late,
			       tenant->targets.percentile, feedback->held_back);
}

/* A tenant with nothing new to tell allows only its slack, and so can stop growth but not cut. */
static s64 allowed_change(const struct lpns_feedback_tenant *tenant)
{
	if (!tail_target_ns(tenant))
		return lpns_goal_allows(&tenant->mean);
	if (!tenant->targets.mean_ns)
		return lpns_goal_allows(&tenant->tail);
	return min(lpns_goal_allows(&tenant->mean), lpns_goal_allows(&tenant->tail));
}

/*
 * Changes each factor by @change times its share of the spending, which changes the load by the
 * square of that share. Returns the part of @change that is left for Ω.
 */
static s64 change_factors(struct lpns_feedback *feedback, s64 change)
{
	const struct lpns_spending *spending = &feedback->spending;
	u64 total = spending->base;
	s64 left = change;
	unsigned int kind;

	for (kind = 0; kind < LPNS_NR_JOB_KINDS; kind++)
		total += spending->by_factor[kind];
	for (kind = 0; total && kind < LPNS_NR_JOB_KINDS; kind++) {
		s64 share = mul_u64_u64_div_u64(spending->by_factor[kind], LPNS_CHANGE_ONE, total);
		s64 own = change * share / LPNS_CHANGE_ONE;
		u32 *factor = &feedback->factors[kind];

		if (*factor == (change > 0 ? min_factors[kind] : MAX_FACTOR))
			continue;
		*factor = clamp_t(u64, lpns_apply_change(*factor, -own), min_factors[kind],
				  MAX_FACTOR);
		left -= own * share / LPNS_CHANGE_ONE;
	}
	return left;
}

static void change_load(struct lpns_feedback *feedback, s64 change, bool by_ratio)
{
	u64 min_room = by_ratio ? LPNS_BASE_COST * ROOM_SCALE : ROOM_SCALE;

	feedback->probe.cut = max_t(s64, feedback->probe.cut - change, 0);
	if (change < -LPNS_CHANGE_ONE / 2)
		discard_next(feedback);
	if (!by_ratio)
		change = change_factors(feedback, change);
	feedback->room = clamp_t(u64, lpns_apply_change(feedback->room, change), min_room,
				 MAX_ROOM);
	feedback->at_floor |= feedback->room == min_room;
}

static void step(struct lpns_feedback *feedback, const struct lpns_conditions *conditions,
		 u64 now_ns)
{
	s64 change = feedback->held_back ? LPNS_CHANGE_ONE : 0;
	bool steers = conditions->steers && feedback->crowded;
	struct lpns_feedback_tenant *tenant;

	list_for_each_entry(tenant, &feedback->tenants, node) {
		measure(feedback, tenant, now_ns);
		change = min(change, allowed_change(tenant));
	}
	if (!steers || (change < 0 && feedback->at_floor))
		change = 0;
	list_for_each_entry(tenant, &feedback->tenants, node) {
		lpns_goal_settle(&tenant->mean, change);
		lpns_goal_settle(&tenant->tail, change);
	}
	if (!steers)
		return;

	change_load(feedback, change, conditions->by_ratio);
	if (probe_due(feedback, now_ns))
		start_probe(feedback, now_ns);
}

/* A step may see no job at all of a slowly paced writer, so older spending fades only slowly. */
static void add_spending(struct lpns_spending *sum, const struct lpns_spending *spending)
{
	u64 total = spending->base;
	unsigned int kind;

	for (kind = 0; kind < LPNS_NR_JOB_KINDS; kind++)
		total += spending->by_factor[kind];
	if (!total)
		return;
	sum->base = sum->base / 2 + spending->base;
	for (kind = 0; kind < LPNS_NR_JOB_KINDS; kind++)
		sum->by_factor[kind] = sum->by_factor[kind] / 2 + spending->by_factor[kind];
}

void lpns_feedback_tick(struct lpns_feedback *feedback, const struct lpns_conditions *conditions,
			u64 now_ns)
{
	const struct lpns_probe *probe = &feedback->probe;

	feedback->held_back |= conditions->held_back;
	feedback->at_floor |= conditions->at_floor;
	feedback->crowded |= conditions->crowded;
	add_spending(&feedback->spending, &conditions->spending);

	/* The others must not wait for a tenant that has stopped sending commands. */
	if (probe->start_ns && (!conditions->steers || now_ns - probe->start_ns > MAX_PROBE_NS))
		end_probe(feedback, false, now_ns);
	else if (!step_due(feedback, now_ns))
		return;
	else if (probe->start_ns)
		continue_probe(feedback, now_ns);
	else
		step(feedback, conditions, now_ns);
	feedback->step_ns = now_ns;
	feedback->held_back = false;
	feedback->at_floor = false;
	feedback->crowded = conditions->crowded;
}
