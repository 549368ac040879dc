// SPDX-License-Identifier: GPL-2.0
/*
 * Rebuilds each segment's owner and count of valid blocks from the volumes' maps, which are all
 * that is stored. Fails if two blocks have one place, if two volumes share a segment, or if a
 * place cannot hold data. The blocks on a unit that is gone become %LPNS_LOST.
 */
#include <linux/bitops.h>
#include <linux/kernel.h>
#include <linux/sched.h>

#include "load.h"
#include "metadata.h"
#include "space.h"

/* Counts @place as a valid block of @volume. Returns false if the volume cannot have that place. */
static bool count_place(struct lpns_space *space, struct lpns_volume *volume, u32 place,
			unsigned long *taken)
{
	struct lpns_segment *segment;

	if (place >> space->geo.segment_shift >= lpns_nr_segments(space) ||
	    !(place & lpns_segment_blocks(space)) || __test_and_set_bit(place, taken))
		return false;
	segment = lpns_segment_at(space, place);
	if (segment->valid++)
		return segment->volume == volume->id;

	segment->volume = volume->id;
	segment->state = LPNS_SEGMENT_FULL;
	volume->segments_on[segment->unit]++;
	space->units[segment->unit].dying--;
	space->dying--;
	return true;
}

static bool is_gone(const struct lpns_loader *loader, const struct lpns_space *space, u32 place)
{
	return loader->empty && place >> space->geo.segment_shift < lpns_nr_segments(space) &&
	       loader->empty & BIT_ULL(lpns_segment_at(space, place)->unit);
}

static int count_volume(struct lpns_loader *loader, struct lpns_space *space,
			struct lpns_volume *volume, unsigned long *taken)
{
	u32 block;

	for (block = 0; block < volume->blocks; block++) {
		u32 place = lpns_map_get(&volume->map, block);

		if (place == LPNS_LOST || (place && is_gone(loader, space, place))) {
			*lpns_map_entry(&volume->map, block) = LPNS_LOST;
			volume->lost_blocks++;
			if (place != LPNS_LOST)
				lpns_mark_changed(volume, block, 1);
		} else if (place && !count_place(space, volume, place, taken)) {
			return lpns_load_fails(loader, -EUCLEAN,
					       "the map of volume %s is damaged at its block %u; restore the units from a backup",
					       volume->name, block);
		}
		volume->mapped_blocks += !!place;
		if (!(block % LPNS_MAP_PAGE_ENTRIES))
			cond_resched();
	}
	return 0;
}

/*
 * Reopens, for the collector, the segment of @volume that has the most unused room at its end. A
 * crash can come when the collector has opened the last free segment. The collector then needs the
 * rest of that segment to finish its victim, or nothing would ever be free again.
 */
static void resume_collection(struct lpns_space *space, const struct lpns_volume *volume,
			      const unsigned long *taken)
{
	u32 least = lpns_segment_blocks(space), best = LPNS_NO_SEGMENT, number;

	for (number = 0; number < lpns_nr_segments(space); number++) {
		const struct lpns_segment *segment = &space->segments[number];
		u32 used = lpns_segment_blocks(space);

		if (!segment->valid || segment->volume != volume->id)
			continue;
		while (!test_bit((number << space->geo.segment_shift) + used, taken))
			used--;
		if (used < least) {
			least = used;
			best = number;
		}
	}
	if (best != LPNS_NO_SEGMENT)
		lpns_reopen(space, best, least);
	cond_resched();
}

static int count_all(struct lpns_loader *loader, struct lpns_space *space, unsigned long *taken)
{
	u32 number = lpns_nr_segments(space);
	struct lpns_volume *volume;
	LIST_HEAD(heads);
	int err;

	lpns_for_each_volume(volume, space) {
		err = count_volume(loader, space, volume, taken);
		if (err)
			return err;
	}
	err = lpns_space_make_heads(space, space->nr_volumes, &heads);
	if (err)
		return err;
	lpns_space_add_heads(space, &heads);

	while (number--)
		if (!space->segments[number].valid)
			lpns_segment_free(space, number);
	if (!lpns_allocation_is_sound(&space->allocation))
		lpns_allocation_lay_out(&space->allocation);
	if (space->free < LPNS_COLLECTOR_RESERVE)
		lpns_for_each_volume(volume, space)
			resume_collection(space, volume, taken);
	return 0;
}

/* Call this once the maps are loaded. It leaves @space ready for writes. */
int lpns_rebuild_segment_table(struct lpns_loader *loader, struct lpns_space *space)
{
	size_t places = (size_t)lpns_nr_segments(space) << space->geo.segment_shift;
	unsigned long *taken = kvcalloc(BITS_TO_LONGS(places), sizeof(*taken), LPNS_GFP_LARGE);
	int err = taken ? count_all(loader, space, taken) : -ENOMEM;

	kvfree(taken);
	return err;
}
