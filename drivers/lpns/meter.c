// SPDX-License-Identifier: GPL-2.0
#include "meter.h"

#define CREATE_TRACE_POINTS
#include <lpns/trace.h>

static const char * const op_names[] = {
	[LPNS_IO_READ] = "read",
	[LPNS_IO_WRITE] = "write",
	[LPNS_IO_COMPARE] = "compare",
	[LPNS_IO_FLUSH] = "flush",
	[LPNS_IO_ZERO] = "zero",
	[LPNS_IO_DISCARD] = "discard",
};

/* The flushes of a shutdown belong to no queue, and travel with the first. */
static struct lpns_vq *vq_of(struct lpns_meter *meter, const struct lpns_io *io)
{
	return meter->member.vqs[(io->queue ?: 1) - 1];
}

static u8 hwq_of(struct lpns_meter *meter, struct lpns_vq *vq, u64 now_ns)
{
	u8 hwq = READ_ONCE(vq->hwq);

	return likely(hwq != LPNS_HWQ_ASLEEP) ? hwq : lpns_scheduler_wake(meter->sched, vq, now_ns);
}

void lpns_meter_fetched(struct lpns_meter *meter, struct list_head *ios, u64 now_ns)
{
	struct lpns_io *io;

	list_for_each_entry(io, ios, node) {
		struct lpns_vq *vq = vq_of(meter, io);

		io->fetched_ns = now_ns;
		vq->outstanding++;
		meter->outstanding++;
		meter->watched |= BIT_ULL(vq->id - 1);
		trace_lpns_fetch(meter->member.uuid, io, io->queue, op_names[io->op], io->sector,
				 io->bytes, 0);
	}
}

/* Give each of @ios its hardware queue, just before they are submitted. */
void lpns_meter_route(struct lpns_meter *meter, struct list_head *ios, u64 now_ns)
{
	struct lpns_io *io;

	list_for_each_entry(io, ios, node) {
		struct lpns_vq *vq = vq_of(meter, io);

		io->submitted_ns = now_ns;
		io->hwq = hwq_of(meter, vq, now_ns);
		if (unlikely(io->hwq != vq->last_hwq)) {
			if (vq->last_hwq != LPNS_HWQ_ASLEEP)
				WRITE_ONCE(meter->switches, meter->switches + 1);
			vq->last_hwq = io->hwq;
		}
		if (trace_lpns_submit_enabled())
			trace_lpns_submit(meter->member.uuid, io, io->queue, op_names[io->op],
					  io->sector, io->bytes,
					  lpns_hwq_qid(meter->sched, io->hwq));
	}
}

void lpns_meter_completed(struct lpns_meter *meter, struct list_head *ios, u64 now_ns)
{
	const struct lpns_io *io;

	list_for_each_entry(io, ios, node) {
		u64 device_ns = io->reaped_ns - io->submitted_ns;
		u64 held_ns = now_ns - io->fetched_ns - device_ns;
		bool writes = io->op == LPNS_IO_WRITE || io->op == LPNS_IO_ZERO;
		u32 bytes = io->error ? 0 : io->bytes;
		struct lpns_vq *vq = vq_of(meter, io);

		vq->outstanding--;
		meter->outstanding--;
		if (likely(io->queue && io->error != -ECANCELED))
			lpns_probe_record(&vq->probe, writes ? 0 : bytes, writes ? bytes : 0,
					  io->job.work, held_ns, device_ns);
		trace_lpns_complete(meter->member.uuid, io, io->queue, io->error, held_ns,
				    device_ns);
	}
}

void lpns_meter_publish(struct lpns_meter *meter, struct lpns_nvme *ctrl, u64 now_ns)
{
	u64 left;

	meter->due_ns = now_ns + LPNS_INTERVAL_NS;
	for (left = meter->watched; left; left &= left - 1) {
		struct lpns_vq *vq = meter->member.vqs[__ffs64(left)];
		u32 backlog = vq->outstanding + (ctrl ? lpns_nvme_unfetched(ctrl, vq->id) : 0);

		lpns_probe_publish(&vq->probe, backlog, now_ns);
		/* Empty intervals count toward a weight for as long as the queue has one. */
		if (!backlog && !lpns_counts_active(&vq->probe.live, now_ns))
			meter->watched &= ~BIT_ULL(vq->id - 1);
	}
}
