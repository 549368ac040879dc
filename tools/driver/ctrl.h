/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Enabling an NVMe controller, and its admin commands. A function here ends the program if the
 * controller fails or times out; only ctrl_admin() returns an error status to its caller.
 */
#ifndef DRIVER_CTRL_H
#define DRIVER_CTRL_H

#include <nvme/types.h>

#include "queue.h"

/* This is longer than any stall of the SSD that the host's own NVMe driver tolerates. */
#define COMMAND_TIMEOUT_MS	130000

#define CSTS_READY	(1 << NVME_CSTS_RDY_SHIFT)
#define CSTS_FATAL	(1 << NVME_CSTS_CFS_SHIFT)
#define CC_ENABLE	(1 | 6 << NVME_CC_IOSQES_SHIFT | 4 << NVME_CC_IOCQES_SHIFT)

/* Pass this as the vector to create a completion queue without interrupts. */
#define NO_VECTOR	(-1)

/**
 * struct ctrl - an open NVMe controller
 * @vdev: the VFIO device
 * @doorbells: the doorbells of all its queues
 * @admin_sq: the admin submission queue
 * @admin_cq: the admin completion queue
 * @page: the buffer that holds the data of the latest Identify command
 * @next_cid: the command ID for the next admin command
 */
struct ctrl {
	struct vdev vdev;
	struct doorbells doorbells;
	struct sq admin_sq;
	struct cq admin_cq;
	struct dma page;
	__u16 next_cid;
};

/* What Identify Namespace says about a namespace. */
struct ns {
	__u32 nsid;
	__u64 blocks;		/* the size; 0 if the namespace is inactive */
	__u32 block_bytes;
	bool read_only;
};

void ctrl_open(struct ctrl *ctrl, const char *uuid);
/* Sets up the admin queues, enables the controller and waits until it is ready. */
void ctrl_enable(struct ctrl *ctrl, __u16 admin_entries);
void ctrl_disable(struct ctrl *ctrl);
void ctrl_shut_down(struct ctrl *ctrl);
/* Waits until the bits @mask of the status register, CSTS, equal @value. */
void ctrl_wait_status(struct ctrl *ctrl, __u32 mask, __u32 value);
/* Switches the I/O queues to shadow doorbells, with the Doorbell Buffer Config command. */
void ctrl_shadow_doorbells(struct ctrl *ctrl);
/* Returns how many I/O submission queues the controller offers. */
unsigned int ctrl_io_queues(struct ctrl *ctrl);
/* Returns the Identify data for @cns, which stays valid until the next Identify command. */
void *ctrl_identify(struct ctrl *ctrl, __u8 cns, __u32 nsid);
struct ns ctrl_namespace(struct ctrl *ctrl, __u32 nsid);
void ctrl_create_cq(struct ctrl *ctrl, struct cq *cq, __u16 id, __u16 entries, int vector);
void ctrl_create_sq(struct ctrl *ctrl, struct sq *sq, __u16 id, __u16 entries, __u16 cq_id);

/* Runs one admin command and returns its status. Dword 0 goes to *@result unless that is NULL. */
__u16 ctrl_admin(struct ctrl *ctrl, struct sqe sqe, __u32 *result);

/* Builds a Read, Write, Compare or Write Zeroes command. The caller adds the data pointer. */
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
