// SPDX-License-Identifier: GPL-2.0
/*
 * Runs the admin queue, in the service worker, and implements the commands that manage the I/O
 * queues. Commands run one at a time. Each handler takes its command from ctrl->admin and returns
 * an NVMe status, LPNS_SC_DEFERRED or LPNS_SC_NO_MEMORY.
 */
#include <linux/bitfield.h>
#include <linux/timekeeping.h>

#include "private.h"

#define EFFECTS_NO_OTHER_IO	BIT(16)

#define CC_IOSQES	GENMASK(19, 16)
#define CC_IOCQES	GENMASK(23, 20)

/* The service worker drops the lock after this many commands, so that the poller can have it. */
#define ADMIN_BATCH	8

static bool is_io_queue(const struct lpns_nvme *ctrl, const unsigned long *live, u16 id)
{
	return id && id <= ctrl->io_queues && test_bit(id, live);
}

/* Check the fields that the two Create I/O Queue commands have in the same places. */
static u16 check_new_queue(const struct lpns_nvme *ctrl, const unsigned long *live,
			   bool entry_size_set)
{
	const struct nvme_create_cq *cmd = &ctrl->admin.cmd.create_cq;
	u16 id = le16_to_cpu(cmd->cqid), last = le16_to_cpu(cmd->qsize);

	if (!id || id > ctrl->io_queues || test_bit(id, live))
		return NVME_SC_QID_INVALID;
	if (!last || last >= LPNS_MAX_IO_ENTRIES || !entry_size_set)
		return NVME_SC_QUEUE_SIZE;
	if (!(le16_to_cpu(cmd->cq_flags) & NVME_QUEUE_PHYS_CONTIG))
		return NVME_SC_INVALID_FIELD;
	if (!IS_ALIGNED(le64_to_cpu(cmd->prp1), LPNS_PAGE_BYTES))
		return NVME_SC_PRP_INVALID_OFFSET;
	return NVME_SC_SUCCESS;
}

/* Turn the errno from mapping a ring into the command's status. */
static u16 mapping_status(int err)
{
	switch (err) {
	case 0:
		return NVME_SC_SUCCESS;
	case -ENOMEM:
		return LPNS_SC_NO_MEMORY;
	case -EDQUOT:
		return NVME_SC_INTERNAL;
	default:
		return NVME_SC_INVALID_FIELD;
	}
}

static u16 create_cq(struct lpns_nvme *ctrl)
{
	const struct nvme_create_cq *cmd = &ctrl->admin.cmd.create_cq;
	bool irq = le16_to_cpu(cmd->cq_flags) & NVME_CQ_IRQ_ENABLED;
	u16 vector = irq ? le16_to_cpu(cmd->irq_vector) : 0;
	u16 status = check_new_queue(ctrl, ctrl->queues.live_cqs,
				     FIELD_GET(CC_IOCQES, ctrl->regs.cc) == NVME_NVM_IOCQES);

	if (status)
		return status;
	if (vector > ctrl->io_queues)
		return NVME_SC_INVALID_VECTOR;
	return mapping_status(lpns_cq_create(ctrl, le16_to_cpu(cmd->cqid), le64_to_cpu(cmd->prp1),
					     le16_to_cpu(cmd->qsize) + 1, vector, irq));
}

static u16 create_sq(struct lpns_nvme *ctrl)
{
	const struct nvme_create_sq *cmd = &ctrl->admin.cmd.create_sq;
	u16 cq_id = le16_to_cpu(cmd->cqid);
	u16 status = check_new_queue(ctrl, ctrl->queues.live_sqs,
				     FIELD_GET(CC_IOSQES, ctrl->regs.cc) == NVME_NVM_IOSQES);

	if (status)
		return status;
	if (!cq_id || cq_id > ctrl->io_queues)
		return NVME_SC_QID_INVALID;
	if (!test_bit(cq_id, ctrl->queues.live_cqs))
		return NVME_SC_CQ_INVALID;
	return mapping_status(lpns_sq_create(ctrl, le16_to_cpu(cmd->sqid), le64_to_cpu(cmd->prp1),
					     le16_to_cpu(cmd->qsize) + 1, cq_id));
}

static u16 delete_cq(struct lpns_nvme *ctrl)
{
	u16 id = le16_to_cpu(ctrl->admin.cmd.delete_queue.qid);

	if (!is_io_queue(ctrl, ctrl->queues.live_cqs, id))
		return NVME_SC_QID_INVALID;
	if (ctrl->queues.cqs[id].nr_sqs)
		return NVME_SC_INVALID_QUEUE;
	lpns_cq_delete(ctrl, id);
	return NVME_SC_SUCCESS;
}

/*
 * The deletion completes in admin_step(), once the queue's commands in flight have ended. Commands
 * not yet fetched are aborted implicitly, with no completion.
 */
static u16 delete_sq(struct lpns_nvme *ctrl)
{
	u16 id = le16_to_cpu(ctrl->admin.cmd.delete_queue.qid);

	if (!is_io_queue(ctrl, ctrl->queues.live_sqs, id))
		return NVME_SC_QID_INVALID;
	ctrl->admin.deleting = &ctrl->queues.sqs[id];
	lpns_requests_cancel(ctrl, ctrl->admin.deleting);
	return LPNS_SC_DEFERRED;
}

/*
 * I/O on the SSD cannot be recalled, so only an Asynchronous Event Request is ever aborted. A
 * result of 1 tells the guest that the command was not aborted.
 */
static u16 abort_command(struct lpns_nvme *ctrl)
{
	const struct nvme_abort_cmd *cmd = &ctrl->admin.cmd.abort;

	ctrl->admin.result = cmd->sqid || !lpns_event_abort(ctrl, cmd->cid);
	return NVME_SC_SUCCESS;
}

static u16 configure_doorbells(struct lpns_nvme *ctrl)
{
	const struct nvme_dbbuf *cmd = &ctrl->admin.cmd.dbbuf;

	if (cmd->prp1 == cmd->prp2)
		return NVME_SC_INVALID_FIELD;
	return mapping_status(lpns_doorbells_shadow(ctrl, le64_to_cpu(cmd->prp1),
						    le64_to_cpu(cmd->prp2)));
}

static u32 admin_effects(u8 opcode);

static u16 get_log_page(struct lpns_nvme *ctrl)
{
	return lpns_get_log_page(ctrl, admin_effects);
}

static u16 (* const handlers[])(struct lpns_nvme *ctrl) = {
	[nvme_admin_delete_sq]		= delete_sq,
	[nvme_admin_create_sq]		= create_sq,
	[nvme_admin_get_log_page]	= get_log_page,
	[nvme_admin_delete_cq]		= delete_cq,
	[nvme_admin_create_cq]		= create_cq,
	[nvme_admin_identify]		= lpns_identify,
	[nvme_admin_abort_cmd]		= abort_command,
	[nvme_admin_set_features]	= lpns_set_features,
	[nvme_admin_get_features]	= lpns_get_features,
	[nvme_admin_async_event]	= lpns_event_request,
	[nvme_admin_dbbuf]		= configure_doorbells,
	[nvme_admin_format_nvm]		= lpns_format,
};

/* Returns the opcode's entry in the Commands Supported and Effects log, or 0 if unsupported. */
static u32 admin_effects(u8 opcode)
{
	if (opcode == nvme_admin_format_nvm)
		return NVME_CMD_EFFECTS_CSUPP | NVME_CMD_EFFECTS_LBCC | EFFECTS_NO_OTHER_IO;
	return opcode < ARRAY_SIZE(handlers) && handlers[opcode] ? NVME_CMD_EFFECTS_CSUPP : 0;
}

static u16 admin_execute(struct lpns_nvme *ctrl)
{
	const struct nvme_common_command *cmd = &ctrl->admin.cmd.common;

	ctrl->admin.result = 0;
	memset(ctrl->admin.page, 0, sizeof(ctrl->admin.page));
	if (!admin_effects(cmd->opcode))
		return NVME_SC_INVALID_OPCODE;
	/* Over PCIe, admin commands take neither SGLs nor fusing. */
	if (cmd->flags & (NVME_CMD_SGL_ALL | NVME_CMD_FUSE_FIRST | NVME_CMD_FUSE_SECOND))
		return NVME_SC_INVALID_FIELD;
	return handlers[array_index_nospec(cmd->opcode, ARRAY_SIZE(handlers))](ctrl);
}

static void admin_answer(struct lpns_nvme *ctrl, u16 status)
{
	struct lpns_admin *admin = &ctrl->admin;
	struct lpns_sq *sq = &ctrl->queues.sqs[0];

	if (status) {
		status |= NVME_STATUS_DNR;
		lpns_log_error(ctrl, sq, &admin->cmd, status);
	}
	sq->cq->reserved--;
	lpns_post(ctrl, sq, admin->cmd.common.command_id, status, admin->result);
}

/* Finish a queue's deletion or run one admin command. Returns false if neither is possible now. */
static bool admin_step(struct lpns_nvme *ctrl)
{
	struct lpns_admin *admin = &ctrl->admin;
	struct lpns_sq *sq = &ctrl->queues.sqs[0];
	u16 status;

	lpns_events_post(ctrl);
	lpns_format_service(ctrl);
	if (admin->deleting) {
		if (admin->deleting->in_flight)
			return false;
		lpns_sq_delete(ctrl, admin->deleting->id);
		admin->deleting = NULL;
		admin_answer(ctrl, NVME_SC_SUCCESS);
		return true;
	}

	if (!admin->postponed) {
		if (!lpns_cq_room(ctrl, sq->cq) || !lpns_sq_backlog(ctrl, sq))
			return false;
		lpns_sq_pop(sq, &admin->cmd);
		sq->cq->reserved++;
	}
	status = admin_execute(ctrl);
	admin->postponed = status == LPNS_SC_NO_MEMORY;
	if (admin->postponed) {
		ctrl->short_of_memory = true;
		return false;
	}
	if (status != LPNS_SC_DEFERRED)
		admin_answer(ctrl, status);
	else if (!admin->deleting)
		sq->cq->reserved--;	/* an event request or a format can wait very long */
	return true;
}

/* Run a batch of admin commands and raise their interrupts. lpns_can_dma() must be true. */
void lpns_admin_service(struct lpns_nvme *ctrl)
{
	unsigned int steps;

	for (steps = 0; steps < ADMIN_BATCH; steps++) {
		u16 head = ctrl->queues.cqs[0].head.value;

		lpns_doorbells_arm_admin(ctrl);
		/* A head that has moved is no longer armed, so that takes another round too. */
		if (!admin_step(ctrl) && head == ctrl->queues.cqs[0].head.value)
			break;
	}
	if (steps == ADMIN_BATCH)
		ctrl->bus->ops->wake_service(ctrl->bus);

	lpns_nvme_signal(ctrl, ktime_get_ns());
	if (lpns_irq_delayed(ctrl))
		ctrl->bus->ops->wake_poller(ctrl->bus);
}
