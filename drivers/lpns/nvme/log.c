// SPDX-License-Identifier: GPL-2.0
/* The Get Log Page command, and the log pages that it returns. */
#include <linux/math64.h>
#include <linux/timekeeping.h>

#include "private.h"

/* Retain Asynchronous Event, which shares a byte with the Log Specific Field. */
#define RETAIN_EVENT		BIT(7)
#define SECTORS_PER_DATA_UNIT	1000

/* Each function named *_log() fills a zeroed page and returns the size of its log in bytes. */

static u32 error_log(struct lpns_nvme *ctrl, struct nvme_error_slot *log)
{
	const struct lpns_health *health = &ctrl->health;
	unsigned int age;

	for (age = 0; age < min_t(u64, health->errors, LPNS_ERROR_LOG_ENTRIES); age++)
		log[age] = health->error_log[(health->errors - 1 - age) % LPNS_ERROR_LOG_ENTRIES];
	return sizeof(health->error_log);
}

/* The SMART log's counters are 128 bits wide, and @value fills the low half. */
static void put_counter(u8 field[16], u64 value)
{
	__le64 low = cpu_to_le64(value);

	memcpy(field, &low, sizeof(low));
}

static u32 smart_log(struct lpns_nvme *ctrl, struct nvme_smart_log *log)
{
	const struct lpns_health *health = &ctrl->health;
	u64 on_seconds = health->on_seconds + ktime_get_seconds() - health->on_since_seconds;

	log->critical_warning = lpns_temperature_alarm(ctrl) ? NVME_SMART_CRIT_TEMPERATURE : 0;
	log->temperature[0] = LPNS_TEMPERATURE_KELVIN & 0xff;
	log->temperature[1] = LPNS_TEMPERATURE_KELVIN >> 8;
	log->avail_spare = 100;
	put_counter(log->data_units_read,
		    DIV_ROUND_UP_ULL(health->read_sectors, SECTORS_PER_DATA_UNIT));
	put_counter(log->data_units_written,
		    DIV_ROUND_UP_ULL(health->written_sectors, SECTORS_PER_DATA_UNIT));
	put_counter(log->host_reads, health->reads);
	put_counter(log->host_writes, health->writes);
	put_counter(log->ctrl_busy_time, div64_u64(health->busy_ns, 60 * NSEC_PER_SEC));
	put_counter(log->power_cycles, health->power_cycles);
	put_counter(log->power_on_hours, div_u64(on_seconds, 3600));
	put_counter(log->unsafe_shutdowns, health->unsafe_shutdowns);
	put_counter(log->media_errors, health->media_errors);
	put_counter(log->num_err_log_entries, health->errors);
	return sizeof(*log);
}

static u32 firmware_log(struct nvme_fw_slot_info_log *log)
{
	log->afi = 1;
	memcpy_and_pad(&log->frs[0], sizeof(log->frs[0]), LPNS_FIRMWARE, strlen(LPNS_FIRMWARE),
		       ' ');
	return sizeof(*log);
}

static u32 changed_namespaces_log(struct lpns_nvme *ctrl, __le32 *log)
{
	unsigned int slot, nr = 0;

	for_each_set_bit(slot, &ctrl->ns.changed, LPNS_MAX_NAMESPACES)
		log[nr++] = cpu_to_le32(slot + 1);
	return NVME_MAX_CHANGED_NAMESPACES * sizeof(*log);
}

static u32 effects_log(struct nvme_effects_log *log, u32 (*admin_effects)(u8 opcode))
{
	unsigned int opcode;

	for (opcode = 0; opcode < ARRAY_SIZE(log->acs); opcode++) {
		log->acs[opcode] = cpu_to_le32(admin_effects(opcode));
		log->iocs[opcode] = cpu_to_le32(lpns_io_effects(opcode));
	}
	return sizeof(*log);
}

/* Build log page @id in @page. Returns its size in bytes, or 0 if there is no such log. */
static u32 log_build(struct lpns_nvme *ctrl, u8 id, u32 nsid, void *page,
		     u32 (*admin_effects)(u8 opcode))
{
	switch (id) {
	case NVME_LOG_ERROR:
		return error_log(ctrl, page);
	case NVME_LOG_SMART:
		/* The SMART log is kept for the controller, not for each namespace. */
		return !nsid || nsid == NVME_NSID_ALL ? smart_log(ctrl, page) : 0;
	case NVME_LOG_FW_SLOT:
		return firmware_log(page);
	case NVME_LOG_CHANGED_NS:
		return changed_namespaces_log(ctrl, page);
	case NVME_LOG_CMD_EFFECTS:
		return effects_log(page, admin_effects);
	default:
		return 0;
	}
}

/*
 * Handle Get Log Page. @admin_effects gives an admin opcode's entry in the Commands Supported and
 * Effects log, which only the dispatcher of admin commands knows.
 */
u16 lpns_get_log_page(struct lpns_nvme *ctrl, u32 (*admin_effects)(u8 opcode))
{
	const struct nvme_get_log_page_command *cmd = &ctrl->admin.cmd.get_log_page;
	u64 dwords = ((u64)le16_to_cpu(cmd->numdu) << 16 | le16_to_cpu(cmd->numdl)) + 1;
	u32 size = log_build(ctrl, cmd->lid, le32_to_cpu(cmd->nsid), ctrl->admin.page,
			     admin_effects);
	u64 offset = le64_to_cpu(cmd->lpo);
	u16 status;

	if (!size && cmd->lid != NVME_LOG_SMART)
		return NVME_SC_INVALID_LOG_PAGE;
	if (!size || offset > size || !IS_ALIGNED(offset, 4) || dwords * 4 > LPNS_MAX_XFER_BYTES)
		return NVME_SC_INVALID_FIELD;

	status = lpns_admin_reply(ctrl, array_index_nospec(offset, size + 1), size, dwords * 4);
	if (status || cmd->lsp & RETAIN_EVENT)
		return status;
	if (cmd->lid == NVME_LOG_CHANGED_NS)
		ctrl->ns.changed = 0;
	lpns_events_log_read(ctrl, cmd->lid);
	return NVME_SC_SUCCESS;
}
