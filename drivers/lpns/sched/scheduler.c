// SPDX-License-Identifier: GPL-2.0
/*
 * Bindings are worked out again every period while any queue is active, and at
 * once when a queue wakes or a setting changes.
 *
 * Switching is only a store to vq->hwq. Each command keeps the hardware queue that
 * it was given, and its port polls wherever it has commands in flight, so the old
 * queue drains while the new one fills.
 */
#include <linux/slab.h>
#include <lpns/trace.h>

#include "../lpns.h"
#include "scheduler.h"

static void rebind(struct lpns_scheduler *sched)
{
	struct lpns_binding *binding;

	lockdep_assert_held(&sched->lock);

	sched->layout = lpns_lay_out(sched->usable, sched->exclusive, sched->shared);
	lpns_bind(&sched->layout, &sched->active);
	list_for_each_entry(binding, &sched->active, node) {
		struct lpns_vq *vq = to_lpns_vq(binding);

		if (vq->hwq == binding->hwq)
			continue;
		WRITE_ONCE(vq->hwq, binding->hwq);
		trace_lpns_bind(vq->tenant->uuid, vq->id, lpns_hwq_qid(sched, binding->hwq),
				lpns_role_names[binding->role], binding->weight);
	}
}

static void put_to_sleep(struct lpns_vq *vq)
{
	lpns_binding_idle(&vq->binding);
	WRITE_ONCE(vq->hwq, LPNS_HWQ_ASLEEP);
	/* The next round counts afresh, if the tenant has any queue left. */
	vq->tenant->binding_view.active = 0;
	vq->tenant->binding_view.owned = 0;
}

u8 lpns_scheduler_wake(struct lpns_scheduler *sched, struct lpns_vq *vq, u64 now_ns)
{
	u8 hwq;

	spin_lock(&sched->lock);
	vq->woke_ns = now_ns;
	lpns_detector_read(&vq->detector, &vq->seen);
	lpns_binding_wake(&vq->binding, &sched->active);
	rebind(sched);
	hwq = vq->hwq;
	spin_unlock(&sched->lock);

	queue_delayed_work(lpns_wq, &sched->period, nsecs_to_jiffies(LPNS_PERIOD_NS));
	return hwq;
}

static void weigh_all(struct lpns_scheduler *sched, u64 now_ns)
{
	struct lpns_binding *binding, *next;

	list_for_each_entry_safe(binding, next, &sched->active, node) {
		struct lpns_vq *vq = to_lpns_vq(binding);
		struct lpns_counts counts;

		lpns_detector_read(&vq->detector, &counts);
		lpns_weigh(binding, &vq->seen, &counts);
		vq->seen = counts;
		if (!lpns_counts_active(&counts, now_ns) && now_ns > vq->woke_ns + LPNS_ACTIVE_NS)
			put_to_sleep(vq);
	}
}

/* A reset of the SSD and CPU hotplug both change which queues there are. */
static void update(struct lpns_scheduler *sched, bool end_of_period)
{
	struct lpns_binding *binding;
	enum lpns_hwq_lack lack;
	bool scanned;
	u64 usable;

	mutex_lock(&sched->scan_lock);
	scanned = lpns_hwqs_scan(&sched->hwqs, sched->ssd, sched->preferred_cpus, &usable, &lack);

	spin_lock(&sched->lock);
	if (scanned) {
		sched->usable = usable;
		sched->lack = lack;
	}
	if (end_of_period)
		weigh_all(sched, ktime_get_ns());
	rebind(sched);
	if (end_of_period && !list_empty(&sched->active)) {
		list_for_each_entry(binding, &sched->active, node)
			lpns_isolation_log(sched, to_lpns_vq(binding)->tenant);
		queue_delayed_work(lpns_wq, &sched->period, nsecs_to_jiffies(LPNS_PERIOD_NS));
	}
	spin_unlock(&sched->lock);
	mutex_unlock(&sched->scan_lock);
}

static void period_work(struct work_struct *work)
{
	update(container_of(work, struct lpns_scheduler, period.work), true);
}

void lpns_scheduler_refresh(struct lpns_scheduler *sched)
{
	update(sched, false);
}

static int make_vq(struct lpns_scheduler_tenant *tenant)
{
	struct lpns_vq *vq = kzalloc(sizeof(*vq), GFP_KERNEL);

	if (!vq)
		return -ENOMEM;
	vq->id = tenant->nr_vqs + 1;
	vq->tenant = tenant;
	vq->hwq = LPNS_HWQ_ASLEEP;
	vq->last_hwq = LPNS_HWQ_ASLEEP;
	lpns_binding_init(&vq->binding, &tenant->binding_view);
	tenant->vqs[tenant->nr_vqs] = vq;
	/* Statistics are read with no lock; they pair this with an acquire. */
	smp_store_release(&tenant->nr_vqs, vq->id);
	return 0;
}

/* The controller is being opened with @nr_vqs I/O queues. */
int lpns_scheduler_join(struct lpns_scheduler *sched, struct lpns_scheduler_tenant *tenant,
			unsigned int nr_vqs)
{
	while (tenant->nr_vqs < nr_vqs)
		if (make_vq(tenant))
			return -ENOMEM;

	lpns_scheduler_refresh(sched);
	spin_lock(&sched->lock);
	tenant->logged = 0;
	lpns_isolation_log(sched, tenant);
	spin_unlock(&sched->lock);
	return 0;
}

/* Its poller has let go of it. */
void lpns_scheduler_leave(struct lpns_scheduler *sched, struct lpns_scheduler_tenant *tenant)
{
	unsigned int i;

	spin_lock(&sched->lock);
	for (i = 0; i < tenant->nr_vqs; i++)
		put_to_sleep(tenant->vqs[i]);
	rebind(sched);
	spin_unlock(&sched->lock);
}

void lpns_scheduler_tenant_counts(const struct lpns_scheduler_tenant *tenant, struct lpns_counts *sum)
{
	/* Pairs with the release in make_vq(). */
	unsigned int i = smp_load_acquire(&tenant->nr_vqs);
	struct lpns_counts counts;

	*sum = (struct lpns_counts){};
	while (i--) {
		lpns_detector_read(&tenant->vqs[i]->detector, &counts);
		lpns_counts_add(sum, &counts);
	}
}

void lpns_scheduler_tenant_free(struct lpns_scheduler_tenant *tenant)
{
	while (tenant->nr_vqs)
		kfree(tenant->vqs[--tenant->nr_vqs]);
}

int lpns_scheduler_init(struct lpns_scheduler *sched, const char *pool, struct block_device *ssd,
			const struct cpumask *preferred_cpus)
{
	int err = lpns_hwqs_init(&sched->hwqs);

	if (err)
		return err;
	sched->pool = pool;
	sched->ssd = ssd;
	sched->preferred_cpus = preferred_cpus;
	sched->lack = LPNS_HWQ_NO_POLL_QUEUES;
	mutex_init(&sched->scan_lock);
	spin_lock_init(&sched->lock);
	INIT_LIST_HEAD(&sched->active);
	INIT_DELAYED_WORK(&sched->period, period_work);
	lpns_scheduler_refresh(sched);
	return 0;
}

void lpns_scheduler_exit(struct lpns_scheduler *sched)
{
	cancel_delayed_work_sync(&sched->period);
	mutex_destroy(&sched->scan_lock);
	lpns_hwqs_exit(&sched->hwqs);
}
