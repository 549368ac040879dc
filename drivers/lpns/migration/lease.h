/* SPDX-License-Identifier: GPL-2.0 */
/* What the files for backups and restores share. <lpns/backup.h> has the user's side. */
#ifndef LPNS_MIGRATION_LEASE_H
#define LPNS_MIGRATION_LEASE_H

#include <linux/kref.h>
#include <lpns/backup.h>

#include "../core/namespace.h"
#include "../lpns.h"
#include "private.h"

static_assert(LPNS_BACKUP_BLOCK_BYTES == LPNS_STREAM_BLOCK_BYTES);

/* One call of lpns_copy_locked() moves at most this much data. */
#define LPNS_BATCH_BLOCKS	128U
#define LPNS_BATCH_BYTES	(LPNS_BATCH_BLOCKS * LPNS_BACKUP_BLOCK_BYTES)

/**
 * struct lpns_lease - an open file's hold on one namespace, for one backup or one restore
 * @ref: counts the file, and a removal of the tenant that is ending the lease
 * @node: links the lease into &lpns_migration.leases
 * @ending: the tenant is being removed, so the lease's I/O is to be given up; set without the lock
 * @lock: guards the members below, and is held for each request
 * @name: the controller and the NSID, for messages; empty until the lease has been taken
 * @tenant: the tenant; NULL before the lease has been taken, and after it has ended
 * @ns: the namespace, which may have been removed from @tenant meanwhile; or NULL
 * @nsid: its ID
 * @bytes: its size when the lease was taken
 * @backup: the backup that has been started, or NULL
 * @restore: the restore that has been started, or NULL
 * @copies: the I/O of one batch
 * @data: the %LPNS_BATCH_BYTES for that, from vmalloc()
 */
struct lpns_lease {
	struct kref ref;
	struct list_head node;
	bool ending;
	struct mutex lock;	/* nests outside the profiles' disk lock and the tenant's lock */
	char name[sizeof_field(struct lpns_member, who) + sizeof(", namespace 16")];
	struct lpns_tenant *tenant;
	struct lpns_namespace *ns;
	u32 nsid;
	u64 bytes;
	struct lpns_backup *backup;
	struct lpns_restore *restore;
	struct lpns_copy copies[LPNS_BATCH_BLOCKS];
	u8 *data;
};

/* Refuse the present request of @lease with @err, log the cause, and yield @err. */
#define lpns_lease_refuse(lease, err, fmt, ...) \
	lpns_refuse(err, "%s: " fmt, (lease)->name, ##__VA_ARGS__)

/* All of the following need the lease's lock, may sleep, and log why they fail. */

/* lease.c */
int lpns_lease_take(struct lpns_lease *lease);
void lpns_lease_drop(struct lpns_lease *lease);
int lpns_lease_lock_disk(struct lpns_lease *lease);
void lpns_lease_unlock_disk(struct lpns_lease *lease);
/* These two go between those. */
int lpns_lease_copy(struct lpns_lease *lease, unsigned int nr);
int lpns_lease_wake_device(struct lpns_lease *lease);

/* backup.c */
int lpns_backup_start(struct lpns_lease *lease, struct lpns_backup_start_args *args);
int lpns_backup_read(struct lpns_lease *lease, struct lpns_backup_read_args *args);
int lpns_backup_keep(struct lpns_lease *lease);
void lpns_backup_end(struct lpns_lease *lease);

/* restore.c */
int lpns_restore_start(struct lpns_lease *lease, struct lpns_restore_start_args *args);
int lpns_restore_write(struct lpns_lease *lease, const struct lpns_restore_write_args *args);
int lpns_restore_finish(struct lpns_lease *lease);
void lpns_restore_end(struct lpns_lease *lease);

/**
 * struct lpns_delta - what has been written to a namespace since the instant of a backup
 * @node: links it into &lpns_namespace.deltas, once that backup has been kept
 * @id: the ID of that backup
 * @bytes: the size of the namespace at the time
 * @written: the blocks
 */
struct lpns_delta {
	struct list_head node;
	uuid_t id;
	u64 bytes;
	struct lpns_blocks written;
};

/* delta.c: These need the tenant's lock instead, and log nothing. */
struct lpns_delta *lpns_delta_create(struct lpns_tenant *tenant, struct lpns_namespace *ns,
				     u64 bytes);
void lpns_delta_destroy(struct lpns_delta *delta);
struct lpns_delta *lpns_delta_find(struct lpns_namespace *ns, const uuid_t *id, u64 bytes);
void lpns_delta_keep(struct lpns_namespace *ns, struct lpns_delta *delta);

#endif /* LPNS_MIGRATION_LEASE_H */
