/* SPDX-License-Identifier: GPL-2.0 */
/* Bringing a controller up, and its admin commands. */
#ifndef DRIVER_CTRL_H
#define DRIVER_CTRL_H

#include <nvme/types.h>

#include "queue.h"

/* Longer than any stall that the host's own driver lets pass. */
#define COMMAND_TIMEOUT_MS	130000

#define CSTS_READY	(1 << NVME_CSTS_RDY_SHIFT)
#define CSTS_FATAL	(1 << NVME_CSTS_CFS_SHIFT)
#define CC_ENABLE	(1 | 6 << NVME_CC_IOSQES_SHIFT | 4 << NVME_CC_IOCQES_SHIFT)

/* For a completion queue without interrupts. */
#define NO_VECTOR	(-1)

struct ctrl {
	struct vdev vdev;
	struct doorbells doorbells;
	struct sq admin_sq;
	struct cq admin_cq;
	struct dma page;	/* what the last Identify returned */
	__u16 next_cid;
};

struct ns {
	__u32 nsid;
	__u64 blocks;		/* 0 if it is inactive */
	__u32 block_bytes;
	bool read_only;
};

/* These end the program if the controller does not cooperate. */
void ctrl_open(struct ctrl *ctrl, const char *uuid);
void ctrl_enable(struct ctrl *ctrl, __u16 admin_entries);
void ctrl_disable(struct ctrl *ctrl);
void ctrl_shut_down(struct ctrl *ctrl);
void ctrl_wait_status(struct ctrl *ctrl, __u32 mask, __u32 value);
void ctrl_shadow_doorbells(struct ctrl *ctrl);
unsigned int ctrl_io_queues(struct ctrl *ctrl);
void *ctrl_identify(struct ctrl *ctrl, __u8 cns, __u32 nsid);
struct ns ctrl_namespace(struct ctrl *ctrl, __u32 nsid);
void ctrl_create_cq(struct ctrl *ctrl, struct cq *cq, __u16 id, __u16 entries, int vector);
void ctrl_create_sq(struct ctrl *ctrl, struct sq *sq, __u16 id, __u16 entries, __u16 cq_id);

/* Run one admin command and return its status. @result may be NULL. */
__u16 ctrl_admin(struct ctrl *ctrl, struct sqe sqe, __u32 *result);

/* A Read, Write, Compare or Write Zeroes, without its data pointer. */
static inline struct sqe io_command(__u8 opcode, __u32 nsid, __u64 slba, __u32 blocks)
{
	return (struct sqe){
		.opcode = opcode,
		.nsid = nsid,
		.cdw10 = slba,
		.cdw11 = slba >> 32,
		.cdw12 = blocks - 1,
	};
}

#endif /* DRIVER_CTRL_H */
