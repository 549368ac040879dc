// SPDX-License-Identifier: GPL-2.0
/*
 * A segment is discarded only if its unit has free ones to spare. Otherwise it is about to be
 * written again, which tells the SSD as much. It stays dying until the discard has ended, so no
 * write can overtake that, and it is freed without one as soon as a unit runs short.
 */
#include "../lpns.h"
#include "store.h"

static bool is_needed(const struct lpns_store *store, u32 unit)
{
	const struct lpns_space *space = &store->space;

	return space->units[unit].free <= space->low || space->nr_hungry ||
	       READ_ONCE(store->stopping) || READ_ONCE(store->error);
}

/* Frees the dying segment @number, at once or after a discard. The caller has the store's lock. */
void lpns_discard_and_free(struct lpns_store *store, u32 number)
{
	struct lpns_segment *segment = &store->space.segments[number];

	lockdep_assert_held(&store->lock);

	if (is_needed(store, segment->unit) ||
	    !bdev_max_discard_sectors(store->units[segment->unit]->handle.bdev)) {
		lpns_segment_free(&store->space, number);
		return;
	}
	segment->next = store->discarder.first;
	store->discarder.first = number;
	queue_work(lpns_wq, &store->discarder.work);
}

/* Waits for the throttle. Returns false if the segment has come to be needed meanwhile. */
static bool may_discard(struct lpns_store *store, u32 unit, u32 bytes)
{
	struct lpns_transfer *transfer = &store->discarder.transfer;
	struct lpns_own_io *client = store->client;
	bool needed;

	do {
		spin_lock(&store->lock);
		needed = is_needed(store, unit);
		spin_unlock(&store->lock);
		if (!needed && !transfer->asked)
			lpns_own_io_ask(client, transfer, LPNS_JOB_DISCARD, bytes);
	} while (!needed && !lpns_own_io_wait(client, transfer));
	return !needed;
}

/* A discard is only advice, so its failure is of no consequence. */
static void discard_discard(struct lpns_store *store, u32 number)
{
	u32 shift = store->space.geo.segment_shift;
	struct lpns_spot spot = lpns_place_spot(&store->space, number << shift);

	if (may_discard(store, spot.unit, LPNS_BLOCK_BYTES << shift))
		blkdev_issue_discard(store->units[spot.unit]->handle.bdev,
				     (sector_t)spot.block << (LPNS_BLOCK_SHIFT - SECTOR_SHIFT),
				     (LPNS_BLOCK_BYTES >> SECTOR_SHIFT) << shift, GFP_NOIO);
	lpns_own_io_end(store->client, &store->discarder.transfer);
}

static void discard_work(struct work_struct *work)
{
	struct lpns_store *store = container_of(work, struct lpns_store, discarder.work);
	u32 number;

	spin_lock(&store->lock);
	while ((number = store->discarder.first) != LPNS_NO_SEGMENT) {
		store->discarder.first = store->space.segments[number].next;
		lpns_store_unlock(store);
		discard_discard(store, number);
		cond_resched();
		spin_lock(&store->lock);
		lpns_segment_free(&store->space, number);
	}
	lpns_store_unlock(store);
	lpns_own_io_rest(store->client);
}

void lpns_discarder_init(struct lpns_discarder *discarder)
{
	INIT_WORK(&discarder->work, discard_work);
	discarder->first = LPNS_NO_SEGMENT;
}
