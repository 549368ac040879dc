// SPDX-License-Identifier: GPL-2.0
/* Enables and shuts down an NVMe controller, and sends it admin commands one at a time. */
#include <err.h>
#include <linux/pci_regs.h>
#include <stdlib.h>
#include <unistd.h>

#include "ctrl.h"

#define QUEUE_CONTIGUOUS	(1 << 0)
#define QUEUE_INTERRUPTS	(1 << 1)

void ctrl_open(struct ctrl *ctrl, const char *uuid)
{
	*ctrl = (struct ctrl){ .doorbells.vdev = &ctrl->vdev };
	vdev_open(&ctrl->vdev, uuid);
	ctrl->page = dma_alloc(&ctrl->vdev, PAGE_BYTES);
}

void ctrl_wait_status(struct ctrl *ctrl, __u32 mask, __u32 value)
{
	__u64 deadline = now_ns() + COMMAND_TIMEOUT_MS * 1000000ULL;
	__u32 csts;

	while (((csts = bar_read(&ctrl->vdev, NVME_REG_CSTS)) & mask) != value) {
		if (csts & CSTS_FATAL && value)
			errx(EXIT_FAILURE, "the controller has failed; the host's kernel log may say why");
		if (now_ns() > deadline)
			errx(EXIT_FAILURE, "the controller's status is stuck at %#x", csts);
		usleep(1000);
	}
}

void ctrl_enable(struct ctrl *ctrl, __u16 admin_entries)
{
	struct vdev *vdev = &ctrl->vdev;

	config_write(vdev, PCI_COMMAND, 2, PCI_COMMAND_MEMORY | PCI_COMMAND_MASTER);
	ctrl->doorbells = (struct doorbells){ .vdev = vdev };
	sq_init(&ctrl->admin_sq, &ctrl->doorbells, 0, admin_entries);
	cq_init(&ctrl->admin_cq, &ctrl->doorbells, 0, admin_entries);
	bar_write(vdev, NVME_REG_AQA, (admin_entries - 1) << 16 | (admin_entries - 1));
	bar_write64(vdev, NVME_REG_ASQ, ctrl->admin_sq.ring.mem.iova);
	bar_write64(vdev, NVME_REG_ACQ, ctrl->admin_cq.ring.mem.iova);
	bar_write(vdev, NVME_REG_CC, CC_ENABLE);
	ctrl_wait_status(ctrl, CSTS_READY, CSTS_READY);
}

void ctrl_disable(struct ctrl *ctrl)
{
	bar_write(&ctrl->vdev, NVME_REG_CC, 0);
	ctrl_wait_status(ctrl, CSTS_READY | CSTS_FATAL, 0);
}

void ctrl_shut_down(struct ctrl *ctrl)
{
	bar_write(&ctrl->vdev, NVME_REG_CC, CC_ENABLE | NVME_CC_SHN_NORMAL << NVME_CC_SHN_SHIFT);
	ctrl_wait_status(ctrl, NVME_CSTS_SHST_MASK << NVME_CSTS_SHST_SHIFT,
			 NVME_CSTS_SHST_CMPLT << NVME_CSTS_SHST_SHIFT);
}

__u16 ctrl_admin(struct ctrl *ctrl, struct sqe sqe, __u32 *result)
{
	struct cqe cqe;

	sqe.cid = ctrl->next_cid++ & 0x7fff;
	sq_push(&ctrl->admin_sq, &sqe);
	sq_ring(&ctrl->admin_sq);
	if (!cq_wait(&ctrl->admin_cq, &cqe, COMMAND_TIMEOUT_MS))
		errx(EXIT_FAILURE, "admin command %#x timed out", sqe.opcode);
	if (cqe.cid != sqe.cid || cqe.sq_id)
		errx(EXIT_FAILURE, "admin command %#x got the completion of command %#x, queue %u",
		     sqe.opcode, cqe.cid, cqe.sq_id);
	if (result)
		*result = cqe.result;
	return cqe_status(&cqe);
}

/* Runs an admin command and returns its result. Ends the program, naming @what, if it fails. */
static __u32 must(struct ctrl *ctrl, struct sqe sqe, const char *what)
{
	__u32 result;
	__u16 status = ctrl_admin(ctrl, sqe, &result);

	if (status)
		errx(EXIT_FAILURE, "%s failed with NVMe status %#x", what, status);
	return result;
}

void ctrl_shadow_doorbells(struct ctrl *ctrl)
{
	struct dma shadow = dma_alloc(&ctrl->vdev, PAGE_BYTES);
	struct dma event_idx = dma_alloc(&ctrl->vdev, PAGE_BYTES);
	struct sqe sqe = {
		.opcode = nvme_admin_dbbuf,
		.prp1 = shadow.iova,
		.prp2 = event_idx.iova,
	};

	must(ctrl, sqe, "Doorbell Buffer Config");
	ctrl->doorbells.shadow = shadow;
	ctrl->doorbells.event_idx = event_idx;
}

unsigned int ctrl_io_queues(struct ctrl *ctrl)
{
	struct sqe sqe = { .opcode = nvme_admin_get_features, .cdw10 = NVME_FEAT_FID_NUM_QUEUES };

	return (must(ctrl, sqe, "Get Features") & 0xffff) + 1;
}

void *ctrl_identify(struct ctrl *ctrl, __u8 cns, __u32 nsid)
{
	struct sqe sqe = {
		.opcode = nvme_admin_identify,
		.nsid = nsid,
		.prp1 = ctrl->page.iova,
		.cdw10 = cns,
	};

	must(ctrl, sqe, "Identify");
	return ctrl->page.ptr;
}

struct ns ctrl_namespace(struct ctrl *ctrl, __u32 nsid)
{
	const struct nvme_id_ns *id = ctrl_identify(ctrl, NVME_IDENTIFY_CNS_NS, nsid);

	return (struct ns){
		.nsid = nsid,
		.blocks = id->nsze,
		.block_bytes = 1U << id->lbaf[id->flbas & 0xf].ds,
		.read_only = id->nsattr & NVME_NS_NSATTR_WRITE_PROTECTED,
	};
}

static struct sqe create_command(__u8 opcode, const struct ring *ring, __u32 cdw11)
{
	return (struct sqe){
		.opcode = opcode,
		.prp1 = ring->mem.iova,
		.cdw10 = (ring->entries - 1) << 16 | ring->id,
		.cdw11 = cdw11 | QUEUE_CONTIGUOUS,
	};
}

void ctrl_create_cq(struct ctrl *ctrl, struct cq *cq, __u16 id, __u16 entries, int vector)
{
	__u32 irq = vector == NO_VECTOR ? 0 : vector << 16 | QUEUE_INTERRUPTS;

	cq_init(cq, &ctrl->doorbells, id, entries);
	must(ctrl, create_command(nvme_admin_create_cq, &cq->ring, irq),
	     "Create I/O Completion Queue");
}

void ctrl_create_sq(struct ctrl *ctrl, struct sq *sq, __u16 id, __u16 entries, __u16 cq_id)
{
	sq_init(sq, &ctrl->doorbells, id, entries);
	must(ctrl, create_command(nvme_admin_create_sq, &sq->ring, cq_id << 16),
	     "Create I/O Submission Queue");
}
