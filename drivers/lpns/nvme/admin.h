/* SPDX-License-Identifier: GPL-2.0 */
/* The admin command set and the state behind it. The service worker runs all of it. */
#ifndef LPNS_NVME_ADMIN_H
#define LPNS_NVME_ADMIN_H

#include "request.h"

#define LPNS_MODEL		"lpns"
#define LPNS_FIRMWARE		"1.0"

#define LPNS_MAX_EVENT_REQUESTS	4
#define LPNS_ERROR_LOG_ENTRIES	16
#define LPNS_ARBITRATION_BURST	GENMASK(2, 0)

/* There is no sensor, but NVMe 1.4 requires a reading and thresholds. */
#define LPNS_TEMPERATURE_KELVIN	303
#define LPNS_WARNING_KELVIN	343
#define LPNS_CRITICAL_KELVIN	358

/* Not an NVMe status: the command's completion is posted later. */
#define LPNS_SC_DEFERRED	0xfffd

/**
 * struct lpns_admin - the admin command being run
 * @cmd: our copy of it
 * @result: dword 0 of its completion
 * @deleting: a Delete I/O Submission Queue waits for this queue to drain
 * @postponed: the host was short of memory, so @cmd is to be run again
 * @page: zeroed for each command, to build a reply in
 * @vecs: for the guest's buffer
 */
struct lpns_admin {
	struct nvme_command cmd;
	u32 result;
	struct lpns_sq *deleting;
	bool postponed;
	u8 page[LPNS_PAGE_BYTES] __aligned(8);
	struct bio_vec vecs[LPNS_MAX_XFER_BYTES / LPNS_PAGE_BYTES + 1];
};

/* Each u32 is the feature's dword 11. */
struct lpns_features {
	u32 arbitration;
	u32 power;
	u32 over_kelvin;
	u32 under_kelvin;
	u32 write_cache;
	u32 coalescing;
	u32 atomicity;
	u32 events;
	u32 error_recovery[LPNS_MAX_NAMESPACES];
	DECLARE_BITMAP(uncoalesced, LPNS_MAX_VECTORS);
	/* Identify said that there is no cache. A namespace added later may bring one. */
	bool never_flushes;
};

enum lpns_event {
	LPNS_EVENT_BAD_DOORBELL,
	LPNS_EVENT_BAD_DOORBELL_VALUE,
	LPNS_EVENT_TEMPERATURE,
	LPNS_EVENT_NS_CHANGED,
	LPNS_NR_EVENTS
};

/**
 * struct lpns_events - asynchronous events
 * @pending: a bit for each enum lpns_event; set without the lock
 * @masked: a bit for each event type that was reported and whose log is unread
 * @requests: the command IDs of the waiting Asynchronous Event Requests
 * @nr_requests: how many
 */
struct lpns_events {
	unsigned long pending;
	unsigned long masked;
	u16 requests[LPNS_MAX_EVENT_REQUESTS];
	unsigned int nr_requests;
};

/* What the SMART and error logs report. It outlives resets and guests. */
struct lpns_health {
	u64 read_sectors;
	u64 written_sectors;
	u64 reads;
	u64 writes;
	u64 media_errors;
	u64 errors;
	u64 power_cycles;
	u64 unsafe_shutdowns;
	u64 busy_ns;
	u64 busy_since_ns;
	u64 on_seconds;
	u64 on_since_seconds;
	bool dirty;		/* enabled, and not shut down since */
	struct nvme_error_slot error_log[LPNS_ERROR_LOG_ENTRIES];
};

static inline bool lpns_nsid_valid(u32 nsid)
{
	return nsid && nsid <= LPNS_MAX_NAMESPACES;
}

/* Handlers take the command from ctrl->admin and return an NVMe status. */

/* admin.c */
void lpns_admin_service(struct lpns_nvme *ctrl);
u16 lpns_admin_reply(struct lpns_nvme *ctrl, u32 offset, u32 available, u32 bytes);
u32 lpns_admin_effects(u8 opcode);

/* identify.c */
u16 lpns_identify(struct lpns_nvme *ctrl);

/* features.c */
void lpns_features_reset(struct lpns_nvme *ctrl);
u16 lpns_get_features(struct lpns_nvme *ctrl);
u16 lpns_set_features(struct lpns_nvme *ctrl);
bool lpns_temperature_alarm(const struct lpns_nvme *ctrl);

/* event.c */
void lpns_event_raise(struct lpns_nvme *ctrl, enum lpns_event event);
u16 lpns_event_request(struct lpns_nvme *ctrl);
bool lpns_event_abort(struct lpns_nvme *ctrl, u16 command_id);
void lpns_events_post(struct lpns_nvme *ctrl);
void lpns_events_log_read(struct lpns_nvme *ctrl, u8 log);

/* log.c */
u16 lpns_get_log_page(struct lpns_nvme *ctrl);
void lpns_log_error(struct lpns_nvme *ctrl, const struct lpns_sq *sq,
		    const struct nvme_command *cmd, u16 status);
void lpns_health_power_on(struct lpns_health *health);
void lpns_health_power_off(struct lpns_health *health);

static inline void lpns_health_count(struct lpns_health *health, const struct lpns_io *io)
{
	if (io->op == LPNS_IO_WRITE) {
		health->writes++;
		health->written_sectors += io->bytes >> LPNS_SECTOR_SHIFT;
	} else if (io->op == LPNS_IO_READ || io->op == LPNS_IO_COMPARE) {
		health->reads++;
		health->read_sectors += io->bytes >> LPNS_SECTOR_SHIFT;
	}
}

static inline void lpns_health_tick(struct lpns_health *health, bool busy, u64 now_ns)
{
	if (health->busy_since_ns && now_ns > health->busy_since_ns)
		health->busy_ns += now_ns - health->busy_since_ns;
	health->busy_since_ns = busy ? now_ns : 0;
}

#endif /* LPNS_NVME_ADMIN_H */
