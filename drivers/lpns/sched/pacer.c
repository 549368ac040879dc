// SPDX-License-Identifier: GPL-2.0
/*
 * Implements struct lpns_pacer on top of the throttle, so that the transfers of UPI's collector
 * count against the window and the limits as a guest's commands do. Unlike a poller, the
 * collector's worker sleeps until it is admitted. This has nothing to do with the arbiter's pacing.
 */
#include "pacer.h"

/* Nothing wakes the collector when a write begins to wait for space, so it checks this often. */
#define MAX_SLEEP_NS	NSEC_PER_MSEC

static struct lpns_throttle_pacer *to_pacer(struct lpns_pacer *pacer)
{
	return container_of(pacer, struct lpns_throttle_pacer, pacer);
}

static void pacer_wake(struct lpns_throttle_tenant *throttle_view)
{
	wake_up(&container_of(throttle_view, struct lpns_throttle_pacer, throttle_view)->granted);
}

/*
 * Sleeps until the throttle admits a transfer of @bytes. If the collector must hurry to free
 * space, the transfer is withdrawn from the throttle and goes ahead uncharged.
 */
static void pacer_begin(struct lpns_pacer *base, struct lpns_store *store, u32 bytes, bool write)
{
	struct lpns_throttle_pacer *pacer = to_pacer(base);
	struct lpns_throttle_tenant *throttle_view = &pacer->throttle_view;
	LIST_HEAD(fresh);
	LIST_HEAD(out);

	pacer->io = (struct lpns_io){
		.job = {
			.bytes = bytes,
			.left_bytes = bytes,
			.kind = write ? LPNS_JOB_WRITE : LPNS_JOB_READ,
			.indivisible = true,
		},
	};
	list_add(&pacer->io.node, &fresh);
	lpns_throttle_set_active(pacer->throttle, throttle_view, true, ktime_get_ns());
	for (;;) {
		lpns_throttle_admit(pacer->throttle, throttle_view, &fresh, &out, ktime_get_ns());
		pacer->charged = !list_empty(&out);
		pacer->io.cancelled = lpns_collector_must_hurry(store);
		if (pacer->io.cancelled)
			lpns_throttle_cancel(pacer->throttle, throttle_view, &out);
		if (!list_empty(&out))
			return;
		wait_event_hrtimeout(pacer->granted, READ_ONCE(throttle_view->granted),
				     MAX_SLEEP_NS);
	}
}

static void pacer_end(struct lpns_pacer *base)
{
	struct lpns_throttle_pacer *pacer = to_pacer(base);
	LIST_HEAD(ended);

	if (!pacer->charged)
		return;
	list_add(&pacer->io.node, &ended);
	lpns_throttle_release(pacer->throttle, &pacer->throttle_view, &ended, ktime_get_ns());
}

static void pacer_rest(struct lpns_pacer *base)
{
	struct lpns_throttle_pacer *pacer = to_pacer(base);

	lpns_throttle_set_active(pacer->throttle, &pacer->throttle_view, false, ktime_get_ns());
}

void lpns_throttle_pacer_init(struct lpns_throttle_pacer *pacer, struct lpns_throttle *throttle)
{
	pacer->pacer = (struct lpns_pacer){
		.begin = pacer_begin,
		.end = pacer_end,
		.rest = pacer_rest,
	};
	pacer->throttle = throttle;
	pacer->throttle_view.wake = pacer_wake;
	lpns_governor_tenant_init(&pacer->throttle_view.governor_view, NULL, false);
	init_waitqueue_head(&pacer->granted);
}
