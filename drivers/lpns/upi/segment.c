// SPDX-License-Identifier: GPL-2.0
/*
 *	free -> open -> full -> dying -> free
 *
 * stream.c takes the first step.
 */
#include <linux/kernel.h>

#include "space.h"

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

static void drop(struct lpns_space *space, u32 place)
{
	struct lpns_segment *segment = lpns_segment_at(space, place);

	segment->valid--;
	check_empty(space, segment);
}

static void remap(struct lpns_space *space, struct lpns_volume *volume, u32 block, u32 place)
{
	u32 *entry = lpns_map_entry(&volume->map, block), old = *entry;

	WRITE_ONCE(*entry, place);
	volume->mapped_blocks += !!place - !!old;
	if (old)
		drop(space, old);
}

void lpns_place_written(struct lpns_space *space, struct lpns_volume *volume, u32 block, u32 place)
{
	lpns_segment_at(space, place)->writing--;
	remap(space, volume, block, place);
}

void lpns_place_abandoned(struct lpns_space *space, u32 place)
{
	lpns_segment_at(space, place)->writing--;
	drop(space, place);
}

void lpns_unmap(struct lpns_space *space, struct lpns_volume *volume, u32 block)
{
	remap(space, volume, block, 0);
}

/* The summary of @head has been written. */
void lpns_head_closed(struct lpns_space *space, struct lpns_head *head)
{
	space->segments[head->segment].state = LPNS_SEGMENT_FULL;
	check_empty(space, &space->segments[head->segment]);
	list_move_tail(&head->node, &space->spare_heads);
	space->changed = true;
	lpns_feed_hungry(space);
}

/* The volume of this closed segment is gone. */
void lpns_segment_orphaned(struct lpns_space *space, u32 segment)
{
	space->segments[segment].valid = 0;
	check_empty(space, &space->segments[segment]);
}

/* A chain of those that have died since the last call. Free each once that is durable. */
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
	unit->free++;
	space->dying--;
	space->free++;
	space->changed = true;
	lpns_feed_hungry(space);
}

/* Whether they are worth a commit now. Waiting a little lets one commit free several. */
bool lpns_dying_are_needed(const struct lpns_space *space)
{
	const struct lpns_unit_space *unit;

	if (space->first_dying == LPNS_NO_SEGMENT)
		return false;
	for (unit = space->units; unit < space->units + space->geo.nr_units; unit++)
		if (unit->dying && unit->free <= space->low / 2)
			return true;
	return space->free <= LPNS_COLLECTOR_RESERVE;
}
