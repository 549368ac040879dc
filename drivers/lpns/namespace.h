/* SPDX-License-Identifier: GPL-2.0 */
/* A tenant's namespaces. Each is backed by a whole block device or by a UPI volume. */
#ifndef LPNS_NAMESPACE_H
#define LPNS_NAMESPACE_H

#include <linux/kobject.h>

#include "host/backing.h"

struct lpns_tenant;

/**
 * struct lpns_namespace - one disk of a tenant
 * @kobj: the folder namespaces/<nsid>/ in sysfs; its last reference frees the namespace
 * @backing: the block device or volume that holds the data
 * @blocks: the size that the controller was last told, in logical blocks
 * @block_shift: log2 of the logical block size in bytes
 */
struct lpns_namespace {
	struct kobject kobj;
	struct lpns_backing backing;
	u64 blocks;
	u8 block_shift;
};

/* These may sleep. The caller does not hold the tenant's lock. */
int lpns_namespaces_init(struct lpns_tenant *tenant);
void lpns_namespaces_exit(struct lpns_tenant *tenant);

/* These may sleep. The caller holds the tenant's lock. */
int lpns_namespace_add(struct lpns_tenant *tenant, const char *path, bool read_only, u32 nsid);
int lpns_namespace_remove(struct lpns_tenant *tenant, u32 nsid);
void lpns_namespaces_refresh(struct lpns_tenant *tenant);

#endif /* LPNS_NAMESPACE_H */
