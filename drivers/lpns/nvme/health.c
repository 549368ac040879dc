// SPDX-License-Identifier: GPL-2.0
/* Keeps the counters and the error entries that the SMART and error log pages report. */
#include <linux/timekeeping.h>

#include "private.h"

#define STATUS_CODE	GENMASK(10, 0)
#define NO_PARAMETER	0xffff

void lpns_health_power_on(struct lpns_health *health)
{
	health->power_cycles++;
	health->on_since_seconds = ktime_get_seconds();
}

void lpns_health_power_off(struct lpns_health *health)
{
	health->on_seconds += ktime_get_seconds() - health->on_since_seconds;
	health->unsafe_shutdowns += health->dirty;
	health->dirty = false;
	health->busy_since_ns = 0;
}

/*
 * Start the counters and the error log afresh, so that the next guest learns nothing of the last.
 */
void lpns_nvme_forget_health(struct lpns_nvme *ctrl)
{
	memset(&ctrl->health, 0, sizeof(ctrl->health));
}

/*
 * Add a failed command to the error log. Call this just before posting the completion, because the
 * entry records the phase bit that the completion will have.
 */
void lpns_log_error(struct lpns_nvme *ctrl, const struct lpns_sq *sq,
		    const struct nvme_command *cmd, u16 status)
{
	struct lpns_health *health = &ctrl->health;
	bool has_lba = sq->id && cmd->common.opcode != nvme_cmd_dsm;
	u16 code = status & STATUS_CODE;

	if (code == NVME_SC_READ_ERROR || code == NVME_SC_WRITE_FAULT)
		health->media_errors++;
	health->error_log[health->errors % LPNS_ERROR_LOG_ENTRIES] = (struct nvme_error_slot){
		.error_count = cpu_to_le64(health->errors + 1),
		.sqid = cpu_to_le16(sq->id),
		.cmdid = (__force __le16)cmd->common.command_id,
		.status_field = cpu_to_le16(status << 1 | sq->cq->phase),
		.param_error_location = cpu_to_le16(NO_PARAMETER),
		.lba = has_lba ? cmd->rw.slba : 0,
		.nsid = cmd->common.nsid,
	};
	health->errors++;
}
