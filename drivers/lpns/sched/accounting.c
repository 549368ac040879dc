// SPDX-License-Identifier: GPL-2.0
#include "accounting.h"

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
static struct lpns_vq *vq_of(struct lpns_accounting *accounting, const struct lpns_io *io)
{
	return accounting->scheduler_view.vqs[(io->queue ?: 1) - 1];
}

static u8 hwq_of(struct lpns_accounting *accounting, struct lpns_vq *vq, u64 now_ns)
{
	u8 hwq = READ_ONCE(vq->hwq);

	return likely(hwq != LPNS_HWQ_ASLEEP) ? hwq : lpns_scheduler_wake(accounting->sched, vq, now_ns);
}

void lpns_accounting_fetched(struct lpns_accounting *accounting, struct list_head *ios, u64 now_ns)
{
	struct lpns_io *io;

	list_for_each_entry(io, ios, node) {
		struct lpns_vq *vq = vq_of(accounting, io);

		io->fetched_ns = now_ns;
		vq->outstanding++;
		accounting->outstanding++;
		accounting->unpublished |= BIT_ULL(vq->id - 1);
		trace_lpns_fetch(accounting->scheduler_view.uuid, io, io->queue, op_names[io->op], io->sector,
				 io->bytes, 0);
	}
}

/* Give each of @ios its hardware queue, just before they are submitted. */
void lpns_accounting_route(struct lpns_accounting *accounting, struct list_head *ios, u64 now_ns)
{
	struct lpns_io *io;

	list_for_each_entry(io, ios, node) {
		struct lpns_vq *vq = vq_of(accounting, io);

		io->submitted_ns = now_ns;
		io->hwq = hwq_of(accounting, vq, now_ns);
		if (unlikely(io->hwq != vq->last_hwq)) {
			if (vq->last_hwq != LPNS_HWQ_ASLEEP)
				WRITE_ONCE(accounting->switches, accounting->switches + 1);
			vq->last_hwq = io->hwq;
		}
		if (trace_lpns_submit_enabled())
			trace_lpns_submit(accounting->scheduler_view.uuid, io, io->queue, op_names[io->op],
					  io->sector, io->bytes,
					  lpns_hwq_qid(accounting->sched, io->hwq));
	}
}

void lpns_accounting_completed(struct lpns_accounting *accounting, struct list_head *ios, u64 now_ns)
{
	const struct lpns_io *io;

	list_for_each_entry(io, ios, node) {
		u64 device_ns = io->reaped_ns - io->submitted_ns;
		u64 held_ns = now_ns - io->fetched_ns - device_ns;
		bool writes = io->op == LPNS_IO_WRITE || io->op == LPNS_IO_ZERO;
		u32 bytes = io->error ? 0 : io->bytes;
		struct lpns_vq *vq = vq_of(accounting, io);

		vq->outstanding--;
		accounting->outstanding--;
		if (likely(io->queue && io->error != -ECANCELED))
			lpns_detector_record(&vq->detector, writes ? 0 : bytes, writes ? bytes : 0,
					  io->job.cost, held_ns, device_ns);
		trace_lpns_complete(accounting->scheduler_view.uuid, io, io->queue, io->error, held_ns,
				    device_ns);
	}
}

void lpns_accounting_publish(struct lpns_accounting *accounting, struct lpns_nvme *ctrl, u64 now_ns)
{
	u64 left;

	accounting->due_ns = now_ns + LPNS_INTERVAL_NS;
	for (left = accounting->unpublished; left; left &= left - 1) {
		struct lpns_vq *vq = accounting->scheduler_view.vqs[__ffs64(left)];
		u32 backlog = vq->outstanding + (ctrl ? lpns_nvme_unfetched(ctrl, vq->id) : 0);

		lpns_detector_publish(&vq->detector, backlog, now_ns);
		/* Empty intervals count toward a weight for as long as the queue has one. */
		if (!backlog && !lpns_counts_active(&vq->detector.live, now_ns))
			accounting->unpublished &= ~BIT_ULL(vq->id - 1);
	}
}
