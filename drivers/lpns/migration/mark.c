// SPDX-License-Identifier: GPL-2.0
/*
 * While a migration or a restore overwrites a disk, its first block has a mark, and gets its own
 * data last. A disk that is found with the mark is half copied, and takes no guest's I/O.
 */
#include <linux/vmalloc.h>

#include "../core/namespace.h"
#include "../lpns.h"
#include "private.h"

/* This is a stored format. The rest of the block is 0. */
#define MARK		"lpns: a migration to %s has left this disk half copied\n"

/* A profile's disk moves among its controllers. Any other is a new disk to another controller. */
int lpns_mark_format(const struct lpns_tenant *tenant, char *mark)
{
	return sprintf(mark, MARK, tenant->instance.profile ? "a profile" : dev_name(tenant->dev));
}

bool lpns_is_mark(const struct lpns_tenant *tenant, const u8 *head)
{
	char mark[sizeof(MARK) + UUID_STRING_LEN];

	return !memcmp(head, mark, lpns_mark_format(tenant, mark) + 1);
}

/*
 * Whether the block device of a new namespace surely has no mark, which spares its guest's start a
 * read. A volume cannot be read yet, and a profile's device may be about to be wiped.
 */
bool lpns_migration_is_unmarked(const struct lpns_tenant *tenant, struct block_device *bdev)
{
	u8 *head = bdev_nr_bytes(bdev) < LPNS_MARK_BYTES ? NULL : vmalloc(LPNS_MARK_BYTES);
	bool unmarked = head &&
			!lpns_own_io_transfer(bdev, REQ_OP_READ, 0, head, LPNS_MARK_BYTES) &&
			!lpns_is_mark(tenant, head);

	vfree(head);
	return unmarked;
}

/* A disk whose first block cannot be read is left to fail by itself. */
static int find_marks(struct lpns_tenant *tenant, unsigned long *slots)
{
	u8 *head = vmalloc(LPNS_MARK_BYTES);
	int err = head ? 0 : -ENOMEM;
	u32 slot;

	for (slot = 0; slot < LPNS_MAX_NAMESPACES && err != -ENOMEM; slot++) {
		struct lpns_namespace *ns = tenant->namespaces[slot];

		if (!ns || ns->unmarked || ns->blocks << ns->block_shift < LPNS_MARK_BYTES)
			continue;
		err = lpns_read_head(tenant, &ns->backing, head);
		__assign_bit(slot, slots, !err && lpns_is_mark(tenant, head));
	}
	vfree(head);
	return err == -ENOMEM ? err : 0;
}

/* The user is opening the controller. Withhold each new disk that has the mark. */
int lpns_migration_open(struct lpns_vfio *dev)
{
	struct lpns_migration *migration = dev->migration;
	struct lpns_tenant *tenant = migration->tenant;
	unsigned long marked = 0;
	u64 generation;
	int err = 0;

	mutex_lock(&tenant->lock);
	mutex_lock(dev->lock);
	generation = lpns_nvme_ns_generation(dev->ctrl);
	mutex_unlock(dev->lock);
	if (generation != migration->examined)
		err = find_marks(tenant, &marked);
	if (!err)
		migration->examined = generation;

	mutex_lock(dev->lock);
	dev->ctrl->ns.withheld |= marked;
	if (dev->ctrl->ns.withheld)
		pr_notice_ratelimited("%s: a migration or a restore has left its disks half copied, so they take no I/O; repeat that, or remove the namespaces and add them with --wipe\n",
				      lpns_who(dev->vdev.dev));
	mutex_unlock(dev->lock);
	mutex_unlock(&tenant->lock);
	return err;
}
