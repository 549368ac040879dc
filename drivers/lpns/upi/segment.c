// SPDX-License-Identifier: GPL-2.0
/*
 * Changes the maps, counts each segment's valid blocks, and takes segments through their states:
 *
 *	free -> open -> full -> dying -> free
 *
 * stream.c opens a segment. It is full once its summary is written, dying once it has no valid
 * block, and free again once the journal on the units says so.
 */
#include <linux/kernel.h>

#include "space.h"

/* Puts @segment on the chain of dying ones if it is closed and has no valid block left. */
static void check_empty(struct lpns_space *space, struct lpns_segment *segment)
{
	if (segment->valid || segment->state == LPNS_SEGMENT_OPEN)
		return;
	space->stuck -= segment->state == LPNS_SEGMENT_STUCK;
	segment->state = LPNS_SEGMENT_DYING;
	segment->next = space->first_dying;
	space->first_dying = segment - space->segments;
	space->volumes[segment->volume]->segments_on[segment->unit]--;
	space->units[segment->unit].dying++;
	space->dying++;
	space->changed = true;
}

static void segment_drop(struct lpns_space *space, u32 place)
{
	struct lpns_segment *segment = lpns_segment_at(space, place);

	segment->valid--;
	check_empty(space, segment);
}

static void segment_remap(struct lpns_space *space, struct lpns_volume *volume, u32 block,
			  u32 place)
{
	u32 *entry = lpns_map_entry(&volume->map, block), old = *entry;

	WRITE_ONCE(*entry, place);
	WRITE_ONCE(volume->mapped_blocks, volume->mapped_blocks + !!place - !!old);
	if (unlikely(old == LPNS_LOST))
		WRITE_ONCE(volume->lost_blocks, volume->lost_blocks - 1);
	else if (old)
		segment_drop(space, old);
}

/*
 * The data of @block has been written to @place: enters that in the map, and drops the old place.
 */
void lpns_place_written(struct lpns_space *space, struct lpns_volume *volume, u32 block, u32 place)
{
	lpns_segment_at(space, place)->writing--;
	segment_remap(space, volume, block, place);
}

/* Gives up a place that was taken for a write which has failed or been overtaken. */
void lpns_place_abandoned(struct lpns_space *space, u32 place)
{
	lpns_segment_at(space, place)->writing--;
	segment_drop(space, place);
}

void lpns_unmap(struct lpns_space *space, struct lpns_volume *volume, u32 block)
{
	segment_remap(space, volume, block, 0);
}

/* Marks the segment of @head as full and makes @head spare, once the summary has been written. */
void lpns_head_closed(struct lpns_space *space, struct lpns_head *head)
{
	space->segments[head->segment].state = LPNS_SEGMENT_FULL;
	check_empty(space, &space->segments[head->segment]);
	list_move_tail(&head->node, &space->spare_heads);
	space->changed = true;
	lpns_feed_hungry(space);
}

/* Marks a closed segment as empty, because its volume is being removed. */
void lpns_segment_orphaned(struct lpns_space *space, u32 segment)
{
	space->segments[segment].valid = 0;
	check_empty(space, &space->segments[segment]);
}

/*
 * Returns the chain of the segments that have become empty since the last call, or
 * LPNS_NO_SEGMENT. Pass each to lpns_segment_free() once the changes that emptied it are durable.
 */
u32 lpns_take_dying(struct lpns_space *space)
{
	u32 first = space->first_dying;

	space->first_dying = LPNS_NO_SEGMENT;
	return first;
}

void lpns_segment_free(struct lpns_space *space, u32 number)
{
	struct lpns_segment *segment = &space->segments[number];
	struct lpns_unit_space *unit = &space->units[segment->unit];

	segment->state = LPNS_SEGMENT_FREE;
	segment->next = unit->first_free;
	unit->first_free = number;
	unit->dying--;
	WRITE_ONCE(unit->free, unit->free + 1);
	space->dying--;
	space->free++;
	space->changed = true;
	lpns_feed_hungry(space);
}

/*
 * Returns whether free segments are so few that the dying ones are worth a commit now. Waiting a
 * little lets one commit free several.
 */
bool lpns_dying_are_needed(const struct lpns_space *space)
{
	const struct lpns_unit_space *unit;

	if (space->first_dying == LPNS_NO_SEGMENT)
		return false;
	for (unit = space->units; unit < space->units + space->geo.nr_units; unit++)
		if (unit->dying && unit->free <= space->low / 2)
			return true;
	return space->free <= lpns_collector_reserve(space);
}
