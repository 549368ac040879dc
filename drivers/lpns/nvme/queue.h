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
void lpns_post(struct lpns_nvme *ctrl, struct lpns_sq *sq, u16 command_id, u16 status, u32 result);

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

#endif /* LPNS_NVME_QUEUE_H */
