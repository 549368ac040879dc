// SPDX-License-Identifier: GPL-2.0
/*
 * The governor turns the operator's settings and the tenants' measurements into the parameters
 * of the arbiter, which admits commands to the SSD.
 *
 * The model
 *
 * The SSD is taken to be a first-in first-out server that does R 4 KiB reads a second and adds
 * a base latency L_h to each. One number, Ω, says how much load may be in it: with a depth of d
 * commands for each latency tenant, the device holds at most the cost of d·Ω such reads, and no
 * command takes longer than d·Ω/R + L_h. A small Ω gives low latency, and a large one gives
 * high throughput. The operator either fixes Ω or leaves it to feedback.c.
 *
 * lpns_governor_retune() converts Ω into the arbiter's window, or into θ under the ratio rule.
 * It sets neither unless a latency tenant is active together with at least one other tenant,
 * because there is otherwise nobody to protect. The result depends on the number of active
 * tenants, so it is computed again whenever one comes or goes.
 *
 * The control loop
 *
 * Before each tick, the caller updates every active tenant's totals. The tick takes the
 * difference from the previous one. The latency tenants' samples go to the feedback, along with
 * what the arbiter saw: whether other commands were in the device, and whether Ω delayed any.
 * The throughput tenants' samples give the round-trip time, over which the window is paced. The
 * feedback may then change Ω, and the arbiter follows.
 *
 * A tenant that sends a command a second gives the feedback nothing to steer by. For such a tenant
 * the governor orders scouts: reads of lpns's own that repeat one of the tenant's, and whose
 * latency counts as if it were the tenant's.
 *
 * Once in each LPNS_PERIOD_NS, the tick also counts missed targets and updates the estimates of
 * R and L_h. These estimates serve only to report the latency bound; admission does not use
 * them.
 *
 * The host's own I/O
 *
 * The host's commands cannot be held back, so the throughput tenants make room for them. Under a
 * fixed Ω, what the host has in the device is taken out of the window. The feedback needs no such
 * help, since it sees what that load does to the latency tenants.
 */
#include <linux/math64.h>
#include <linux/minmax.h>

#include "detector.h"
#include "governor.h"

/* A smoothed estimate moves 1/SMOOTHING of the way toward each measurement. */
#define SMOOTHING	8

/*
 * A window's worth of jobs is paced over this percentage of a round trip. It is below 100 so
 * that the window, and not the pace, limits throughput.
 */
#define PACING_PERCENT	80

/* Scouts go this many idle latencies apart, so that they take little of the device. */
#define SCOUT_SPACING	25

/* Targets within this percentage of one another count as equally tight. */
#define TIE_PERCENT	110

void lpns_governor_init(struct lpns_governor *gov)
{
	*gov = (struct lpns_governor){
		.settings = { .omega = LPNS_OMEGA_AUTO, .depth = 1, .weights = { 100, 100 } },
	};
	lpns_arbiter_init(&gov->arbiter);
	lpns_feedback_init(&gov->feedback);
	INIT_LIST_HEAD(&gov->tenants);
}

void lpns_governor_tenant_init(struct lpns_governor_tenant *tenant,
			       struct lpns_arbiter_qos_set *qos_set, bool latency)
{
	*tenant = (struct lpns_governor_tenant){
		.feedback_view.targets.percentile = LPNS_DEFAULT_PERCENTILE,
	};
	lpns_arbiter_tenant_init(&tenant->arbiter_view, qos_set, latency);
}

u32 lpns_governor_omega(const struct lpns_governor *gov)
{
	if (gov->settings.omega == LPNS_OMEGA_AUTO)
		return lpns_feedback_room(&gov->feedback) +
		       max(gov->active[true], 1U) * LPNS_BASE_COST;
	return gov->settings.omega * LPNS_BASE_COST;
}

u64 lpns_governor_service_iops(const struct lpns_governor *gov)
{
	return gov->settings.service_iops ?: gov->service_iops;
}

u64 lpns_governor_service_latency_ns(const struct lpns_governor *gov)
{
	return gov->settings.service_latency_ns ?: gov->service_latency_ns;
}

static bool is_learning(const struct lpns_governor *gov)
{
	return gov->settings.omega == LPNS_OMEGA_AUTO && gov->settings.rule == LPNS_THROTTLE_WINDOW;
}

struct lpns_weights lpns_governor_weights(const struct lpns_governor *gov)
{
	struct lpns_weights weights = gov->settings.weights;
	const u32 *factors = gov->feedback.factors;

	if (is_learning(gov)) {
		weights.size = (u64)weights.size * factors[LPNS_JOB_READ] / LPNS_FACTOR_ONE;
		weights.write = (u64)weights.write * factors[LPNS_JOB_WRITE] / LPNS_FACTOR_ONE;
	}
	return weights;
}

u64 lpns_governor_bound_ns(const struct lpns_governor *gov)
{
	u64 iops = lpns_governor_service_iops(gov), base_ns = lpns_governor_service_latency_ns(gov);
	u32 omega = lpns_governor_omega(gov);

	if (gov->settings.rule == LPNS_THROTTLE_OFF || !omega || !iops || !base_ns)
		return 0;
	return lpns_bound_ns(omega, gov->settings.depth, iops, base_ns);
}

/* Returns true if @rule is in force and a latency tenant has another tenant to compete with. */
static bool throttling(const struct lpns_governor *gov, enum lpns_throttle_rule rule)
{
	return gov->settings.rule == rule && gov->settings.omega && gov->active[true] &&
	       gov->active[true] + gov->active[false] > 1;
}

static bool feedback_steers(const struct lpns_governor *gov)
{
	return gov->settings.omega == LPNS_OMEGA_AUTO &&
	       (throttling(gov, LPNS_THROTTLE_WINDOW) || throttling(gov, LPNS_THROTTLE_RATIO));
}

/* A probe gives a target that could not be met another chance, so there it counts too. */
static u64 target_in_force_ns(const struct lpns_governor *gov,
			      const struct lpns_feedback_tenant *tenant)
{
	if (gov->feedback.probe.start_ns)
		return min_not_zero(tenant->targets.mean_ns, tenant->targets.tail_ns);
	return lpns_feedback_target_ns(tenant);
}

/*
 * A target covers the time that a command waits in lpns, so the tenant with the tightest one does
 * not wait at all. It can hurt no other latency tenant without missing its own target first.
 */
static void free_the_tightest(struct lpns_governor *gov)
{
	struct lpns_governor_tenant *tenant;
	u64 tightest_ns = 0;
	bool any_target = false;

	list_for_each_entry(tenant, &gov->feedback.tenants, feedback_view.node)
		tightest_ns = min_not_zero(tightest_ns,
					   target_in_force_ns(gov, &tenant->feedback_view) ?:
					   lpns_feedback_aim_ns(&tenant->feedback_view));
	list_for_each_entry(tenant, &gov->feedback.tenants, feedback_view.node) {
		u64 target_ns = target_in_force_ns(gov, &tenant->feedback_view);
		bool unrestrained = is_learning(gov) && target_ns &&
				    target_ns * 100 <= tightest_ns * TIE_PERCENT;

		tenant->feedback_view.unrestrained = unrestrained;
		WRITE_ONCE(tenant->arbiter_view.unrestrained, unrestrained);
		any_target |= is_learning(gov) && target_ns;
	}
	WRITE_ONCE(gov->arbiter.writes_need_room, any_target);
}

/* A write to flash has a round trip of almost nothing, which says nothing about its work. */
static u64 pacing_ns(const struct lpns_governor *gov)
{
	const struct lpns_feedback_tenant *tenant;
	u64 least_ns = 0;

	if (is_learning(gov))
		list_for_each_entry(tenant, &gov->feedback.tenants, node)
			least_ns = min_not_zero(least_ns, lpns_feedback_idle_ns(tenant));
	return div_u64(max(gov->round_trip_ns, least_ns) * PACING_PERCENT, 100);
}

static void set_costs(struct lpns_governor *gov)
{
	struct lpns_cost_model *costs = &gov->arbiter.costs;
	unsigned int kind;

	WRITE_ONCE(costs->weights.size, gov->settings.weights.size);
	WRITE_ONCE(costs->weights.write, gov->settings.weights.write);
	for (kind = 0; kind < LPNS_NR_JOB_KINDS; kind++)
		WRITE_ONCE(costs->factors[kind],
			   is_learning(gov) ? gov->feedback.factors[kind] : LPNS_FACTOR_ONE);
}

/* By Little's law, the cost in the device is its rate times the time that it stays there. */
static u64 host_cost(const struct lpns_governor *gov)
{
	if (!gov->arbiter.window || is_learning(gov))
		return 0;
	return mul_u64_u64_div_u64(gov->host_load.iops, gov->round_trip_ns,
				   NSEC_PER_SEC / LPNS_BASE_COST);
}

/* Recomputes the arbiter's parameters from the settings, Ω and the numbers of active tenants. */
void lpns_governor_retune(struct lpns_governor *gov)
{
	struct lpns_arbiter *arbiter = &gov->arbiter;
	u32 omega = lpns_governor_omega(gov);

	WRITE_ONCE(arbiter->depth, gov->settings.depth);
	WRITE_ONCE(arbiter->latency_tenants, gov->active[true]);
	set_costs(gov);
	free_the_tightest(gov);
	arbiter->learning = is_learning(gov);
	arbiter->probing = feedback_steers(gov) && gov->feedback.probe.start_ns;
	arbiter->window = 0;
	arbiter->theta = 0;
	if (throttling(gov, LPNS_THROTTLE_WINDOW))
		arbiter->window = lpns_window(omega, arbiter->depth, gov->active[true]);
	arbiter->pacing_ns = arbiter->window ? pacing_ns(gov) : 0;
	lpns_arbiter_set_host_cost(arbiter, host_cost(gov));
	if (throttling(gov, LPNS_THROTTLE_RATIO) && gov->active[false])
		arbiter->theta = lpns_theta(omega, gov->active[true], gov->active[false]);
}

/*
 * Returns whether @tenant should stay active for LPNS_LINGER_NS after its last command. If the
 * others were let loose in between, a quiet tenant's every command would meet a full device.
 */
bool lpns_governor_lingers(const struct lpns_governor *gov,
			   const struct lpns_governor_tenant *tenant)
{
	return is_learning(gov) && lpns_feedback_has_targets(&tenant->feedback_view);
}

/* Returns whether to send a scout for @tenant now. Ask after each tick, unless one is out. */
bool lpns_governor_order_scout(const struct lpns_governor *gov, struct lpns_governor_tenant *tenant,
			       u64 now_ns)
{
	const struct lpns_feedback_tenant *feedback_view = &tenant->feedback_view;
	u64 spacing_ns = SCOUT_SPACING * lpns_feedback_idle_ns(feedback_view);
	u64 gap_ns = max(tenant->gap_ns, now_ns - tenant->heard_ns);

	if (!lpns_governor_lingers(gov, tenant) || !feedback_steers(gov) ||
	    gap_ns < 3 * max_t(u64, spacing_ns, LPNS_INTERVAL_NS))
		return false;
	if (!gov->arbiter.probing && now_ns - tenant->scout_ns < spacing_ns)
		return false;
	tenant->scout_ns = now_ns;
	return true;
}

void lpns_governor_scout_returned(struct lpns_governor *gov, struct lpns_governor_tenant *tenant,
				  u32 bytes, u64 latency_ns)
{
	u64 tail_ns = tenant->feedback_view.targets.tail_ns;
	const struct lpns_sample sample = {
		.commands = 1,
		.bytes = bytes,
		.device_ns = latency_ns,
		.latency_ns = latency_ns,
		.late = tail_ns && latency_ns > tail_ns,
		.late_in_device = tail_ns && latency_ns > tail_ns,
	};

	lpns_feedback_add_sample(&tenant->feedback_view, &sample, false);
	tenant->feedback_view.scouted = true;
	gov->host_load.tenants.commands++;
	gov->host_load.tenants.read_bytes += bytes;
}

/* Makes @tenant active. The caller must have updated its totals, and the SSD's if it is first. */
void lpns_governor_add(struct lpns_governor *gov, struct lpns_governor_tenant *tenant, u64 now_ns)
{
	if (list_empty(&gov->tenants)) {
		gov->period_start_ns = now_ns;
		lpns_host_load_restart(&gov->host_load);
	}
	list_add_tail(&tenant->node, &gov->tenants);
	gov->active[tenant->arbiter_view.latency]++;
	tenant->at_tick = tenant->totals;
	tenant->at_period = tenant->totals;
	tenant->heard_ns = now_ns;
	if (tenant->arbiter_view.latency)
		lpns_feedback_add(&gov->feedback, &tenant->feedback_view);
	lpns_governor_retune(gov);
}

void lpns_governor_remove(struct lpns_governor *gov, struct lpns_governor_tenant *tenant)
{
	list_del(&tenant->node);
	gov->active[tenant->arbiter_view.latency]--;
	if (tenant->arbiter_view.latency)
		lpns_feedback_remove(&tenant->feedback_view);
	if (list_empty(&gov->tenants))
		lpns_host_load_restart(&gov->host_load);
	lpns_governor_retune(gov);
}

static u64 toward(u64 estimate, u64 measured)
{
	return div_u64(estimate * (SMOOTHING - 1) + measured, SMOOTHING);
}

static struct lpns_sample since(const struct lpns_totals *before, const struct lpns_totals *now)
{
	return (struct lpns_sample){
		.commands = now->sample.commands - before->sample.commands,
		.bytes = now->sample.bytes - before->sample.bytes,
		.device_ns = now->sample.device_ns - before->sample.device_ns,
		.latency_ns = now->sample.latency_ns - before->sample.latency_ns,
		.late = now->sample.late - before->sample.late,
		.late_in_device = now->sample.late_in_device - before->sample.late_in_device,
	};
}

/*
 * Ends the period for @tenant, and counts the targets that it missed. Returns its mean time in
 * the device over the period, or 0 if it had no command.
 */
static u64 close_period(struct lpns_governor_tenant *tenant)
{
	const struct lpns_targets *targets = &tenant->feedback_view.targets;
	struct lpns_sample sample = since(&tenant->at_period, &tenant->totals);

	tenant->at_period = tenant->totals;
	if (!sample.commands)
		return 0;
	if (targets->mean_ns && sample.latency_ns > targets->mean_ns * sample.commands)
		WRITE_ONCE(tenant->misses, tenant->misses + 1);
	if (sample.late * LPNS_PERCENTILE_ALL >
	    sample.commands * (LPNS_PERCENTILE_ALL - targets->percentile))
		WRITE_ONCE(tenant->tail_misses, tenant->tail_misses + 1);
	return div64_u64(sample.device_ns, sample.commands);
}

/* An idle latency that was measured beside the host's I/O is too high once that has eased. */
static void estimate_host_load(struct lpns_governor *gov, u64 elapsed_ns)
{
	const struct lpns_weights weights = lpns_governor_weights(gov);
	u64 before = gov->host_load.iops;

	lpns_host_load_end_period(&gov->host_load, &weights, elapsed_ns);
	if (gov->host_load.iops < before / 2)
		lpns_feedback_probe_soon(&gov->feedback);
}

/*
 * Updates the estimates. R is the highest rate that the device has delivered. It falls only in
 * periods in which Ω delayed a job, since a low rate otherwise shows only low demand. L_h is
 * the lowest latency that a latency tenant has seen. It rises only while no throughput tenant
 * is active, since a higher latency may otherwise be due to queueing.
 */
static void end_period(struct lpns_governor *gov, u64 elapsed_ns)
{
	u64 cost = 0, least_ns = 0, iops;
	struct lpns_governor_tenant *tenant;

	list_for_each_entry(tenant, &gov->tenants, node) {
		u64 idle_ns = lpns_feedback_idle_ns(&tenant->feedback_view), mean_ns;

		cost += tenant->totals.cost - tenant->at_period.cost;
		mean_ns = close_period(tenant);
		if (tenant->arbiter_view.latency && mean_ns)
			least_ns = min_not_zero(least_ns, min_not_zero(mean_ns, idle_ns));
	}

	estimate_host_load(gov, elapsed_ns);
	iops = mul_u64_u64_div_u64(cost, NSEC_PER_SEC / LPNS_BASE_COST, elapsed_ns) +
	       gov->host_load.iops;
	if (iops > gov->service_iops)
		gov->service_iops = iops;
	else if (gov->saturated)
		gov->service_iops = toward(gov->service_iops, iops);
	gov->saturated = false;

	if (least_ns && (!gov->service_latency_ns || least_ns < gov->service_latency_ns))
		gov->service_latency_ns = least_ns;
	else if (least_ns && !gov->active[false])
		gov->service_latency_ns = toward(gov->service_latency_ns, least_ns);
}

/*
 * Gives the latency tenants' samples since the last tick to the feedback, updates the
 * round-trip time, and returns the conditions under which the samples were taken.
 */
static struct lpns_conditions observe(struct lpns_governor *gov, u64 now_ns)
{
	const struct lpns_arbiter *arbiter = &gov->arbiter;
	struct lpns_conditions conditions = {
		.steers = feedback_steers(gov),
		.by_ratio = gov->settings.rule == LPNS_THROTTLE_RATIO,
		.held_back = arbiter->held_back,
		.at_floor = arbiter->at_floor,
		/* Work can be left in the device between two commands that the pace has let in. */
		.crowded = arbiter->in_flight || (arbiter->pacing_ns && arbiter->paced_ns > now_ns),
		.spending = arbiter->spending,
	};
	/* The device still holds what was let in before a cut, or before a probe began. */
	bool overfull = arbiter->probing ? arbiter->in_flight :
			arbiter->window && arbiter->in_flight > 1 &&
			arbiter->used > arbiter->window + arbiter->window / 4;
	struct lpns_governor_tenant *tenant;
	u64 slices = 0, device_ns = 0;

	list_for_each_entry(tenant, &gov->tenants, node) {
		u64 written_bytes = tenant->totals.written_bytes - tenant->at_tick.written_bytes;
		u64 own_slices = tenant->totals.slices - tenant->at_tick.slices;
		struct lpns_sample sample = since(&tenant->at_tick, &tenant->totals);

		gov->host_load.tenants.commands += own_slices;
		gov->host_load.tenants.read_bytes += sample.bytes - written_bytes;
		gov->host_load.tenants.written_bytes += written_bytes;
		if (tenant->arbiter_view.latency) {
			lpns_feedback_add_sample(&tenant->feedback_view, &sample, overfull);
		} else {
			slices += own_slices;
			device_ns += sample.device_ns;
		}
		if (sample.commands) {
			tenant->gap_ns = now_ns - tenant->heard_ns;
			tenant->heard_ns = now_ns;
		}
		tenant->at_tick = tenant->totals;
	}
	if (slices) {
		u64 mean_ns = div64_u64(device_ns, slices);

		/* The estimate falls at once but rises slowly, so one stall barely counts. */
		mean_ns = min_not_zero(mean_ns, 2 * gov->round_trip_ns);
		gov->round_trip_ns = min(mean_ns, toward(gov->round_trip_ns, mean_ns));
		conditions.crowded = true;
	}
	return conditions;
}

/* Returns whether a tick at @now_ns will end a period, and so needs the SSD's totals. */
bool lpns_governor_period_is_over(const struct lpns_governor *gov, u64 now_ns)
{
	return now_ns >= gov->period_start_ns + LPNS_PERIOD_NS;
}

/*
 * Runs the control loop once. Call it every LPNS_INTERVAL_NS while a latency tenant is active,
 * and at least every LPNS_PERIOD_NS while any tenant is.
 */
void lpns_governor_tick(struct lpns_governor *gov, u64 now_ns)
{
	struct lpns_conditions conditions = observe(gov, now_ns);

	gov->saturated |= gov->arbiter.held_back && !gov->arbiter.probing;
	gov->arbiter.held_back = false;
	gov->arbiter.at_floor = false;
	gov->arbiter.spending = (struct lpns_spending){};
	lpns_feedback_tick(&gov->feedback, &conditions, now_ns);

	if (lpns_governor_period_is_over(gov, now_ns)) {
		end_period(gov, now_ns - gov->period_start_ns);
		gov->period_start_ns = now_ns;
	}
	lpns_governor_retune(gov);
}
