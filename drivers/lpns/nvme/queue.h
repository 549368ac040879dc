/* SPDX-License-Identifier: GPL-2.0 */
/* Submission and completion queues, and their doorbells. */
#ifndef LPNS_NVME_QUEUE_H
#define LPNS_NVME_QUEUE_H

#include <linux/nvme.h>

#include "bus.h"
#include "nvme.h"

#define LPNS_MAX_QUEUES		(LPNS_MAX_IO_QUEUES + 1)	/* queue 0 is for admin */
#define LPNS_MAX_IO_ENTRIES	1024				/* CAP.MQES + 1 */

/* Guest memory that stays mapped: a queue, or a page of shadow doorbells. */
struct lpns_ring {
	u64 addr;
	unsigned int nr_pages;
	unsigned int access;
	void **pages;
};

struct lpns_doorbell {
	u16 index;	/* in the register block and in both shadow pages */
	u16 entries;	/* of its queue */
	u16 value;	/* the last valid one */
	bool shadowed;
	u32 shadow_seen;
};

struct lpns_cq {
	struct lpns_ring ring;
	struct lpns_doorbell head;
	u16 tail;
	u16 reserved;	/* entries promised to commands in flight */
	u16 vector;
	u16 nr_sqs;
	bool phase;
	bool irq_enabled;
};

struct lpns_sq {
	struct lpns_ring ring;
	struct lpns_doorbell tail;
	struct lpns_cq *cq;
	u16 id;
	u16 head;
	u16 in_flight;
};

/**
 * struct lpns_queues - a controller's queues
 * @sqs: by queue ID
 * @cqs: by queue ID
 * @live_sqs: which of @sqs exist
 * @live_cqs: which of @cqs exist
 * @trapped: the last value written to each doorbell register; needs no lock
 * @shadow: the guest's shadow doorbells, if it gave us any
 * @event_idx: where we tell it which writes must trap
 * @armed: some event indexes ask for a trap
 * @moved: an I/O doorbell has moved since they were armed, and so is not
 * @lost: a ring was unmapped, and none may be touched until all are back
 */
struct lpns_queues {
	struct lpns_sq sqs[LPNS_MAX_QUEUES];
	struct lpns_cq cqs[LPNS_MAX_QUEUES];
	DECLARE_BITMAP(live_sqs, LPNS_MAX_QUEUES);
	DECLARE_BITMAP(live_cqs, LPNS_MAX_QUEUES);
	u32 trapped[2 * LPNS_MAX_QUEUES];
	struct lpns_ring shadow;
	struct lpns_ring event_idx;
	bool armed;
	bool moved;
	bool lost;
};

static inline void *lpns_ring_at(const struct lpns_ring *ring, u32 offset)
{
	return ring->pages[offset / LPNS_PAGE_BYTES] + offset % LPNS_PAGE_BYTES;
}

static inline void lpns_sq_pop(struct lpns_sq *sq, struct nvme_command *cmd)
{
	/* Read the entry after the tail that announced it, and only this once. */
	virt_rmb();
	memcpy(cmd, lpns_ring_at(&sq->ring, sq->head * sizeof(*cmd)), sizeof(*cmd));
	barrier();
	if (++sq->head == sq->tail.entries)
		sq->head = 0;
}

/* queue.c */
int lpns_ring_map(struct lpns_nvme *ctrl, struct lpns_ring *ring, u64 addr, u32 bytes,
		  unsigned int access);
void lpns_ring_free(struct lpns_ring *ring);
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

/* doorbell.c */
void lpns_doorbell_init(struct lpns_nvme *ctrl, struct lpns_doorbell *db, u16 index, u16 entries);
u32 lpns_doorbell_read(struct lpns_nvme *ctrl, struct lpns_doorbell *db);
void lpns_doorbell_trap(struct lpns_nvme *ctrl, u32 index, u32 value);
int lpns_doorbells_shadow(struct lpns_nvme *ctrl, u64 shadow, u64 event_idx);
void lpns_doorbells_arm_io(struct lpns_nvme *ctrl, bool trap);
void lpns_doorbells_arm_admin(struct lpns_nvme *ctrl);
bool lpns_doorbells_arm_all(struct lpns_nvme *ctrl);

#endif /* LPNS_NVME_QUEUE_H */
