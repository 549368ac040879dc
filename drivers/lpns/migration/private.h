/* SPDX-License-Identifier: GPL-2.0 */
/* What the files of migration/ share. */
#ifndef LPNS_MIGRATION_PRIVATE_H
#define LPNS_MIGRATION_PRIVATE_H

#include <linux/fs.h>
#include <linux/spinlock.h>
#include <linux/uio.h>

#include "../core/tenant.h"
#include "../nvme/state.h"
#include "../vfio/device.h"
#include "migration.h"
#include "parser.h"

struct lpns_guard;

/* changes.c: Sets of blocks, to which the poller adds those that have been written. */

/**
 * struct lpns_blocks - a set of one namespace's blocks, of %LPNS_STREAM_BLOCK_BYTES each
 * @changes: the tenant's tracking, whose lock guards @node, the bits, @nr and @guard
 * @backing: the namespace's storage, which is only ever compared
 * @bits: a bit for each block; NULL if the set has not been made
 * @size: the length of @bits; the last block may be a short one
 * @nr: how many blocks are in the set
 * @node: links the set into &lpns_changes.tracked
 * @guard: if not NULL, writes to the set's blocks wait, and no write adds to it
 */
struct lpns_blocks {
	struct lpns_changes *changes;
	const struct lpns_backing *backing;
	unsigned long *bits;
	unsigned long size;
	unsigned long nr;
	struct list_head node;
	struct lpns_guard *guard;
};

/**
 * struct lpns_changes - the tracking of a tenant's writes
 * @path: the data path, whose poller calls lpns_changes_note() for I/O as soon as it has ended
 * @lock: guards the members below
 * @tracked: the sets that the poller keeps up to date
 * @released: writes that a guard has let go, and that the poller has yet to take back
 * @unsent: by NSID - 1, what a migration has not sent, or has been written since it was
 * @nr_sent: how many blocks the migration has taken to be sent
 * @started_ns: when its first pass began
 */
struct lpns_changes {
	struct lpns_datapath *path;
	spinlock_t lock;	/* no other lock is taken inside it */
	struct list_head tracked;
	struct list_head released;
	struct lpns_blocks unsent[LPNS_MAX_NAMESPACES];
	u64 nr_sent;
	u64 started_ns;
};

#define LPNS_BLOCK_SECTORS	(LPNS_STREAM_BLOCK_BYTES >> LPNS_SECTOR_SHIFT)

void lpns_changes_init(struct lpns_changes *changes, struct lpns_datapath *path);

/* Only the one who has made a set calls these. They may sleep. */
int lpns_blocks_init(struct lpns_blocks *set, struct lpns_changes *changes,
		     const struct lpns_backing *backing, u64 bytes, bool full);
void lpns_blocks_exit(struct lpns_blocks *set);
void lpns_blocks_track(struct lpns_blocks *set);
void lpns_blocks_reset(struct lpns_blocks *set);
unsigned long lpns_blocks_find(struct lpns_blocks *set, unsigned long *block, unsigned long end,
			       unsigned long most);
void lpns_blocks_add(struct lpns_blocks *set, unsigned long block, unsigned long nr);
void lpns_blocks_remove(struct lpns_blocks *set, unsigned long block, unsigned long nr);
void lpns_blocks_merge(struct lpns_blocks *set, const struct lpns_blocks *other);
unsigned long lpns_blocks_count(struct lpns_blocks *set);
/* This one needs the lock, and does not sleep. */
bool lpns_blocks_overlap(const struct lpns_blocks *set, struct lpns_range range);

/* These are about &lpns_changes.unsent. Only the sender calls the first four, which may sleep. */
int lpns_changes_start(struct lpns_changes *changes, const struct lpns_ns_info *disks);
void lpns_changes_stop(struct lpns_changes *changes);
unsigned long lpns_changes_take(struct lpns_changes *changes, u32 slot, unsigned long *block,
				unsigned long most);
void lpns_changes_put_back(struct lpns_changes *changes, u32 slot, unsigned long block,
			   unsigned long nr);
u64 lpns_changes_bytes(struct lpns_changes *changes);
u64 lpns_changes_left_ms(struct lpns_changes *changes);

/* guard.c: Keeps the guest from overwriting the blocks that a backup has still to read. */

/**
 * struct lpns_guard - the writes that wait for a backup; the tracking's lock guards this
 * @held: those writes, with the oldest first
 * @served_ns: when the backup has last read some of the guarded blocks
 * @longest_ns: the longest time for which a write has waited
 * @lost: a guarded block may have been overwritten, so no write waits any more
 */
struct lpns_guard {
	struct list_head held;
	u64 served_ns;
	u64 longest_ns;
	bool lost;
};

/* These need the tenant's lock. */
void lpns_guard_start(struct lpns_blocks *set, struct lpns_guard *guard);
unsigned int lpns_guard_wanted(struct lpns_blocks *set, struct lpns_range *ranges,
			       unsigned int most);
bool lpns_guard_serve(struct lpns_blocks *set);
void lpns_guard_stop(struct lpns_blocks *set);

/**
 * struct lpns_migration - all that migration keeps for a tenant
 * @tenant: that tenant
 * @bytes: how much of the latest stream has been read or written
 * @stopped_bytes: how much of that was read with the guest stopped
 * @changes: tracks the written blocks, for a migration from here and for backups
 * @dirty: the guest's pages that have been written; NULL unless the user has them logged. The
 *	controller's lock guards this.
 * @shed: unpins the guest's unused pages during pre-copy
 * @copy_due_ns: from when the copy's next I/O goes without asking, to keep to migrate_min_bps; the
 *	tenant's lock guards this
 * @examined: the generation of the namespaces in which half-copied disks were last looked for; only
 *	the opening of the controller uses this
 * @handovers: by NSID - 1, how many streams have left the disk to their destination, whose writes
 *	are not tracked here; the tenant's lock guards this
 * @node: links the tenant into the list of those whose disks can be leased
 * @leases: the leases on its disks; the lock of that list guards this too
 * @lock: guards @state and @file
 * @state: where the device is in VFIO's state machine
 * @file: the file of the transfer that is in progress, or NULL
 */
struct lpns_migration {
	struct lpns_tenant *tenant;
	atomic64_t bytes;
	atomic64_t stopped_bytes;
	struct lpns_changes changes;
	struct lpns_dirty *dirty;
	struct delayed_work shed;
	u64 copy_due_ns;
	u64 examined;
	u64 handovers[LPNS_MAX_NAMESPACES];
	struct list_head node;
	struct list_head leases;
	struct mutex lock;	/* nests outside a session's lock */
	enum vfio_device_mig_state state;
	struct file *file;
};

/**
 * struct lpns_copy - I/O of a migration, a backup or a restore, which lies within its namespace
 * @nsid: the namespace
 * @op: a read, a write, a zeroing or a flush
 * @offset: the first byte, which is a multiple of the size of a page
 * @bytes: the length
 * @data: page-aligned memory from vmalloc(); a read that has none is left out
 */
struct lpns_copy {
	u32 nsid;
	enum lpns_io_op op;
	u64 offset;
	u32 bytes;
	u8 *data;
};

/**
 * struct lpns_sender - how far the source has got
 * @with_disks: the stream carries the data of the writable namespaces
 * @stopped: the controller is frozen for good, so the stream can be finished
 * @started: the first record has been made
 * @wrapped: the search for unsent blocks has begun anew, and the user has not been told
 * @reads: how many reads the next record may take
 * @finished: the last record has been made
 * @first_pass: the latest record has blocks that had not been sent before, or is the first
 * @crc: the CRC of the latest record
 * @parts: what the user has yet to read of that record, and of the preamble
 * @slot: the namespace in which the search for unsent blocks goes on
 * @block: the block at which it does
 * @first_pass_bytes: how much of the namespaces has not been sent even once
 */
struct lpns_sender {
	bool with_disks;
	bool stopped;
	bool started;
	bool wrapped;
	unsigned int reads;
	bool finished;
	bool first_pass;
	u32 crc;
	struct kvec parts[LPNS_PART_NONE];
	u32 slot;
	unsigned long block;
	u64 first_pass_bytes;
};

/**
 * struct lpns_session - a transfer, which lasts as long as its file
 * @ending: the transfer is being ended, so its I/O is to be given up; set without the lock
 * @lock: guards the members below, and is held while the user reads or writes
 * @dev: the device; NULL once the transfer has been ended
 * @error: the errno with which the transfer has failed, or 0
 * @disks: the namespaces as they were at the start, by NSID - 1
 * @generation: what lpns_nvme_ns_generation() returned then
 * @record: the record that is being read or written
 * @copies: the I/O for that record
 * @heads: at the destination, the first block of each namespace, in whose place the disk has a mark
 *	until all else has come; NULL until the first write
 * @sender: the rest of the state at the source
 * @parser: the rest of the state at the destination
 */
struct lpns_session {
	bool ending;
	struct mutex lock;	/* nests inside the migration's lock, and outside the tenant's */
	struct lpns_vfio *dev;
	int error;
	struct lpns_ns_info disks[LPNS_MAX_NAMESPACES];
	u64 generation;
	struct lpns_record *record;
	struct lpns_copy copies[LPNS_MAX_EXTENTS];
	u8 (*heads)[LPNS_STREAM_BLOCK_BYTES];
	union {
		struct lpns_sender sender;
		struct lpns_parser parser;
	};
};

/* Fail @session with @err, log the cause, and yield @err. */
#define lpns_session_fail(session, err, fmt, ...)					\
	((session)->error = lpns_refuse(err, "%s: the migration has failed: " fmt,	\
					lpns_who((session)->dev->vdev.dev), ##__VA_ARGS__))

struct file *lpns_session_open(struct lpns_vfio *dev, const struct file_operations *fops,
			       int flags);
void lpns_session_end(struct file *file);
int lpns_session_release(struct inode *inode, struct file *file);
int lpns_session_lock(struct lpns_session *session);

/* These need the session's lock. On an error they have failed the session. */
int lpns_session_check_disks(struct lpns_session *session);
int lpns_session_copy(struct lpns_session *session, unsigned int nr);
int lpns_session_flush(struct lpns_session *session);
int lpns_session_sample(struct lpns_session *session, u32 slot, u64 size, __le32 *sample);

/* send.c: The source of a migration. The caller holds the migration's lock. */
struct file *lpns_send_open(struct lpns_vfio *dev);
void lpns_send_finish(struct file *file);
bool lpns_send_is_finished(struct file *file);
void lpns_send_give_up(struct file *file);
u64 lpns_send_bytes_left(struct lpns_vfio *dev, bool running);

/* receive.c: The destination of a migration. The caller holds the migration's lock. */
struct file *lpns_receive_open(struct lpns_vfio *dev);
int lpns_receive_result(struct file *file);

/*
 * dirty.c: VFIO's DMA logging, through which the user learns which of the guest's pages lpns has
 * written.
 */
void lpns_dirty_init(struct lpns_vfio *dev);
int lpns_dirty_stop(struct vfio_device *vdev);

/*
 * shed.c: Keeps few of the guest's pages pinned during pre-copy. Call these without the
 * controller's lock.
 */
void lpns_shed_init(struct lpns_vfio *dev);
void lpns_shed_start(struct lpns_vfio *dev);
void lpns_shed_stop(struct lpns_vfio *dev);

/* copy.c: I/O on the tenant's namespaces, which must not have changed since @generation. */
int lpns_copy(struct lpns_tenant *tenant, u64 generation, const struct lpns_copy *copies,
	      unsigned int nr, const bool *stop);
u32 lpns_known_zeroes(struct lpns_tenant *tenant, u64 generation, const struct lpns_copy *copy);
/* These need the tenant's lock, and the data path must be started. */
int lpns_copy_locked(struct lpns_tenant *tenant, const struct lpns_copy *copies, unsigned int nr,
		     const bool *stop);
u32 lpns_unmapped_bytes(const struct lpns_backing *backing, u64 offset, u32 bytes);
int lpns_read_head(struct lpns_tenant *tenant, struct lpns_backing *backing, u8 *data);

/* mark.c: The mark that a half-copied disk has in its first block. */
#define LPNS_MARK_BYTES	LPNS_STREAM_BLOCK_BYTES

int lpns_mark_format(const struct lpns_tenant *tenant, char *mark);
bool lpns_is_mark(const struct lpns_tenant *tenant, const u8 *head);

#endif /* LPNS_MIGRATION_PRIVATE_H */
