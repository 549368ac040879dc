/* SPDX-License-Identifier: GPL-2.0 */
/* Opening a pool's SSD, and claiming block devices on it for namespaces. These may sleep. */
#ifndef LPNS_HOST_BACKING_H
#define LPNS_HOST_BACKING_H

#include <linux/blk-integrity.h>

#include "claim.h"
#include "hwq.h"

struct lpns_store;
struct lpns_volume;

/**
 * struct lpns_backing - the block device or UPI volume that I/O goes to
 * @handle: the open device; for a volume, a unit that serves only to look up rules on alignment
 * @claim: keeps other users off the device
 * @access: what the guest may do, and whether others may read the data meanwhile
 * @moved: the operator has said that the device may have been moved off the pool's SSD
 * @partial_mask: if the guest's blocks are smaller than the device's, the device's block size less
 *	one; otherwise 0
 * @can_poll: bios may be sent with REQ_POLLED; cleared if the device refuses one
 * @stacked: the device is bio-based, like device-mapper and md, and is not an NVMe multipath disk
 * @hides_checksums: a disk or file below the device may checksum the data, so the device may need
 *	stable pages without saying so. This is also set if the lower disks cannot be found.
 * @disk: the request caches of the disk; NULL if I/O cannot be sent to a chosen hardware queue
 * @store: the store that holds @volume; NULL for a block device
 * @volume: the UPI volume; NULL for a block device
 */
struct lpns_backing {
	struct lpns_bdev handle;
	struct lpns_claim *claim;
	enum lpns_access access;
	bool moved;
	u32 partial_mask;
	bool can_poll;
	bool stacked;
	bool hides_checksums;
	struct lpns_disk *disk;
	struct lpns_store *store;
	struct lpns_volume *volume;
};

/* Without UPI this is false at compile time, so the code that depends on it need not exist. */
static inline bool lpns_is_volume(const struct lpns_backing *backing)
{
	return IS_ENABLED(CONFIG_LPNS_UPI) && backing->volume;
}

/* Whether @bdev says that a bio's pages must not change in flight. The answer can change. */
static inline bool lpns_bdev_needs_stable_pages(struct block_device *bdev)
{
	return bdev_get_integrity(bdev) || bdev_stable_writes(bdev);
}

/* Whether @backing zeroes by itself, so that no zeroes need to be written as data. */
static inline bool lpns_backing_can_zero(const struct lpns_backing *backing)
{
	return backing->volume || bdev_write_zeroes_sectors(backing->handle.bdev);
}

/* The functions that take @who log the cause of a failure, with @who in front. */
int lpns_ssd_open(struct lpns_bdev *ssd, const char *path, const char *who);
int lpns_backing_claim(struct lpns_backing *backing, struct block_device *ssd,
		       struct lpns_hwqs *hwqs, const char *path, enum lpns_access access,
		       const char *who);
int lpns_backing_hand_over(struct lpns_backing *backing, const char *who);
void lpns_backing_release(struct lpns_backing *backing);
bool lpns_same_ssd(struct block_device *a, struct block_device *b);

#endif /* LPNS_HOST_BACKING_H */
