/* SPDX-License-Identifier: GPL-2.0 */
/*
 * migration/ lets QEMU migrate or save a guest with its controller and its disks, and lets lpnsctl
 * back a disk up or restore it by the same means:
 *
 *   migration.c        VFIO's state machine, which starts and ends all of the following
 *   send.c, receive.c  the two ends of a stream, whose format is in stream.h and snapshot.h
 *   parser.c           takes an untrusted stream apart, record by record
 *   session.c          what the two ends have in common
 *   save.c, load.c     turn a controller into a snapshot, and back; freeze.c stops it for that
 *   copy.c, changes.c  read and write the disks, and track the blocks that have yet to be sent
 *   dirty.c, written.c tell QEMU which of the guest's pages lpns has written; shed.c stands in
 *   mark.c             the mark by which a disk says that it is half copied
 *   sysfs.c            the settings and statistics
 *
 *   backup_device.c    /dev/lpns-backup, whose open files each have a lease (lease.c) on a disk
 *   backup.c           reads the disk as of one instant; guard.c holds back what would spoil it
 *   delta.c            what has been written since a backup, which is all that the next one reads
 *   restore.c          overwrites the disk with an image
 *
 * It may call core/, vfio/ and nvme/. This header is all that those see of it. QEMU's threads and
 * lpnsctl run nearly all of it, and may sleep. The poller only notes what has been written, and
 * holds guarded writes back.
 */
#ifndef LPNS_MIGRATION_H
#define LPNS_MIGRATION_H

#include <linux/types.h>

struct attribute_group;
struct block_device;
struct list_head;
struct lpns_buffer;
struct lpns_changes;
struct lpns_namespace;
struct lpns_nvme;
struct lpns_request;
struct lpns_tenant;
struct lpns_vfio;

#ifdef CONFIG_LPNS_MIGRATION
/* The files in a controller's folder, and in its stats/. */
extern const struct attribute_group lpns_migration_group, lpns_migration_stats_group;

/* These may sleep. Their callers do not have the controller's lock. */
int lpns_migration_create(struct lpns_tenant *tenant);
void lpns_migration_destroy(struct lpns_tenant *tenant);
bool lpns_migration_is_unmarked(const struct lpns_tenant *tenant, struct block_device *bdev);
int lpns_migration_open(struct lpns_vfio *dev);
void lpns_migration_close(struct lpns_vfio *dev);
void lpns_migration_begin_reset(struct lpns_vfio *dev);
void lpns_migration_end_reset(struct lpns_vfio *dev);

/* These may sleep too. Only the last is called with the tenant's lock. */
int lpns_backup_device_register(void);
void lpns_backup_device_unregister(void);
void lpns_leases_allow(struct lpns_tenant *tenant);
void lpns_leases_end(struct lpns_tenant *tenant);
void lpns_deltas_forget(struct lpns_namespace *ns);

/* The poller calls these while a backup guards blocks. They do not sleep. */
void lpns_guards_hold(struct lpns_changes *changes, struct list_head *fresh, u64 now_ns);
void lpns_guards_cancel(struct lpns_changes *changes, struct list_head *fresh);
bool lpns_guards_have_released(struct lpns_changes *changes);

/* The controller calls this as it is powered off. */
void lpns_nvme_thaw(struct lpns_nvme *ctrl);

/* These note what has been written to the disks or to the guest's memory. They do not sleep. */
void lpns_changes_note(struct lpns_changes *changes, struct list_head *ios);
void lpns_written_by_read(struct lpns_nvme *ctrl, struct lpns_request *req);
void lpns_written_by_reply(struct lpns_nvme *ctrl, const struct lpns_buffer *buf, u32 bytes);
void lpns_nvme_report_rings(struct lpns_nvme *ctrl);
void lpns_dirty_mark(struct lpns_vfio *dev, u64 first, u64 last);
#else
static inline int lpns_migration_create(struct lpns_tenant *tenant) { return 0; }
static inline void lpns_migration_destroy(struct lpns_tenant *tenant) {}
static inline bool lpns_migration_is_unmarked(const struct lpns_tenant *tenant,
					      struct block_device *bdev) { return true; }
static inline int lpns_migration_open(struct lpns_vfio *dev) { return 0; }
static inline void lpns_migration_close(struct lpns_vfio *dev) {}
static inline void lpns_migration_begin_reset(struct lpns_vfio *dev) {}
static inline void lpns_migration_end_reset(struct lpns_vfio *dev) {}
static inline int lpns_backup_device_register(void) { return 0; }
static inline void lpns_backup_device_unregister(void) {}
static inline void lpns_leases_allow(struct lpns_tenant *tenant) {}
static inline void lpns_leases_end(struct lpns_tenant *tenant) {}
static inline void lpns_deltas_forget(struct lpns_namespace *ns) {}
static inline void lpns_guards_hold(struct lpns_changes *changes, struct list_head *fresh,
				    u64 now_ns) {}
static inline void lpns_guards_cancel(struct lpns_changes *changes, struct list_head *fresh) {}
static inline bool lpns_guards_have_released(struct lpns_changes *changes) { return false; }
static inline void lpns_nvme_thaw(struct lpns_nvme *ctrl) {}
static inline void lpns_nvme_report_rings(struct lpns_nvme *ctrl) {}
static inline void lpns_changes_note(struct lpns_changes *changes, struct list_head *ios) {}
static inline void lpns_written_by_read(struct lpns_nvme *ctrl, struct lpns_request *req) {}
static inline void lpns_written_by_reply(struct lpns_nvme *ctrl, const struct lpns_buffer *buf,
					 u32 bytes) {}
static inline void lpns_dirty_mark(struct lpns_vfio *dev, u64 first, u64 last) {}
#endif

#endif /* LPNS_MIGRATION_H */
