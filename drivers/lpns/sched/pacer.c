// SPDX-License-Identifier: GPL-2.0
/*
 * Implements struct lpns_pacer on top of the throttle, so that the transfers of UPI's workers count
 * against the window and the limits as a guest's commands do. This has nothing to do with the
 * arbiter's pacing.
 */
#include "pacer.h"

/* Nothing wakes a worker when its tokens are due, or it has to stop, so it looks this often. */
#define MAX_SLEEP_NS	NSEC_PER_MSEC

static struct lpns_throttle_pacer *to_pacer(struct lpns_pacer *pacer)
{
	return container_of(pacer, struct lpns_throttle_pacer, pacer);
}

static void pacer_wake(struct lpns_throttle_tenant *throttle_view)
{
	wake_up_all(&container_of(throttle_view, struct lpns_throttle_pacer, throttle_view)->granted);
}

/* Offers @fresh to the throttle, and marks every transfer that has been admitted, whosever it is. */
static void admit(struct lpns_throttle_pacer *pacer, struct list_head *fresh)
{
	struct lpns_transfer *transfer;
	LIST_HEAD(admitted);

	lockdep_assert_held(&pacer->lock);

	lpns_throttle_admit(pacer->throttle, &pacer->throttle_view, fresh, &admitted,
			    ktime_get_ns());
	list_for_each_entry(transfer, &admitted, io.node)
		WRITE_ONCE(transfer->admitted, true);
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
			.bytes = kind == LPNS_JOB_DISCARD ? 0 : bytes,
			.left_bytes = bytes,
			.kind = kind,
			.indivisible = true,
		},
		.asked = true,
	};
	list_add(&transfer->io.node, &fresh);
	spin_lock(&pacer->lock);
	pacer->nr_asked++;
	lpns_throttle_set_active(pacer->throttle, &pacer->throttle_view, true, ktime_get_ns());
	admit(pacer, &fresh);
	spin_unlock(&pacer->lock);
}

static bool pacer_poll(struct lpns_pacer *base, struct lpns_transfer *transfer)
{
	struct lpns_throttle_pacer *pacer = to_pacer(base);
	LIST_HEAD(fresh);

	spin_lock(&pacer->lock);
	admit(pacer, &fresh);
	spin_unlock(&pacer->lock);
	return READ_ONCE(transfer->admitted);
}

static bool pacer_wait(struct lpns_pacer *base, struct lpns_transfer *transfer)
{
	struct lpns_throttle_pacer *pacer = to_pacer(base);

	wait_event_hrtimeout(pacer->granted, READ_ONCE(transfer->admitted) ||
			     READ_ONCE(pacer->throttle_view.granted), MAX_SLEEP_NS);
	return pacer_poll(base, transfer);
}

static bool pacer_lacks_tokens(struct lpns_pacer *base)
{
	u64 due_ns = lpns_throttle_due_ns(&to_pacer(base)->throttle_view);

	return due_ns && due_ns != LPNS_NEVER;
}

static void pacer_end(struct lpns_pacer *base, struct lpns_transfer *transfer)
{
	struct lpns_throttle_pacer *pacer = to_pacer(base);
	LIST_HEAD(withdrawn);
	LIST_HEAD(ios);

	if (!transfer->asked)
		return;
	spin_lock(&pacer->lock);
	if (!transfer->admitted) {
		transfer->io.cancelled = true;
		lpns_throttle_cancel(pacer->throttle, &pacer->throttle_view, &withdrawn);
		/* If the transfer was no longer waiting, the throttle has only just admitted it. */
		admit(pacer, &ios);
	}
	if (transfer->admitted) {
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
		.lacks_tokens = pacer_lacks_tokens,
		.end = pacer_end,
		.rest = pacer_rest,
	};
	pacer->throttle = throttle;
	pacer->throttle_view.wake = pacer_wake;
	lpns_governor_tenant_init(&pacer->throttle_view.governor_view, NULL, false);
	init_waitqueue_head(&pacer->granted);
	spin_lock_init(&pacer->lock);
}
