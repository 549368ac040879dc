// SPDX-License-Identifier: GPL-2.0
/*
 * Format NVM never reaches the SSD, which other tenants share. It zeroes the guest's own namespaces
 * instead, in ordinary I/Os that go through the throttle one at a time. Other admin commands run
 * meanwhile. A namespace has only one format, so nothing else changes.
 */
#include <linux/bitfield.h>

#include "private.h"

#define FORMAT_INDEX		(GENMASK(13, 12) | GENMASK(3, 0))
#define FORMAT_PROTECTION	GENMASK(7, 5)
#define FORMAT_SECURE_ERASE	GENMASK(11, 9)
#define ERASE_USER_DATA		1

/* This is less than a guest can zero with one command, so the data path is ready for it. */
#define STEP_BYTES		(32U << 20)

/* Start a format, which lpns_format_service() carries out and completes. */
u16 lpns_format(struct lpns_nvme *ctrl)
{
	const struct nvme_format_cmd *cmd = &ctrl->admin.cmd.format;
	u32 wanted = le32_to_cpu(cmd->nsid), settings = le32_to_cpu(cmd->cdw10), nsid;
	unsigned long slots = 0;

	if (wanted != NVME_NSID_ALL && !lpns_nsid_valid(wanted))
		return NVME_SC_INVALID_NS;
	if (settings & (FORMAT_INDEX | FORMAT_PROTECTION))
		return NVME_SC_INVALID_FORMAT;
	if (FIELD_GET(FORMAT_SECURE_ERASE, settings) > ERASE_USER_DATA)
		return NVME_SC_INVALID_FIELD;
	if (ctrl->format.active)
		return NVME_SC_FORMAT_IN_PROGRESS;

	for (nsid = 1; nsid <= LPNS_MAX_NAMESPACES; nsid++) {
		const struct lpns_ns_info *ns = lpns_io_ns(ctrl, nsid);

		if (!ns || (wanted != NVME_NSID_ALL && wanted != nsid))
			continue;
		if (ns->read_only)
			return NVME_SC_NS_WRITE_PROTECTED;
		slots |= BIT(nsid - 1);
	}
	if (!slots && wanted != NVME_NSID_ALL)
		return NVME_SC_INVALID_FIELD;
	ctrl->format = (struct lpns_format){
		.active = true,
		.cmd = ctrl->admin.cmd,
		.slots = slots,
	};
	return LPNS_SC_DEFERRED;
}

/*
 * Zero the next part of the first namespace that is left. Returns false if that has to wait for a
 * request, because the guest's other I/O has them all.
 */
static bool zero_next(struct lpns_nvme *ctrl)
{
	struct lpns_format *format = &ctrl->format;
	unsigned int slot = find_first_bit(&format->slots, LPNS_MAX_NAMESPACES);
	const struct lpns_ns_info *ns = &ctrl->ns.slots[slot];
	u64 end = ns->blocks << ns->block_shift, left = end - min(format->done_bytes, end);
	u32 bytes = min_t(u64, left, STEP_BYTES);

	if (!bytes) {
		__clear_bit(slot, &format->slots);
		format->done_bytes = 0;
		return true;
	}
	if (list_empty(&ctrl->reqs.free))
		return false;
	format->req = lpns_request_send_own(ctrl, &(struct lpns_io){
		.backing = ns->backing,
		.op = LPNS_IO_ZERO,
		.sector = format->done_bytes >> LPNS_SECTOR_SHIFT,
		.bytes = bytes,
		.fua = bytes == left,
		.may_unmap = true,
	});
	format->done_bytes += bytes;
	return true;
}

/* Start the format's next I/O, or complete the command if none is left or one has failed. */
void lpns_format_service(struct lpns_nvme *ctrl)
{
	struct lpns_format *format = &ctrl->format;
	struct lpns_sq *sq = &ctrl->queues.sqs[0];

	if (ctrl->shutdown && format->slots)
		format->status = format->status ?: NVME_SC_ABORT_REQ;
	while (format->active && !format->req && !format->status && format->slots)
		if (ctrl->revoking || !zero_next(ctrl))
			return;
	if (!format->active || format->req || !lpns_cq_room(ctrl, sq->cq))
		return;

	if (format->status)
		lpns_log_error(ctrl, sq, &format->cmd, format->status);
	lpns_post(ctrl, sq, format->cmd.common.command_id, format->status, 0);
	format->active = false;
}
