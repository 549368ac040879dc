/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A frozen controller as a migration carries it. These structures are part of a stored format,
 * which Documentation/reference/formats.rst describes, so a change to them needs a new version of
 * that format.
 *
 * Each member stands for the one of the same name in nvme/state.h. A member that is a bool there is
 * 0 or 1 here, and a mask of namespaces has the bit NSID - 1 for each.
 */
#ifndef LPNS_NVME_SNAPSHOT_H
#define LPNS_NVME_SNAPSHOT_H

#include <linux/nvme.h>

#include "../nvme/nvme.h"
#include "migration.h"

/* A queue or a shadow page exists if @entries is not 0. @position is a head or a tail. */
struct lpns_saved_queue {
	__le64 addr;
	__le32 trapped;
	__le32 shadow_seen;
	__le16 entries;
	__le16 doorbell;
	__le16 position;
	__le16 target;	/* a submission queue's completion queue, or a completion queue's vector */
	u8 shadowed;
	u8 phase;
	u8 irq_enabled;
	u8 reserved[5];
};

struct lpns_saved_identity {
	u8 uuid[UUID_SIZE];
	char serial[24];
	char model[48];
};

struct lpns_saved_regs {
	__le64 asq;
	__le64 acq;
	__le32 cc;
	__le32 aqa;
	__le32 masked;
	__le32 io_entries;
	__le32 xfer_bytes;
	u8 state;
	u8 shutdown;
	u8 ready;
	u8 bus_master;
	u8 paused;
	u8 rung;
	u8 reserved[6];
};

struct lpns_saved_namespaces {
	__le64 identity[LPNS_MAX_NAMESPACES];
	__le64 first_identity[LPNS_MAX_NAMESPACES];
	__le16 changed;
	__le16 unseen_removal;
	__le16 unidentified;
	__le16 removed_before_boot;
	u8 known;
	u8 booting;
	u8 reserved[6];
};

struct lpns_saved_features {
	__le32 arbitration;
	__le32 power;
	__le32 over_kelvin;
	__le32 under_kelvin;
	__le32 write_cache;
	__le32 coalescing;
	__le32 atomicity;
	__le32 events;
	__le32 error_recovery[LPNS_MAX_NAMESPACES];
	u8 uncoalesced[LPNS_MAX_VECTORS];
	u8 never_flushes;
	u8 reserved[6];
};

struct lpns_saved_health {
	__le64 read_sectors;
	__le64 written_sectors;
	__le64 reads;
	__le64 writes;
	__le64 media_errors;
	__le64 errors;
	__le64 power_cycles;
	__le64 unsafe_shutdowns;
	__le64 busy_ns;
	__le64 on_seconds;
	struct nvme_error_slot error_log[16];
	u8 dirty;
	u8 reserved[7];
};

/* The admin commands that are still to complete. @deleting is a queue's ID, or 0. */
struct lpns_saved_admin {
	struct nvme_command cmd;
	struct nvme_command format_cmd;
	__le64 format_done_bytes;
	__le16 format_slots;
	__le16 format_status;
	__le16 deleting;
	u8 postponed;
	u8 format_active;
	__le16 event_requests[4];
	u8 nr_event_requests;
	u8 events_pending;
	u8 events_masked;
	u8 reserved[5];
};

/* An I/O command that was fetched from submission queue @queue, and has not been completed. */
struct lpns_saved_command {
	struct nvme_command cmd;
	__le16 queue;
	u8 reserved[6];
};

/* Only the first @nr_commands of @commands are stored. */
struct lpns_snapshot {
	struct lpns_saved_identity identity;
	struct lpns_saved_regs regs;
	struct lpns_saved_namespaces ns;
	struct lpns_saved_features features;
	struct lpns_saved_health health;
	struct lpns_saved_admin admin;
	struct lpns_saved_queue shadow;
	struct lpns_saved_queue event_idx;
	struct lpns_saved_queue sqs[LPNS_MAX_IO_QUEUES + 1];
	struct lpns_saved_queue cqs[LPNS_MAX_IO_QUEUES + 1];
	__le32 nr_commands;
	u8 reserved[4];
	struct lpns_saved_command commands[LPNS_MAX_IOS];
};

static inline size_t lpns_snapshot_bytes(u32 nr_commands)
{
	return offsetof(struct lpns_snapshot, commands) +
	       (size_t)nr_commands * sizeof(struct lpns_saved_command);
}

/* freeze.c and written.c. These need the controller's lock, which the first two drop to wait. */
void lpns_nvme_drain(struct lpns_nvme *ctrl);
void lpns_nvme_freeze(struct lpns_nvme *ctrl);
void lpns_nvme_report_writes(struct lpns_nvme *ctrl, bool reporting);

/*
 * Both need the controller's lock, and the controller must be frozen. @aside has the commands that
 * were set aside; lpns_nvme_save() returns their number, which is at most %LPNS_MAX_ASIDE.
 */
u32 lpns_nvme_save(struct lpns_nvme *ctrl, struct lpns_snapshot *snapshot,
		   struct lpns_saved_command *aside);
int lpns_nvme_load(struct lpns_nvme *ctrl, const struct lpns_snapshot *snapshot,
		   const struct lpns_saved_command *aside, u32 nr_aside, const char **why);

#endif /* LPNS_NVME_SNAPSHOT_H */
