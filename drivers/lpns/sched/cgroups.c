// SPDX-License-Identifier: GPL-2.0
/*
 * I/O that passes neither a controller nor a block device can be held back only by its cgroup's
 * io.max, which a module cannot set. So lpnsctl copies limits from here to io.max, and reports back
 * what the cgroup has done. To the feedback that makes a remote throughput tenant, whose share is
 * found by the same loop as every other tenant's.
 *
 * Each cgroup is offered the whole of that share, in each of io.max's four limits. Several cgroups,
 * or one that both reads and writes, thus take more, and the loop lowers the rate to match.
 */
#include "../lpns.h"
#include "cgroups.h"

/* A job under a low limit can be silent for seconds between two large commands. */
#define REST_NS		(5 * NSEC_PER_SEC)

/* io.max takes no lower limit than this. */
#define MIN_LIMIT	2ULL

/* Counts @commands reads or writes, of @bytes in all, that a cgroup has sent to the SSD. */
void lpns_cgroups_report(struct lpns_cgroups *cgroups, enum lpns_job_kind kind, u64 commands,
			 u64 bytes)
{
	struct lpns_totals *totals = &cgroups->throttle_view.governor_view.totals;
	struct lpns_throttle *throttle = cgroups->throttle;
	struct lpns_job job = { .kind = kind };

	if (!commands)
		return;
	mutex_lock(&cgroups->lock);
	lpns_throttle_set_active(throttle, &cgroups->throttle_view, true, ktime_get_ns());
	mod_delayed_work(lpns_wq, &cgroups->rest, nsecs_to_jiffies(REST_NS));
	spin_lock_irq(&throttle->lock);
	job.cost = lpns_job_cost(&throttle->gov.arbiter.costs, kind,
				 min_t(u64, div64_u64(bytes, commands), U32_MAX));
	if (throttle->gov.arbiter.learning)
		lpns_arbiter_view(&cgroups->throttle_view)->done[false][lpns_part_of(&job)] +=
			commands * job.cost;
	totals->cost += commands * job.cost;
	totals->commands += commands;
	totals->traffic.commands += commands;
	if (kind == LPNS_JOB_READ)
		totals->traffic.read_bytes += bytes;
	else
		totals->traffic.written_bytes += bytes;
	spin_unlock_irq(&throttle->lock);
	mutex_unlock(&cgroups->lock);
}

/* Returns the commands or bytes a second of this @kind that one cgroup may have, or 0 for any. */
u64 lpns_cgroups_limit(struct lpns_cgroups *cgroups, enum lpns_job_kind kind,
		       enum lpns_measure measure)
{
	u32 bytes = measure == LPNS_BPS ? LPNS_MAX_TRANSFER_BYTES : LPNS_BASE_COST_BYTES;
	struct lpns_throttle *throttle = cgroups->throttle;
	u64 rate, cost, iops;

	spin_lock_irq(&throttle->lock);
	rate = lpns_governor_spare_rate(&throttle->gov, &cgroups->throttle_view.governor_view);
	cost = lpns_job_cost(&throttle->gov.arbiter.costs, kind, bytes);
	spin_unlock_irq(&throttle->lock);
	if (!rate)
		return 0;
	if (measure == LPNS_BPS)
		return max(lpns_scale(rate, bytes, cost), MIN_LIMIT * LPNS_BASE_COST_BYTES);
	iops = div64_u64(rate, cost);
	return clamp_t(u64, iops, MIN_LIMIT, U32_MAX - 1);
}

static void lpns_cgroups_rest(struct work_struct *work)
{
	struct lpns_cgroups *cgroups = container_of(work, struct lpns_cgroups, rest.work);

	mutex_lock(&cgroups->lock);
	lpns_throttle_set_active(cgroups->throttle, &cgroups->throttle_view, false, ktime_get_ns());
	mutex_unlock(&cgroups->lock);
}

/* The tenant has no jobs and no scouts, so the throttle never has to wake it. */
void lpns_cgroups_init(struct lpns_cgroups *cgroups, struct lpns_throttle *throttle)
{
	cgroups->throttle = throttle;
	mutex_init(&cgroups->lock);
	INIT_DELAYED_WORK(&cgroups->rest, lpns_cgroups_rest);
	lpns_governor_tenant_init(&cgroups->throttle_view.governor_view, &cgroups->qos_set, false);
	lpns_feedback_view(&cgroups->throttle_view)->remote = true;
}

void lpns_cgroups_exit(struct lpns_cgroups *cgroups)
{
	cancel_delayed_work_sync(&cgroups->rest);
	lpns_throttle_forget(cgroups->throttle, &cgroups->throttle_view);
	mutex_destroy(&cgroups->lock);
}
