// SPDX-License-Identifier: GPL-2.0
/*
 * The I/O of the loader, the journal and the collector. It goes by ordinary bios, and so uses the
 * host's own hardware queues.
 */
#include <linux/vmalloc.h>

#include "store.h"

static_assert(PAGE_SIZE == LPNS_BLOCK_BYTES);

int lpns_device_io(struct lpns_backing *device, blk_opf_t op, u32 block, u32 count, void *buffer)
{
	return lpns_own_io_transfer(device->handle.bdev, op, (u64)block << LPNS_BLOCK_SHIFT, buffer,
				    count * LPNS_BLOCK_BYTES);
}

/* Writes metadata, unless the store has failed. The caller decides what a failure means. */
int lpns_store_write(struct lpns_store *store, struct lpns_spot spot, u32 count, void *buffer)
{
	return READ_ONCE(store->error) ?:
	       lpns_device_io(store->units[spot.unit], REQ_OP_WRITE, spot.block, count, buffer);
}

/*
 * Writes each block of @buffer to its entry of @places, all at once. A failure makes the store
 * read-only, so the caller checks @store->error.
 */
void lpns_store_scatter(struct lpns_store *store, const u32 *places, u32 count, void *buffer)
{
	struct bio *bio = NULL;
	int err;
	u32 i;

	if (READ_ONCE(store->error))
		return;
	for (i = 0; i < count; i++, buffer += PAGE_SIZE) {
		if (!i || places[i] != places[i - 1] + 1) {
			struct lpns_spot spot = lpns_place_spot(&store->space, places[i]);

			bio = blk_next_bio(bio, store->units[spot.unit]->handle.bdev, count - i,
					   REQ_OP_WRITE | REQ_SYNC | REQ_IDLE, GFP_NOIO);
			bio->bi_iter.bi_sector = (sector_t)spot.block << PAGE_SECTORS_SHIFT;
		}
		__bio_add_page(bio, vmalloc_to_page(buffer), PAGE_SIZE, 0);
	}
	err = submit_bio_wait(bio);
	bio_put(bio);
	if (err)
		lpns_store_fail(store, "a relocation", err);
}

/*
 * Flushes the units in the mask @units. Partitions of one disk share a cache, and so need only one
 * flush. A failure makes the store read-only.
 */
int lpns_store_flush(struct lpns_store *store, u64 units)
{
	while (units) {
		u32 unit = __ffs64(units), other;
		struct block_device *bdev = store->units[unit]->handle.bdev;
		int err = READ_ONCE(store->error) ?: blkdev_issue_flush(bdev);

		if (err) {
			lpns_store_fail(store, "a flush", err);
			return err;
		}
		for (other = unit; other < store->space.geo.nr_units; other++)
			if (store->units[other]->handle.bdev->bd_disk == bdev->bd_disk)
				units &= ~BIT_ULL(other);
	}
	return 0;
}
