// SPDX-License-Identifier: GPL-2.0
#include "pacer.h"

/* Nothing wakes us when a write begins to wait for space, so we look this often. */
#define MAX_SLEEP_NS	NSEC_PER_MSEC

static struct lpns_gate_pacer *to_pacer(struct lpns_pacer *pacer)
{
	return container_of(pacer, struct lpns_gate_pacer, pacer);
}

static void wake(struct lpns_pass *pass)
{
	wake_up(&container_of(pass, struct lpns_gate_pacer, pass)->granted);
}

static void begin(struct lpns_pacer *base, struct lpns_store *store, u32 bytes, bool write)
{
	struct lpns_gate_pacer *pacer = to_pacer(base);
	struct lpns_pass *pass = &pacer->pass;
	LIST_HEAD(fresh);
	LIST_HEAD(out);

	pacer->io = (struct lpns_io){ .job = { .bytes = bytes, .write = write } };
	pacer->io.job.work = lpns_gate_work(pacer->gate, bytes, write);
	list_add(&pacer->io.node, &fresh);
	lpns_gate_set_active(pacer->gate, pass, true, ktime_get_ns());
	for (;;) {
		lpns_gate_admit(pacer->gate, pass, &fresh, &out, ktime_get_ns());
		pacer->charged = !list_empty(&out);
		pacer->io.cancelled = lpns_reclaim_must_hurry(store);
		if (pacer->io.cancelled)
			lpns_gate_recall(pacer->gate, pass, &out);
		if (!list_empty(&out))
			return;
		wait_event_hrtimeout(pacer->granted, READ_ONCE(pass->granted), MAX_SLEEP_NS);
	}
}

static void end(struct lpns_pacer *base)
{
	struct lpns_gate_pacer *pacer = to_pacer(base);
	LIST_HEAD(ended);

	if (!pacer->charged)
		return;
	list_add(&pacer->io.node, &ended);
	lpns_gate_release(pacer->gate, &pacer->pass, &ended, ktime_get_ns());
}

static void rest(struct lpns_pacer *base)
{
	lpns_gate_set_active(to_pacer(base)->gate, &to_pacer(base)->pass, false, ktime_get_ns());
}

void lpns_gate_pacer_init(struct lpns_gate_pacer *pacer, struct lpns_gate *gate)
{
	pacer->pacer = (struct lpns_pacer){ .begin = begin, .end = end, .rest = rest };
	pacer->gate = gate;
	pacer->pass.wake = wake;
	lpns_party_init(&pacer->pass.party, NULL, false);
	init_waitqueue_head(&pacer->granted);
}
