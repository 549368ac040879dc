// SPDX-License-Identifier: GPL-2.0
/*
 * Decides where each write goes. A volume has two streams: one for its guest's writes, and one for
 * what the collector moves, which is likely to stay valid longer. Each goes round the units of the
 * volume's allocation set, with an open segment on each.
 *
 * A guest leaves each unit's last free segment to the collector, and waits for the collector when
 * its allocation set has no other. Only if nothing in the allocation set is worth collecting, so
 * that it is simply full, do the writes spill. They go first to units that hold much of the
 * volume's data already, so as to disturb nobody new, and to any unit if those are full too.
 */
#include <linux/bitops.h>
#include <linux/kernel.h>
#include <linux/string.h>

#include "space.h"

/*
 * Heads beyond each stream's first are limited to enough for four volumes to write to every unit
 * at once, and to a quarter of the spare segments.
 */
#define EXTRA_HEADS_A_UNIT	8
#define EXTRA_SPARE_FRACTION	4

/* A volume is at home on a unit if it has more than 1/HOME_FRACTION of the unit's segments. */
#define HOME_FRACTION		8

#define NO_UNIT			LPNS_MAX_UNITS

u32 lpns_max_extra_heads(const struct lpns_space *space)
{
	return min(EXTRA_HEADS_A_UNIT * space->geo.nr_units,
		   (lpns_nr_segments(space) - space->geo.capacity) / EXTRA_SPARE_FRACTION);
}

static void attach_head(struct lpns_space *space, struct lpns_stream *stream, u32 segment, u32 used)
{
	struct lpns_head *head = list_first_entry(&space->spare_heads, struct lpns_head, node);

	list_del(&head->node);
	head->segment = segment;
	head->used = used;
	stream->heads[space->segments[segment].unit] = head;
	space->extra_heads += !!stream->nr_heads;
	WRITE_ONCE(stream->nr_heads, stream->nr_heads + 1);
	space->segments[segment].state = LPNS_SEGMENT_OPEN;
	space->changed = true;
}

static void open_segment(struct lpns_space *space, struct lpns_volume *volume,
			 struct lpns_stream *stream, u32 unit)
{
	u32 number = space->units[unit].first_free;
	struct lpns_segment *segment = &space->segments[number];

	space->units[unit].first_free = segment->next;
	WRITE_ONCE(space->units[unit].free, space->units[unit].free - 1);
	space->free--;
	segment->volume = volume->id;
	segment->opened = space->clock++;
	WRITE_ONCE(segment->reads, 0);
	volume->segments_on[unit]++;
	if (!(volume->allocation_set.units & BIT_ULL(unit)))
		WRITE_ONCE(volume->spills, volume->spills + 1);
	attach_head(space, stream, number, 0);
}

/* Lets the collector go on filling a segment of which a crash left only @used places used. */
void lpns_reopen(struct lpns_space *space, u32 segment, u32 used)
{
	attach_head(space, &space->volumes[space->segments[segment].volume]->moved, segment, used);
}

static void close_head(struct lpns_space *space, struct lpns_stream *stream, u32 unit)
{
	list_add_tail(&stream->heads[unit]->node, &space->closing);
	stream->heads[unit] = NULL;
	WRITE_ONCE(stream->nr_heads, stream->nr_heads - 1);
	space->extra_heads -= !!stream->nr_heads;
	space->changed = true;
}

static bool is_out_of_heads(const struct lpns_space *space, const struct lpns_stream *stream)
{
	return stream->nr_heads && space->extra_heads >= lpns_max_extra_heads(space);
}

/* Returns whether @stream may open a segment. The reserve is only for a collector's first head. */
static bool may_open(const struct lpns_space *space, const struct lpns_stream *stream, bool guest)
{
	if (list_empty(&space->spare_heads) || is_out_of_heads(space, stream))
		return false;
	return space->free > (guest || stream->nr_heads ? lpns_collector_reserve(space) : 0);
}

/*
 * Returns the next of @units on which @stream has a head, or can open one and still leave @keep
 * segments free there. Returns NO_UNIT if there is none.
 */
static u32 next_among(struct lpns_space *space, struct lpns_volume *volume,
		      struct lpns_stream *stream, u64 units, u32 keep)
{
	u32 unit = stream->last_unit, i;

	for (i = 0; i < space->geo.nr_units; i++) {
		unit = unit + 1 < space->geo.nr_units ? unit + 1 : 0;
		if (!(units & BIT_ULL(unit)))
			continue;
		if (!stream->heads[unit] && space->units[unit].free > keep &&
		    may_open(space, stream, stream == &volume->written))
			open_segment(space, volume, stream, unit);
		if (stream->heads[unit])
			return unit;
	}
	return NO_UNIT;
}

/* Returns the units of the volume's allocation set, and those that hold much of its data. */
static u64 home_of(const struct lpns_space *space, const struct lpns_volume *volume)
{
	u64 units = volume->allocation_set.units;
	u32 unit;

	for (unit = 0; unit < space->geo.nr_units; unit++)
		if (volume->segments_on[unit] > space->geo.segments / HOME_FRACTION)
			units |= BIT_ULL(unit);
	return units;
}

/* Returns the mask of the units that the guest's writes to @volume may go to at present. */
u64 lpns_writable_units(const struct lpns_space *space, const struct lpns_volume *volume)
{
	u64 units = volume->allocation_set.units;

	if (!(units & ~space->barren))
		units = home_of(space, volume);
	return units & ~space->barren ? units : U64_MAX;
}

/* Returns the unit for the stream's next write, on which it then has a head; or NO_UNIT. */
static u32 next_unit(struct lpns_space *space, struct lpns_volume *volume,
		     struct lpns_stream *stream)
{
	bool guest = stream == &volume->written;
	u32 unit = next_among(space, volume, stream, volume->allocation_set.units, guest);
	u64 units;

	if (unit != NO_UNIT)
		return unit;
	units = guest ? lpns_writable_units(space, volume) : home_of(space, volume);
	unit = next_among(space, volume, stream, units, guest);
	if (unit != NO_UNIT)
		return unit;
	if (!guest || units == U64_MAX)
		return next_among(space, volume, stream, U64_MAX, 0);
	/* No collection brings a further head, so one that a spill has left must be used up. */
	return is_out_of_heads(space, stream) ?
	       next_among(space, volume, stream, U64_MAX, U32_MAX) : NO_UNIT;
}

static void set_hungry(struct lpns_space *space, struct lpns_volume *volume, bool hungry)
{
	if (volume->hungry == hungry)
		return;
	WRITE_ONCE(space->nr_hungry, space->nr_hungry + (hungry ? 1 : -1));
	WRITE_ONCE(volume->hungry, hungry);
	WRITE_ONCE(volume->lean, true);
	space->changed = true;
}

/* Gives free segments to the waiting volumes in turn, before any other volume can take them. */
void lpns_feed_hungry(struct lpns_space *space)
{
	u32 first = space->last_fed + 1, i;

	for (i = 0; i < LPNS_MAX_VOLUMES && space->nr_hungry; i++) {
		struct lpns_volume *volume = space->volumes[(first + i) % LPNS_MAX_VOLUMES];

		if (!volume || !volume->hungry ||
		    next_unit(space, volume, &volume->written) == NO_UNIT)
			continue;
		set_hungry(space, volume, false);
		space->last_fed = volume->id;
	}
}

/* Takes up to *@count places from @stream. The caller enters the volume's blocks in *@summary. */
static u32 stream_take(struct lpns_space *space, struct lpns_volume *volume,
		       struct lpns_stream *stream, u32 *count, u32 **summary)
{
	u32 unit = next_unit(space, volume, stream), place;
	struct lpns_head *head;

	if (unit == NO_UNIT)
		return 0;
	head = stream->heads[unit];
	place = (head->segment << space->geo.segment_shift) + 1 + head->used;
	*count = min(*count, lpns_segment_blocks(space) - head->used);
	if (volume->allocation_set.units != BIT_ULL(unit))
		*count = min(*count, space->max_run_blocks);
	*summary = head->blocks + head->used;

	head->used += *count;
	space->segments[head->segment].valid += *count;
	space->segments[head->segment].writing += *count;
	if (head->used == lpns_segment_blocks(space))
		close_head(space, stream, unit);
	stream->last_unit = unit;
	return place;
}

/*
 * Takes consecutive places for a guest's write of up to *@count blocks from @block on, sets
 * *@count to how many it got, and returns the first. The caller must pass each to
 * lpns_place_written() or lpns_place_abandoned(). Returns 0 if there is no place, and the volume
 * is then hungry until there is.
 */
u32 lpns_take_places(struct lpns_space *space, struct lpns_volume *volume, u32 block, u32 *count)
{
	u32 *summary, place = stream_take(space, volume, &volume->written, count, &summary), i;

	set_hungry(space, volume, !place);
	if (!place)
		return 0;
	for (i = 0; i < *count; i++)
		summary[i] = block + i;
	volume->writes_in_flight++;
	volume->activity.writes += *count;
	WRITE_ONCE(volume->written_blocks, volume->written_blocks + *count);
	return place;
}

/*
 * Does for the collector what lpns_take_places() does for a guest. The @blocks need not be
 * consecutive, and a result of 0 does not make the volume hungry.
 */
u32 lpns_take_relocation(struct lpns_space *space, struct lpns_volume *volume, const u32 *blocks,
			 u32 *count)
{
	u32 *summary, place = stream_take(space, volume, &volume->moved, count, &summary);

	if (!place)
		return 0;
	memcpy(summary, blocks, *count * sizeof(*blocks));
	volume->activity.moves += *count;
	WRITE_ONCE(volume->moved_blocks, volume->moved_blocks + *count);
	return place;
}

/* Returns how many places are left in the open segments of @stream. */
u32 lpns_stream_room(const struct lpns_space *space, const struct lpns_stream *stream)
{
	u32 room = 0, unit;

	for (unit = 0; unit < space->geo.nr_units; unit++)
		room += stream->heads[unit] ?
				lpns_segment_blocks(space) - stream->heads[unit]->used :
				0;
	return room;
}

/*
 * Closes the segments that @volume has open on @units. While the collector's reserve is short, the
 * room in its heads may be all that it has to go on with, so those stay open unless the volume is
 * being removed.
 */
void lpns_close_heads(struct lpns_space *space, struct lpns_volume *volume, u64 units)
{
	bool moved_too = space->free >= lpns_collector_reserve(space) || volume->hidden;
	unsigned int unit;

	for (unit = 0; unit < space->geo.nr_units; unit++) {
		if (units & BIT_ULL(unit) && volume->written.heads[unit])
			close_head(space, &volume->written, unit);
		if (units & BIT_ULL(unit) && volume->moved.heads[unit] && moved_too)
			close_head(space, &volume->moved, unit);
	}
	if (volume->hidden)
		set_hungry(space, volume, false);
}
