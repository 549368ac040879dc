// SPDX-License-Identifier: GPL-2.0
#include "pacer.h"

/* Nothing wakes us when a write begins to wait for space, so we look this often. */
#define MAX_SLEEP_NS	NSEC_PER_MSEC

static struct lpns_throttle_pacer *to_pacer(struct lpns_pacer *pacer)
{
	return container_of(pacer, struct lpns_throttle_pacer, pacer);
}

static void wake(struct lpns_throttle_tenant *throttle_view)
{
	wake_up(&container_of(throttle_view, struct lpns_throttle_pacer, throttle_view)->granted);
}

static void begin(struct lpns_pacer *base, struct lpns_store *store, u32 bytes, bool write)
{
	struct lpns_throttle_pacer *pacer = to_pacer(base);
	struct lpns_throttle_tenant *throttle_view = &pacer->throttle_view;
	LIST_HEAD(fresh);
	LIST_HEAD(out);

	pacer->io = (struct lpns_io){ .job = { .bytes = bytes, .write = write } };
	pacer->io.job.cost = lpns_throttle_cost(pacer->throttle, bytes, write);
	list_add(&pacer->io.node, &fresh);
	lpns_throttle_set_active(pacer->throttle, throttle_view, true, ktime_get_ns());
	for (;;) {
		lpns_throttle_admit(pacer->throttle, throttle_view, &fresh, &out, ktime_get_ns());
		pacer->charged = !list_empty(&out);
		pacer->io.cancelled = lpns_collector_must_hurry(store);
		if (pacer->io.cancelled)
			lpns_throttle_recall(pacer->throttle, throttle_view, &out);
		if (!list_empty(&out))
			return;
		wait_event_hrtimeout(pacer->granted, READ_ONCE(throttle_view->granted), MAX_SLEEP_NS);
	}
}

static void end(struct lpns_pacer *base)
{
	struct lpns_throttle_pacer *pacer = to_pacer(base);
	LIST_HEAD(ended);

	if (!pacer->charged)
		return;
	list_add(&pacer->io.node, &ended);
	lpns_throttle_release(pacer->throttle, &pacer->throttle_view, &ended, ktime_get_ns());
}

static void rest(struct lpns_pacer *base)
{
	lpns_throttle_set_active(to_pacer(base)->throttle, &to_pacer(base)->throttle_view, false, ktime_get_ns());
}

void lpns_throttle_pacer_init(struct lpns_throttle_pacer *pacer, struct lpns_throttle *throttle)
{
	pacer->pacer = (struct lpns_pacer){ .begin = begin, .end = end, .rest = rest };
	pacer->throttle = throttle;
	pacer->throttle_view.wake = wake;
	lpns_governor_tenant_init(&pacer->throttle_view.governor_view, NULL, false);
	init_waitqueue_head(&pacer->granted);
}
