// SPDX-License-Identifier: GPL-2.0
/*
 * What an SSD can do is known from up to three sources. The operator's settings, which "lpnsctl
 * calibrate" measures, count first. Otherwise a probe has measured its reads, and its writes are
 * taken to be as slow as on slow flash. Those two figures are then moved into the range that the
 * feedback's model allows, which narrows as the SSD is used.
 */
#include <linux/math64.h>
#include <linux/minmax.h>

#include "admission.h"

/* Until it is known, a write is taken to cost as much as this many reads. */
#define ASSUMED_WRITE_READS	16

/* Flash spreads a large command over its dies in pages of about this size. */
#define PAGE_BYTES		(16U << 10)
#define MAX_SPREAD		16U

/* A flush that has taken longer than this many idle reads has waited for more than one program. */
#define MAX_FLUSH_READS		16

#define for_each_member(tenant, gov)	list_for_each_entry(tenant, &(gov)->members, member_node)

static void lpns_admission_measure(struct lpns_capacity *capacity, const struct lpns_governor *gov)
{
	const struct lpns_throttle_settings *settings = &gov->settings;
	const struct lpns_model *model = &gov->feedback.model;
	u32 write_cost = lpns_job_cost(&gov->arbiter.costs, LPNS_JOB_WRITE, LPNS_BASE_COST_BYTES);
	u64 reads = settings->service_iops ?:
		    lpns_model_believe(model, LPNS_BASE_PART, LPNS_BASE_COST, gov->probe.iops);

	capacity->iops[false] = reads;
	if (settings->write_weight != 100)
		capacity->iops[true] = div_u64(reads * 100, settings->write_weight);
	else
		capacity->iops[true] = lpns_model_believe(model, LPNS_JOB_WRITE, write_cost,
							  div_u64(reads, ASSUMED_WRITE_READS));
	capacity->read_ns = model->fit_idle_ns ? model->idle_ns :
			    settings->service_latency_ns ?: gov->probe.latency_ns;
	capacity->write_delay_ns = lpns_model_write_delay_ns(model, capacity->read_ns,
							     capacity->iops[true]);
}

/* Adds up the guarantees, and the load beyond them that the throttle would not hold back. */
static void lpns_admission_count(struct lpns_admission *admission, struct lpns_governor *gov)
{
	u64 *taken = admission->capacity.taken_iops, *booked = admission->room.booked_iops;
	struct lpns_governor_tenant *tenant;
	unsigned int write;

	gov->surveys++;
	/* The estimate of the host's load has its writes in it, at the weight in force. */
	taken[true] = gov->host_load.iops ? gov->host_load.written_blocks : 0;
	taken[false] = gov->host_load.iops -
		       min(gov->host_load.iops,
			   div_u64(taken[true] * lpns_governor_weights(gov).write, 100));
	for_each_member(tenant, gov) {
		const struct lpns_feedback_tenant *view = &tenant->feedback_view;
		struct lpns_guarantee *guarantee = &view->arbiter_view.qos_set->guarantee;
		bool first = guarantee->counted_in != gov->surveys;

		guarantee->counted_in = gov->surveys;
		for (write = 0; write < 2; write++) {
			u64 own = first ? guarantee->iops[write] : 0;
			u64 usual = lpns_governor_usual_iops(tenant, write);

			booked[write] += own;
			if (lpns_feedback_is_modest(view))
				taken[write] += usual - min(usual, own);
		}
	}
}

static void lpns_admission_lower(struct lpns_admission *admission, bool write, u64 iops,
				 enum lpns_bound bound)
{
	if (iops >= admission->room.most_iops[write])
		return;
	admission->room.most_iops[write] = iops;
	admission->bounds[write] = bound;
}

/* The lower priorities get their turns at a limit too, so a fifth of it is left for them. */
static void lpns_admission_obey(struct lpns_admission *admission, const struct lpns_bucket *pair,
				bool write)
{
	const u64 *taken = admission->capacity.taken_iops;
	u64 iops = div_u64(lpns_pair_rate(pair) * 4, 5);

	if (lpns_pair_rate(pair))
		lpns_admission_lower(admission, write, iops - min(iops, taken[false] + taken[true]),
				     LPNS_BY_POOL_LIMIT);
}

/* Returns false if no target stands for this @kind of the tenant's commands. */
static bool lpns_admission_target(struct lpns_standing_target *target,
				  const struct lpns_capacity *capacity,
				  const struct lpns_governor_tenant *tenant,
				  enum lpns_timed_kind kind)
{
	const struct lpns_feedback_tenant *view = &tenant->feedback_view;
	const struct lpns_watch *watch = &view->watches[kind];
	u64 bytes = kind == LPNS_TIMED_READS ? tenant->totals.traffic.read_bytes :
					       tenant->totals.traffic.written_bytes;

	/* A tenant that has read nothing yet is taken to read 4 KiB at a time. */
	if (!lpns_feedback_is_modest(view) || (!watch->seen.commands && kind != LPNS_TIMED_READS))
		return false;
	*target = (struct lpns_standing_target){
		.targets = view->targets,
		.idle_ns = watch->idle_ns ?: kind == LPNS_TIMED_READS ? capacity->read_ns : 0,
		.spread = kind == LPNS_TIMED_FLUSHES ? MAX_SPREAD / 2 :
			  clamp_t(u64, div64_u64(bytes / PAGE_BYTES, watch->seen.commands ?: 1), 1,
				  MAX_SPREAD),
		.flush_ns = kind != LPNS_TIMED_FLUSHES ? 0 :
			    clamp(watch->peak_ns, 2ULL, MAX_FLUSH_READS * capacity->read_ns + 2),
		.holds = watch->seen.commands,
	};
	if (!lpns_watch_holds(watch, &view->targets, LPNS_MEAN) ||
	    target->targets.mean_ns < target->idle_ns)
		target->targets.mean_ns = 0;
	if (!lpns_watch_holds(watch, &view->targets, LPNS_TAIL) ||
	    target->targets.tail_ns < target->idle_ns)
		target->targets.tail_ns = 0;
	return target->targets.mean_ns || target->targets.tail_ns;
}

static void lpns_admission_spare_targets(struct lpns_admission *admission,
					 const struct lpns_governor *gov, bool write)
{
	const struct lpns_governor_tenant *tenant;
	struct lpns_standing_target target;
	enum lpns_timed_kind kind;

	for_each_member(tenant, gov) {
		for (kind = 0; kind < LPNS_NR_TIMED; kind++) {
			if (lpns_admission_target(&target, &admission->capacity, tenant, kind) &&
			    lpns_room_spare_target(&admission->room, write, &admission->capacity,
						   &target)) {
				admission->bounds[write] = LPNS_BY_TARGET;
				admission->tenants[write] = tenant;
			}
		}
	}
}

/* Fills @admission from the present state of the pool. */
void lpns_admission_survey(struct lpns_admission *admission, struct lpns_governor *gov)
{
	u32 kept = gov->feedback.kept_percent;
	unsigned int write;

	*admission = (struct lpns_admission){};
	lpns_admission_count(admission, gov);
	if (!lpns_admission_is_measured(gov))
		return;
	lpns_admission_measure(&admission->capacity, gov);
	for (write = 0; write < 2; write++) {
		admission->room.most_iops[write] = lpns_room_of_ssd(&admission->capacity, write);
		if (kept < LPNS_ALL_KEPT)
			lpns_admission_lower(admission, write,
					     div_u64(admission->room.booked_iops[write] * kept,
						     LPNS_ALL_KEPT), LPNS_BY_SHORTFALL);
		lpns_admission_obey(admission, gov->arbiter.limits[write], write);
		lpns_admission_obey(admission, gov->arbiter.limits[LPNS_TOTAL], write);
		lpns_admission_spare_targets(admission, gov, write);
	}
}

/*
 * Returns whether @guarantee may be set to @iops. Lowering one always may. This leaves a survey in
 * @admission whose booked rates are those of the other QoS sets.
 */
bool lpns_admission_fits(struct lpns_admission *admission, struct lpns_governor *gov,
			 const struct lpns_guarantee *guarantee, const u32 *iops)
{
	unsigned int write;

	lpns_admission_survey(admission, gov);
	for (write = 0; write < 2; write++) {
		u64 *booked = &admission->room.booked_iops[write];

		/* A QoS set without tenants only holds settings for later, so it must fit alone. */
		*booked -= guarantee->counted_in == gov->surveys ? guarantee->iops[write] : *booked;
	}
	return (iops[false] <= guarantee->iops[false] && iops[true] <= guarantee->iops[true]) ||
	       lpns_room_times(&admission->room, iops);
}
