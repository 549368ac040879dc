/* SPDX-License-Identifier: GPL-2.0 */
/* A tenant's namespaces. Each is backed by a whole block device or by a UPI volume. */
#ifndef LPNS_NAMESPACE_H
#define LPNS_NAMESPACE_H

#include <linux/kobject.h>

#include "../host/backing.h"

struct lpns_tenant;

/**
 * struct lpns_namespace - one disk of a tenant
 * @kobj: the folder namespaces/<nsid>/ in sysfs; its last reference frees the namespace
 * @backing: the block device or volume that holds the data
 * @blocks: the size that the controller was last told, in logical blocks
 * @block_shift: log2 of the size in bytes of the logical blocks that the guest sees
 * @device_block_bytes: the logical block size that the device had when it was claimed
 * @lasting_id: the hash of the identity that the operator has given for the device, or 0
 * @borrowed_bytes: if a profile has claimed the device, how much of it the guest gets; otherwise 0
 * @unmarked: the device was not marked as half copied when it was added
 * @leased: a backup or a restore has the namespace, so its device stays out of the host's reach
 * @deltas: what has been written since each of the latest backups; see migration/delta.c
 * @forgettings: how often @deltas have been forgotten
 *
 * The tenant's lock guards the last three.
 */
struct lpns_namespace {
	struct kobject kobj;
	struct lpns_backing backing;
	u64 blocks;
	u8 block_shift;
	u32 device_block_bytes;
	u64 lasting_id;
	u64 borrowed_bytes;
	bool unmarked;
	bool leased;
	struct list_head deltas;
	u64 forgettings;
};

/**
 * struct lpns_namespace_options - what the operator asks for a new namespace
 * @access: what the guest may do, and whether others may read the data meanwhile
 * @nsid: its ID, or 0 for the lowest that is free
 * @block_bytes: the block size that the guest sees, or 0 for that of the device or volume
 * @id: a name for the device that holds on every host, or NULL
 * @moved: a stacked device need not lie on the pool's SSD
 * @check: only find out whether the namespace could be added
 */
struct lpns_namespace_options {
	enum lpns_access access;
	u32 nsid;
	u32 block_bytes;
	const char *id;
	bool moved;
	bool check;
};

/* Returns the size that @ns has now, in its own blocks. This needs no lock. */
u64 lpns_namespace_blocks(const struct lpns_namespace *ns);

/* These may sleep. The caller does not hold the tenant's lock. */
int lpns_namespaces_init(struct lpns_tenant *tenant);
void lpns_namespaces_exit(struct lpns_tenant *tenant);
int lpns_namespace_add(struct lpns_tenant *tenant, const char *path,
		       const struct lpns_namespace_options *options);
int lpns_namespace_borrow(struct lpns_tenant *tenant, const struct lpns_backing *backing,
			  u64 bytes, const char *id);

/* These may sleep. The caller holds the tenant's lock. */
int lpns_namespace_remove(struct lpns_tenant *tenant, u32 nsid);
int lpns_namespace_wake(struct lpns_tenant *tenant, struct lpns_namespace *ns);
void lpns_namespace_rest(struct lpns_namespace *ns);
int lpns_namespaces_open(struct lpns_tenant *tenant);
void lpns_namespaces_close(struct lpns_tenant *tenant);
void lpns_namespaces_refresh(struct lpns_tenant *tenant);

#endif /* LPNS_NAMESPACE_H */
