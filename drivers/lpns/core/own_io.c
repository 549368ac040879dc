// SPDX-License-Identifier: GPL-2.0
/*
 * Implements struct lpns_pacer on top of the throttle, so that the transfers of UPI's workers count
 * against the window and the limits as a guest's commands do. This has nothing to do with the
 * arbiter's pacing.
 */
#include "../lpns.h"
#include "own_io.h"

/* Nothing wakes a worker when its tokens are due, or it has to stop, so it looks this often. */
#define MAX_SLEEP_NS	NSEC_PER_MSEC

static struct lpns_throttle_pacer *to_pacer(struct lpns_pacer *pacer)
{
	return container_of(pacer, struct lpns_throttle_pacer, pacer);
}

static void pacer_wake(struct lpns_throttle_tenant *throttle_view)
{
	struct lpns_throttle_pacer *pacer = container_of(throttle_view, typeof(*pacer),
							 throttle_view);

	queue_work(lpns_wq, &pacer->collect_grants);
}

/* Offers @fresh to the throttle, and marks every worker's transfers that have been admitted. */
static void admit(struct lpns_throttle_pacer *pacer, struct list_head *fresh)
{
	struct lpns_transfer *transfer;
	LIST_HEAD(admitted);

	lockdep_assert_held(&pacer->lock);

	lpns_throttle_admit(pacer->throttle, &pacer->throttle_view, fresh, &admitted,
			    ktime_get_ns());
	list_for_each_entry(transfer, &admitted, io.node) {
		WRITE_ONCE(transfer->admitted, true);
		if (transfer->work)
			mod_delayed_work(lpns_wq, transfer->work, 0);
	}
	if (!list_empty(&admitted))
		wake_up_all(&pacer->granted);
}

static void pacer_ask(struct lpns_pacer *base, struct lpns_transfer *transfer,
		      enum lpns_job_kind kind, u32 bytes)
{
	struct lpns_throttle_pacer *pacer = to_pacer(base);
	LIST_HEAD(fresh);

	*transfer = (struct lpns_transfer){
		.io.job = {
			.bytes = kind == LPNS_JOB_DISCARD || transfer->offloaded ? 0 : bytes,
			.left_bytes = bytes,
			.kind = kind,
			.indivisible = !transfer->offloaded,
		},
		.work = transfer->work,
		.offloaded = transfer->offloaded,
		.asked = true,
	};
	list_add(&transfer->io.node, &fresh);
	spin_lock(&pacer->lock);
	pacer->nr_asked++;
	lpns_throttle_set_active(pacer->throttle, &pacer->throttle_view, true, ktime_get_ns());
	admit(pacer, &fresh);
	spin_unlock(&pacer->lock);
}

static void look(struct lpns_throttle_pacer *pacer)
{
	LIST_HEAD(fresh);

	spin_lock(&pacer->lock);
	admit(pacer, &fresh);
	spin_unlock(&pacer->lock);
}

static void collect_grants(struct work_struct *work)
{
	look(container_of(work, struct lpns_throttle_pacer, collect_grants));
}

static bool pacer_poll(struct lpns_pacer *base, struct lpns_transfer *transfer)
{
	look(to_pacer(base));
	return READ_ONCE(transfer->admitted);
}

static bool pacer_wait(struct lpns_pacer *base, struct lpns_transfer *transfer)
{
	wait_event_hrtimeout(to_pacer(base)->granted, READ_ONCE(transfer->admitted), MAX_SLEEP_NS);
	return pacer_poll(base, transfer);
}

/* Takes @transfer out of the throttle's queue. Returns false if it has been admitted instead. */
static bool withdraw(struct lpns_throttle_pacer *pacer, struct lpns_transfer *transfer)
{
	LIST_HEAD(withdrawn);
	LIST_HEAD(fresh);

	if (transfer->admitted)
		return false;
	transfer->io.cancelled = true;
	lpns_throttle_cancel(pacer->throttle, &pacer->throttle_view, &withdrawn);
	transfer->io.cancelled = false;
	admit(pacer, &fresh);
	return !transfer->admitted;
}

/* A waived transfer is offered again, so that it goes ahead of those that wait for tokens. */
static void pacer_waive(struct lpns_pacer *base, struct lpns_transfer *transfer)
{
	struct lpns_throttle_pacer *pacer = to_pacer(base);
	LIST_HEAD(fresh);

	spin_lock(&pacer->lock);
	if (!transfer->io.job.waived && READ_ONCE(pacer->throttle_view.limited) &&
	    withdraw(pacer, transfer)) {
		transfer->io.job.waived = true;
		transfer->io.job.resumed = true;
		list_add(&transfer->io.node, &fresh);
		admit(pacer, &fresh);
	}
	spin_unlock(&pacer->lock);
}

static void pacer_end(struct lpns_pacer *base, struct lpns_transfer *transfer)
{
	struct lpns_throttle_pacer *pacer = to_pacer(base);
	LIST_HEAD(ios);

	if (!transfer->asked)
		return;
	spin_lock(&pacer->lock);
	if (!withdraw(pacer, transfer)) {
		list_add(&transfer->io.node, &ios);
		lpns_throttle_release(pacer->throttle, &pacer->throttle_view, &ios, ktime_get_ns());
	}
	pacer->nr_asked--;
	spin_unlock(&pacer->lock);
	transfer->asked = false;
}

static void pacer_rest(struct lpns_pacer *base)
{
	struct lpns_throttle_pacer *pacer = to_pacer(base);

	spin_lock(&pacer->lock);
	if (!pacer->nr_asked)
		lpns_throttle_set_active(pacer->throttle, &pacer->throttle_view, false,
					 ktime_get_ns());
	spin_unlock(&pacer->lock);
}

void lpns_throttle_pacer_init(struct lpns_throttle_pacer *pacer, struct lpns_throttle *throttle)
{
	pacer->pacer = (struct lpns_pacer){
		.ask = pacer_ask,
		.poll = pacer_poll,
		.wait = pacer_wait,
		.waive = pacer_waive,
		.end = pacer_end,
		.rest = pacer_rest,
	};
	pacer->throttle = throttle;
	pacer->throttle_view.wake = pacer_wake;
	lpns_governor_tenant_init(&pacer->throttle_view.governor_view, NULL, false);
	init_waitqueue_head(&pacer->granted);
	spin_lock_init(&pacer->lock);
	INIT_WORK(&pacer->collect_grants, collect_grants);
}

/* No transfer may be left. */
void lpns_throttle_pacer_exit(struct lpns_throttle_pacer *pacer)
{
	lpns_throttle_forget(pacer->throttle, &pacer->throttle_view);
	cancel_work_sync(&pacer->collect_grants);
}
