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
 * Once in each LPNS_PERIOD_NS, the tick also counts missed targets and updates the estimates of
 * R and L_h. These estimates serve only to report the latency bound; admission does not use
 * them.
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
	*tenant = (struct lpns_governor_tenant){};
	lpns_arbiter_tenant_init(&tenant->arbiter_view, qos_set, latency);
}

u32 lpns_governor_omega(const struct lpns_governor *gov)
{
	if (gov->settings.omega == LPNS_OMEGA_AUTO)
		return lpns_feedback_omega(&gov->feedback);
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

/* Recomputes the arbiter's parameters from the settings, Ω and the numbers of active tenants. */
void lpns_governor_retune(struct lpns_governor *gov)
{
	struct lpns_arbiter *arbiter = &gov->arbiter;
	u32 omega = lpns_governor_omega(gov);

	arbiter->depth = gov->settings.depth;
	arbiter->latency_tenants = gov->active[true];
	arbiter->window = 0;
	arbiter->theta = 0;
	if (throttling(gov, LPNS_THROTTLE_WINDOW))
		arbiter->window = lpns_window(omega, arbiter->depth, gov->active[true]);
	arbiter->pacing_ns = arbiter->window ?
			     div_u64(gov->round_trip_ns * PACING_PERCENT, 100) : 0;
	if (throttling(gov, LPNS_THROTTLE_RATIO) && gov->active[false])
		arbiter->theta = lpns_theta(omega, gov->active[true], gov->active[false]);
}

/* Makes @tenant active. The caller must have updated @tenant->totals. */
void lpns_governor_add(struct lpns_governor *gov, struct lpns_governor_tenant *tenant, u64 now_ns)
{
	if (list_empty(&gov->tenants))
		gov->period_start_ns = now_ns;
	list_add_tail(&tenant->node, &gov->tenants);
	gov->active[tenant->arbiter_view.latency]++;
	tenant->at_tick = tenant->totals;
	tenant->at_period = tenant->totals;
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
	lpns_governor_retune(gov);
}

static u64 toward(u64 estimate, u64 measured)
{
	return div_u64(estimate * (SMOOTHING - 1) + measured, SMOOTHING);
}

/*
 * Ends the period for @tenant, and counts a miss if it was above its target. Returns its mean
 * latency over the period, or 0 if it had no command.
 */
static u64 close_period(struct lpns_governor_tenant *tenant)
{
	u64 commands = tenant->totals.commands - tenant->at_period.commands;
	u64 device_ns = tenant->totals.device_ns - tenant->at_period.device_ns;
	u64 mean_ns = commands ? div64_u64(device_ns, commands) : 0;

	tenant->misses += tenant->feedback_view.target_ns &&
			  mean_ns > tenant->feedback_view.target_ns;
	tenant->at_period = tenant->totals;
	return mean_ns;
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
		u64 mean_ns;

		cost += tenant->totals.cost - tenant->at_period.cost;
		mean_ns = close_period(tenant);
		if (tenant->arbiter_view.latency && mean_ns)
			least_ns = min_not_zero(least_ns,
						min_not_zero(mean_ns,
							     tenant->feedback_view.idle_ns));
	}

	iops = mul_u64_u64_div_u64(cost, NSEC_PER_SEC / LPNS_BASE_COST, elapsed_ns);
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
static struct lpns_conditions observe(struct lpns_governor *gov)
{
	const struct lpns_arbiter *arbiter = &gov->arbiter;
	struct lpns_conditions conditions = {
		.held_back = arbiter->held_back,
		.crowded = arbiter->in_flight,
		.overfull = arbiter->window && arbiter->in_flight > 1 &&
			    arbiter->used > arbiter->window + arbiter->window / 4,
		.min_omega = (gov->active[true] + 1) * LPNS_BASE_COST,
	};
	struct lpns_sample others = {};
	struct lpns_governor_tenant *tenant;

	list_for_each_entry(tenant, &gov->tenants, node) {
		struct lpns_sample sample = {
			.commands = tenant->totals.commands - tenant->at_tick.commands,
			.device_ns = tenant->totals.device_ns - tenant->at_tick.device_ns,
		};

		tenant->at_tick = tenant->totals;
		if (tenant->arbiter_view.latency) {
			lpns_feedback_add_sample(&tenant->feedback_view, &sample,
						 conditions.overfull);
		} else {
			others.commands += sample.commands;
			others.device_ns += sample.device_ns;
		}
	}
	if (others.commands) {
		u64 mean_ns = div64_u64(others.device_ns, others.commands);

		/* The estimate falls at once but rises slowly, so one stall barely counts. */
		mean_ns = min_not_zero(mean_ns, 2 * gov->round_trip_ns);
		gov->round_trip_ns = min(mean_ns, toward(gov->round_trip_ns, mean_ns));
		conditions.crowded = true;
	}
	return conditions;
}

/*
 * Runs the control loop once. Call it every LPNS_INTERVAL_NS while a latency tenant is active,
 * and at least every LPNS_PERIOD_NS while any tenant is.
 */
void lpns_governor_tick(struct lpns_governor *gov, u64 now_ns)
{
	struct lpns_conditions conditions = observe(gov);

	gov->saturated |= gov->arbiter.held_back;
	gov->arbiter.held_back = false;
	conditions.steers = gov->settings.omega == LPNS_OMEGA_AUTO &&
			    (throttling(gov, LPNS_THROTTLE_WINDOW) ||
			     throttling(gov, LPNS_THROTTLE_RATIO));
	lpns_feedback_tick(&gov->feedback, &conditions, now_ns);

	if (now_ns >= gov->period_start_ns + LPNS_PERIOD_NS) {
		end_period(gov, now_ns - gov->period_start_ns);
		gov->period_start_ns = now_ns;
	}
	lpns_governor_retune(gov);
}
