// SPDX-License-Identifier: GPL-2.0
/*
 * The scheduler decides which of the SSD's hardware queues each virtual queue uses. The rules
 * are in qos/binding.c; this file holds their lock and runs them every period while any queue
 * is active, and at once when a queue wakes or a setting changes.
 *
 * To switch a virtual queue, the scheduler only stores a new value in vq->hwq. The poller reads
 * it for each bio that it sends, and polls every hardware queue on which it has bios in flight,
 * so the old queue drains while the new one fills.
 */
#include <linux/slab.h>
#include <lpns/trace.h>

#include "../lpns.h"
#include "scheduler.h"

/* Works out all bindings again, and publishes those that changed to the pollers. */
static void scheduler_rebind(struct lpns_scheduler *sched)
{
	struct lpns_binding *binding;

	lockdep_assert_held(&sched->lock);

	sched->layout = lpns_lay_out(sched->usable, sched->near, sched->settings.exclusive,
				     sched->settings.shared);
	lpns_bind(&sched->layout, &sched->active);
	list_for_each_entry(binding, &sched->active, node) {
		struct lpns_vq *vq = to_lpns_vq(binding);

		if (vq->hwq == binding->hwq)
			continue;
		WRITE_ONCE(vq->hwq, binding->hwq);
		trace_lpns_bind(vq->tenant->name, vq->id, lpns_hwq_qid(sched, binding->hwq),
				lpns_role_names[binding->role], binding->weight);
	}
}

static void put_to_sleep(struct lpns_vq *vq)
{
	lpns_binding_idle(&vq->binding);
	WRITE_ONCE(vq->hwq, LPNS_HWQ_ASLEEP);
	/* lpns_bind() counts these again, but only if the tenant still has an active queue. */
	vq->tenant->binding_view.active = 0;
	vq->tenant->binding_view.owned = 0;
}

/* Makes the idle queue @vq active and returns its hardware queue. Its poller calls this. */
u8 lpns_scheduler_wake(struct lpns_scheduler *sched, struct lpns_vq *vq, u64 now_ns)
{
	u8 hwq;

	spin_lock(&sched->lock);
	vq->woke_ns = now_ns;
	lpns_detector_read(&vq->detector, &vq->seen);
	lpns_binding_wake(&vq->binding, &sched->active);
	scheduler_rebind(sched);
	hwq = vq->hwq;
	spin_unlock(&sched->lock);

	queue_delayed_work(lpns_wq, &sched->period, nsecs_to_jiffies(LPNS_PERIOD_NS));
	return hwq;
}

/* Updates each active queue's weight for the period that has ended, and retires idle queues. */
static void weigh_all(struct lpns_scheduler *sched, u64 now_ns)
{
	struct lpns_binding *binding, *next;

	list_for_each_entry_safe(binding, next, &sched->active, node) {
		struct lpns_vq *vq = to_lpns_vq(binding);
		struct lpns_counts counts;

		lpns_detector_read(&vq->detector, &counts);
		lpns_weigh(binding, &vq->seen, &counts);
		lpns_poller_note_use(vq->tenant->poller_view, vq->hwq,
				     counts.commands - vq->seen.commands);
		vq->seen = counts;
		if (!lpns_counts_active(&counts, now_ns) && now_ns > vq->woke_ns + LPNS_ACTIVE_NS)
			put_to_sleep(vq);
	}
}

/*
 * Scans the SSD's queues and binds again. The scan is repeated every time, because a reset of
 * the SSD and CPU hotplug both change which queues there are.
 */
static void scheduler_update(struct lpns_scheduler *sched, bool end_of_period)
{
	struct lpns_binding *binding;
	struct lpns_hwq_scan scan;
	bool scanned;

	mutex_lock(&sched->scan_lock);
	lpns_poller_group_cpus(sched->pollers, sched->poller_cpus);
	scanned = lpns_hwqs_scan(&sched->hwqs, sched->ssd, sched->poller_cpus, &scan);

	spin_lock(&sched->lock);
	if (scanned) {
		sched->usable = scan.usable;
		sched->near = scan.near;
		sched->lack = scan.lack;
	}
	if (end_of_period)
		weigh_all(sched, ktime_get_ns());
	scheduler_rebind(sched);
	if (end_of_period && !list_empty(&sched->active)) {
		list_for_each_entry(binding, &sched->active, node)
			lpns_isolation_log(sched, to_lpns_vq(binding)->tenant);
		queue_delayed_work(lpns_wq, &sched->period, nsecs_to_jiffies(LPNS_PERIOD_NS));
	}
	spin_unlock(&sched->lock);
	if (end_of_period)
		lpns_poller_group_steer(sched->pollers, sched->hwqs.of_cpu);
	mutex_unlock(&sched->scan_lock);
}

static void period_work(struct work_struct *work)
{
	scheduler_update(container_of(work, struct lpns_scheduler, period.work), true);
}

/* Brings the layout and the bindings up to date with the settings and with the SSD's queues. */
void lpns_scheduler_refresh(struct lpns_scheduler *sched)
{
	scheduler_update(sched, false);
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
	/* Readers of statistics take no lock, and load nr_vqs with an acquire. */
	smp_store_release(&tenant->nr_vqs, vq->id);
	return 0;
}

/*
 * Prepares @tenant for a controller that is being opened with @nr_vqs I/O queues. The virtual
 * queues stay allocated until lpns_scheduler_tenant_free(), even if this fails.
 */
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

/* Gives a block device its one virtual queue. That is never bound: the submitter's CPU decides. */
int lpns_scheduler_add_unbound(struct lpns_scheduler_tenant *tenant)
{
	int err = make_vq(tenant);

	if (!err)
		tenant->vqs[0]->hwq = LPNS_NO_HWQ;
	return err;
}
EXPORT_SYMBOL_GPL(lpns_scheduler_add_unbound);

/* Unbinds all queues of @tenant. The tenant must already have left its poller. */
void lpns_scheduler_leave(struct lpns_scheduler *sched, struct lpns_scheduler_tenant *tenant)
{
	unsigned int i;

	spin_lock(&sched->lock);
	for (i = 0; i < tenant->nr_vqs; i++)
		put_to_sleep(tenant->vqs[i]);
	scheduler_rebind(sched);
	spin_unlock(&sched->lock);
}

/* Stores in @sum the total of the published counts of @tenant's queues. No lock is needed. */
void lpns_scheduler_tenant_counts(const struct lpns_scheduler_tenant *tenant,
				  struct lpns_counts *sum)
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
			struct lpns_poller_group *pollers)
{
	if (!alloc_cpumask_var(&sched->poller_cpus, GFP_KERNEL))
		return -ENOMEM;
	if (lpns_hwqs_init(&sched->hwqs)) {
		free_cpumask_var(sched->poller_cpus);
		return -ENOMEM;
	}
	sched->pool = pool;
	lpns_settings_reset(lpns_hwq_table, &sched->settings);
	sched->ssd = ssd;
	sched->pollers = pollers;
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
	free_cpumask_var(sched->poller_cpus);
}
