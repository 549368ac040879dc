// SPDX-License-Identifier: GPL-2.0
/* Sets guarantees. qos/admission.c decides what fits, from what sched/probe.c has measured. */
#include "../lpns.h"
#include "../sched/probe.h"
#include "guarantee.h"

static const char * const bound_words[] = {
	[LPNS_BY_SSD] = "ssd",
	[LPNS_BY_SHORTFALL] = "shortfall",
	[LPNS_BY_POOL_LIMIT] = "limits",
	[LPNS_BY_TARGET] = "target",
};

static const char * const bound_sentences[] = {
	[LPNS_BY_SSD] = "that is what the SSD can spare; \"lpnsctl calibrate --write\" may find it faster",
	[LPNS_BY_SHORTFALL] = "the SSD does not deliver the guarantees that it has",
	[LPNS_BY_POOL_LIMIT] = "the pool's limits/ allow no more",
	[LPNS_BY_TARGET] = "more would break the latency target of ",
};

/* Returns the word for what limits the room of one direction. */
const char *lpns_guarantee_bound(const struct lpns_admission *admission, bool write)
{
	return bound_words[admission->bounds[write]];
}

/* Returns the name of the tenant whose target does so, or "". */
const char *lpns_guarantee_bounding_tenant(const struct lpns_admission *admission, bool write)
{
	if (!admission->tenants[write])
		return "";
	return container_of(admission->tenants[write], struct lpns_throttle_tenant,
			    governor_view)->scheduler_view->who;
}

/* A private QoS set is named by a UUID, so a message names its tenant instead. */
static const char *lpns_guarantee_who(struct lpns_qos_set *qos_set)
{
	const struct lpns_qos_set_tenant *tenant =
		list_first_entry_or_null(&qos_set->tenants, struct lpns_qos_set_tenant, node);

	if (tenant && !strcmp(kobject_name(&qos_set->kobj), tenant->private_name))
		return lpns_who(kobj_to_dev(tenant->kobj));
	return kobject_name(&qos_set->kobj);
}

/* The caller is within a change of the throttle. */
static int lpns_guarantee_check(struct lpns_qos_set *qos_set, bool write, u32 iops)
{
	struct lpns_guarantee *guarantee = &qos_set->arbiter_view.guarantee;
	u32 wanted[] = { guarantee->iops[false], guarantee->iops[true] };
	const char *what = write ? "writes" : "reads";
	struct lpns_admission admission;

	wanted[write] = iops;
	if (lpns_admission_fits(&admission, &qos_set->throttle->gov, guarantee, wanted))
		return 0;
	admission.room.booked_iops[!write] += wanted[!write];
	return lpns_refuse(-ENOSPC, "%s: a guarantee of %u %s a second does not fit; pool %s has room for %llu, beside the %llu reads and %llu writes that it guarantees already: %s%s",
			   lpns_guarantee_who(qos_set), iops, what, qos_set->throttle->pool,
			   lpns_room_left_iops(&admission.room, write),
			   admission.room.booked_iops[false], admission.room.booked_iops[true],
			   bound_sentences[admission.bounds[write]],
			   lpns_guarantee_bounding_tenant(&admission, write));
}

int lpns_guarantee_set(struct lpns_qos_set *qos_set, bool write, u32 iops, bool force)
{
	struct lpns_throttle *throttle = qos_set->throttle;
	bool measured;
	int err;

	spin_lock_irq(&throttle->lock);
	measured = lpns_admission_is_measured(&throttle->gov);
	spin_unlock_irq(&throttle->lock);
	/* Even a guarantee that is forced is followed by others, which need room. */
	err = measured || !iops ? 0 : lpns_probe_ssd(throttle);
	if (err && !force)
		return err;

	lpns_throttle_begin_change(throttle);
	err = force ? 0 : lpns_guarantee_check(qos_set, write, iops);
	if (!err)
		WRITE_ONCE(qos_set->arbiter_view.guarantee.iops[write], iops);
	lpns_throttle_end_change(throttle);
	return err;
}

/* Returns how many more tenants fit that each have the guarantee of @qos_set and @targets. */
u32 lpns_guarantee_times(struct lpns_qos_set *qos_set, const struct lpns_targets *targets)
{
	struct lpns_throttle *throttle = qos_set->throttle;
	struct lpns_admission admission;
	u32 times = U32_MAX;

	spin_lock_irq(&throttle->lock);
	if (lpns_guarantee_is_set(&qos_set->arbiter_view.guarantee)) {
		lpns_admission_survey(&admission, &throttle->gov);
		lpns_room_spare_newcomer(&admission.room, &admission.capacity, targets);
		times = lpns_room_times(&admission.room, qos_set->arbiter_view.guarantee.iops);
	}
	spin_unlock_irq(&throttle->lock);
	return times;
}
