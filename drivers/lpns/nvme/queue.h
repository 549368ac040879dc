/* SPDX-License-Identifier: GPL-2.0 */
/* Submission and completion queues. */
#ifndef LPNS_NVME_QUEUE_H
#define LPNS_NVME_QUEUE_H

#include "ring.h"
#include "state.h"

int lpns_cq_create(struct lpns_nvme *ctrl, u16 id, u64 addr, u16 entries, u16 vector, bool irq);
int lpns_sq_create(struct lpns_nvme *ctrl, u16 id, u64 addr, u16 entries, u16 cq_id);
void lpns_cq_delete(struct lpns_nvme *ctrl, u16 id);
void lpns_sq_delete(struct lpns_nvme *ctrl, u16 id);
void lpns_queues_forget(struct lpns_nvme *ctrl);
bool lpns_queues_overlap(struct lpns_nvme *ctrl, u64 first, u64 last);
int lpns_queues_remap(struct lpns_nvme *ctrl);
unsigned int lpns_sq_backlog(struct lpns_nvme *ctrl, struct lpns_sq *sq);
unsigned int lpns_cq_unread(struct lpns_nvme *ctrl, struct lpns_cq *cq);
unsigned int lpns_cq_room(struct lpns_nvme *ctrl, struct lpns_cq *cq);

/* Copy the next command out of @sq, which must have a backlog. */
static inline void lpns_sq_pop(struct lpns_sq *sq, struct nvme_command *cmd)
{
	/*
	 * Read the entry after the tail that announced it, and only once: the guest can change it.
	 */
	virt_rmb();
	memcpy(cmd, lpns_ring_at(&sq->ring, sq->head * sizeof(*cmd)), sizeof(*cmd));
	barrier();
	if (++sq->head == sq->tail.entries)
		sq->head = 0;
}

/*
 * Post the completion of a command from @sq. The caller has made sure that there is room. The
 * interrupt is only recorded here, and lpns_nvme_signal() raises it.
 */
static __always_inline void lpns_post(struct lpns_nvme *ctrl, struct lpns_sq *sq, u16 command_id,
				      u16 status, u32 result)
{
	struct lpns_cq *cq = sq->cq;
	struct nvme_completion *cqe = lpns_ring_at(&cq->ring, cq->tail * sizeof(*cqe));

	cqe->result.u64 = cpu_to_le64(result);
	cqe->sq_head = cpu_to_le16(sq->head);
	cqe->sq_id = cpu_to_le16(sq->id);
	cqe->command_id = command_id;
	/* The phase bit hands the entry, and the command's data, to the guest. */
	virt_wmb();
	WRITE_ONCE(cqe->status, cpu_to_le16(status << 1 | cq->phase));

	cq->posted = true;
	if (++cq->tail == cq->head.entries) {
		cq->tail = 0;
		cq->phase = !cq->phase;
	}
	if (cq->irq_enabled)
		lpns_irq_count(ctrl, cq, !sq->id);
}

#endif /* LPNS_NVME_QUEUE_H */
