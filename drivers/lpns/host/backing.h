/* SPDX-License-Identifier: GPL-2.0 */
/* Opening a pool's SSD, and claiming block devices on it for namespaces. These may sleep. */
#ifndef LPNS_HOST_BACKING_H
#define LPNS_HOST_BACKING_H

#include <linux/blk-integrity.h>

#include "request_cache.h"

struct lpns_store;
struct lpns_volume;

struct lpns_backing {
	struct lpns_bdev handle;
	bool read_only;
	bool can_poll;
	bool stacked;			/* bio-based, and not an NVMe multipath disk */
	bool hides_checksums;		/* it may need stable pages without saying so */
	struct lpns_disk *disk;		/* NULL if its I/O cannot be sent to a chosen queue */
	struct lpns_store *store;	/* these two are NULL unless it is a UPI volume */
	struct lpns_volume *volume;
};

/* Whether the device says that a bio's pages must not change under it. This can change. */
static inline bool lpns_bdev_needs_stable_pages(struct block_device *bdev)
{
	return bdev_get_integrity(bdev) || bdev_stable_writes(bdev);
}

/* The first two log the cause of a failure, with @who in front. */
int lpns_ssd_open(struct lpns_bdev *ssd, const char *path, const char *who);
int lpns_backing_claim(struct lpns_backing *backing, struct block_device *ssd,
		       struct lpns_hwqs *hwqs, const char *path, bool read_only, const char *who);
void lpns_backing_release(struct lpns_backing *backing);
bool lpns_same_ssd(struct block_device *a, struct block_device *b);

#endif /* LPNS_HOST_BACKING_H */
