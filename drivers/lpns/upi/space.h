/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A space keeps track of the volumes on a store's units, of the segments that hold their data, and
 * of where each volume writes next.
 *
 * A place is a block's number among the blocks of all segments, unit after unit. The first block of
 * a segment is its summary, which lists the volume's block at each other place. No data is ever at
 * place 0, so 0 means "nowhere".
 *
 * The code is pure, so that lpnsctl and lpns-sim can link it too: the caller serializes the calls
 * and does the I/O. No function allocates or sleeps unless it is marked so.
 */
#ifndef LPNS_UPI_SPACE_H
#define LPNS_UPI_SPACE_H

#include <linux/bitops.h>

#include "geometry.h"
#include "map.h"
#include "utility.h"

#define LPNS_NO_SEGMENT		U32_MAX

/* A volume is charged this many segments beyond those that it would fill: one for each stream. */
#define LPNS_OPEN_SEGMENTS	2

/* At most this many segments are collected at once, each on another unit. */
#define LPNS_MAX_COLLECTORS	8

/* Free segments that only the collector may open. */
#define LPNS_COLLECTOR_RESERVE	2

enum lpns_segment_state {
	LPNS_SEGMENT_FREE,
	LPNS_SEGMENT_OPEN,	/* being filled, or waiting for its summary to be written */
	LPNS_SEGMENT_FULL,	/* takes no more data, and may be collected */
	LPNS_SEGMENT_STUCK,	/* full, and the collector could not read all of it */
	LPNS_SEGMENT_DYING,	/* empty, but the journal on the units may not say so yet */
};

/**
 * struct lpns_segment - consecutive blocks that are reused together; the UPI paper's erase block
 * @next: the next segment in a chain of free or dying ones
 * @opened: the space's clock when the segment was opened, which gives its age
 * @reads: blocks read from the segment, halved from time to time; counted with no lock
 * @pins: reads in flight and the collector's hold; the journal's worker frees no pinned segment
 * @valid: blocks that a map names, or that are being written
 * @writing: those of the @valid blocks that are being written
 * @state: an enum lpns_segment_state
 * @unit: the unit that the segment is on
 * @volume: the ID of the volume whose data the segment holds, unless it is free
 */
struct lpns_segment {
	u32 next;
	u32 opened;
	u32 reads;
	atomic_t pins;
	u16 valid;
	u16 writing;
	u8 state;
	u8 unit;
	u8 volume;
};

/**
 * struct lpns_head - the write position in an open segment
 * @node: in the space's list of spare or of closing heads, while no stream has the head
 * @segment: the segment's number
 * @used: how many of the segment's places have been handed out
 * @blocks: the segment's summary so far: the volume's block at each place handed out
 */
struct lpns_head {
	struct list_head node;
	u32 segment;
	u32 used;
	u32 blocks[];
};

/**
 * struct lpns_stream - a sequence of writes that goes round some units in turn
 * @heads: the stream's open segment on each unit, or NULL
 * @nr_heads: how many of @heads are not NULL
 * @last_unit: the unit that took the latest write
 */
struct lpns_stream {
	struct lpns_head *heads[LPNS_MAX_UNITS];
	u32 nr_heads;
	u32 last_unit;
};

/**
 * struct lpns_volume - a guest's disk, whose blocks may be anywhere on the units
 * @name: the name that the operator gave it
 * @id: its index in the space's table of volumes
 * @block_shift: log2 of the block size that guests see; the map's blocks are always 4 KiB
 * @blocks: its size, which the next checkpoint records
 * @offered_blocks: its size as guests see it, which follows @blocks once a checkpoint has that
 * @hidden: the volume is being removed
 * @unlisted: the volume is @hidden and its last record is in a commit, so checkpoints omit it
 * @hungry: a write to the volume waits for a free segment
 * @lean: the volume has been @hungry, and the collector has not caught up since
 * @writes_in_flight: runs of places taken for writes that have not ended; only its poller counts
 * @map: the place of each of its blocks
 * @stored: the state of each of its map blocks on the units; metadata.h has the bits
 * @born: the stamp of the first checkpoint that had the volume, or 0 before that
 * @latency: a latency tenant uses the volume, so the journal keeps off its units
 * @allocation_set: the units that it writes to, and the figures that decide which they are
 * @activity: counts of blocks read, written and moved; its poller counts the reads with no lock
 * @written: the stream that takes its guest's writes
 * @moved: the stream that takes what the collector moves
 * @segments_on: how many segments it has on each unit
 * @mapped_blocks: how many of its blocks hold data
 * @lost_blocks: how many of those are %LPNS_LOST
 * @written_blocks: blocks that guests have written since the units were assembled
 * @moved_blocks: blocks that the collector has moved since the units were assembled
 * @spills: segments that it has opened outside its allocation set
 */
struct lpns_volume {
	char name[LPNS_VOLUME_NAME_BYTES + 1];
	u8 id;
	u8 block_shift;
	u32 blocks;
	u32 offered_blocks;
	bool hidden;
	bool unlisted;
	bool hungry;
	bool lean;
	u32 writes_in_flight;
	struct lpns_map map;
	struct lpns_map stored;
	u64 born;
	bool latency;
	struct lpns_allocation_set allocation_set;
	struct lpns_activity activity;

	struct lpns_stream written;
	struct lpns_stream moved;

	u32 segments_on[LPNS_MAX_UNITS];
	u32 mapped_blocks;
	u32 lost_blocks;
	u64 written_blocks;
	u64 moved_blocks;
	u64 spills;
};

/**
 * struct lpns_unit_space - the unused segments of one unit
 * @first_free: the start of the chain of free segments, if there are any
 * @free: how many segments are free
 * @dying: how many segments are dying
 * @cursor: the segment, counted within the unit, at which the last search for a victim stopped
 * @spent: blocks that guests have written to the unit while it was being collected
 * @awaited: the highest count of @spent that a write waits for
 * @earned: how many of those the collector has made up for; pollers read this with no lock
 */
struct lpns_unit_space {
	u32 first_free;
	u32 free;
	u32 dying;
	u32 cursor;
	u64 spent;
	u64 awaited;
	u64 earned;
};

/**
 * struct lpns_space - all the volumes and segments on a store's units
 * @geo: the layout of the units
 * @segments: the segment table, unit after unit
 * @units: the unused segments of each unit
 * @volumes: the volume with each ID, or NULL
 * @nr_volumes: how many volumes there are
 * @allocation: the volumes' allocation sets
 * @max_run_blocks: a stream with several units moves on to the next after this many blocks
 * @reserved: segments that the volumes are charged, out of the capacity in @geo
 * @free: free segments on all units
 * @dying: dying segments on all units
 * @first_dying: the chain of dying segments that lpns_take_dying() has not yet returned
 * @low: the collector keeps this many segments free or dying on each unit
 * @collecting: a mask of the units on which a segment is being collected
 * @sample_step: a search for a victim looks at every segment that is this many further on
 * @barren: a mask of the units that have fewer than @low, and nothing worth collecting
 * @stuck: segments in the state %LPNS_SEGMENT_STUCK
 * @clock: segments opened so far, which is the measure of a segment's age
 * @fade_cursor: selects the segments whose counts of reads are halved next
 * @spare_heads: heads that are not in use
 * @closing: heads that take no more data, and whose summary the caller is to write
 * @nr_heads: heads allocated, in use or not
 * @extra_heads: heads that streams have beyond their first
 * @nr_hungry: volumes that have a write waiting for a free segment
 * @last_fed: the ID of the hungry volume that was last given a segment
 * @changed: there may be work for the journal or the collector; the caller clears this
 */
struct lpns_space {
	struct lpns_geometry geo;
	struct lpns_segment *segments;
	struct lpns_unit_space units[LPNS_MAX_UNITS];
	struct lpns_volume *volumes[LPNS_MAX_VOLUMES];
	u32 nr_volumes;
	struct lpns_allocation allocation;
	u32 max_run_blocks;

	u32 reserved;
	u32 free;
	u32 dying;
	u32 first_dying;
	u32 low;
	u64 collecting;
	u32 sample_step;
	u64 barren;
	u32 stuck;
	u32 clock;
	u32 fade_cursor;

	struct list_head spare_heads;
	struct list_head closing;
	u32 nr_heads;
	u32 extra_heads;
	u32 nr_hungry;
	u8 last_fed;
	bool changed;
};

/* Returns the size that guests see. None has written beyond it, and the map reaches that far. */
static inline u32 lpns_offered_blocks(const struct lpns_volume *volume)
{
	/* Pairs with the release in lpns_volume_grow(). */
	return smp_load_acquire(&volume->offered_blocks);
}

/* Returns the free segments that guests must leave: each victim may need one for its blocks. */
static inline u32 lpns_collector_reserve(const struct lpns_space *space)
{
	return LPNS_COLLECTOR_RESERVE + hweight64(space->collecting & (space->collecting - 1));
}

static inline u32 lpns_nr_segments(const struct lpns_space *space)
{
	return space->geo.nr_units * space->geo.segments;
}

/* Returns how many blocks of a segment can hold data, which is all but the summary. */
static inline u32 lpns_segment_blocks(const struct lpns_space *space)
{
	return (1U << space->geo.segment_shift) - 1;
}

static inline struct lpns_segment *lpns_segment_at(const struct lpns_space *space, u32 place)
{
	return &space->segments[place >> space->geo.segment_shift];
}

/* Returns the unit that @place is on, and the block's number on that unit. */
static inline struct lpns_spot lpns_place_spot(const struct lpns_space *space, u32 place)
{
	const struct lpns_geometry *geo = &space->geo;
	u32 unit = lpns_segment_at(space, place)->unit;

	place -= (unit * geo->segments) << geo->segment_shift;
	return (struct lpns_spot){ unit, lpns_data_start(geo) + place };
}

/*
 * Returns whether the volume's poller must hold its next write back. Writes that have piled up
 * behind the collector are limited to one run in flight for each open segment. If they all went at
 * once, they would delay every read of those units for as long as it takes to write a segment.
 */
static inline bool lpns_write_must_wait(const struct lpns_volume *volume)
{
	return READ_ONCE(volume->hungry) ||
	       (READ_ONCE(volume->lean) && volume->writes_in_flight &&
		volume->writes_in_flight >= READ_ONCE(volume->written.nr_heads));
}

/* Counts a read of @count blocks at @place. Only the volume's poller calls this, with no lock. */
static inline void lpns_count_reads(struct lpns_space *space, struct lpns_volume *volume, u32 place,
				    u32 count)
{
	struct lpns_segment *segment = lpns_segment_at(space, place);
	u32 *reads = &volume->activity.reads[segment->unit];

	WRITE_ONCE(segment->reads, READ_ONCE(segment->reads) + count);
	WRITE_ONCE(*reads, *reads + count);
}

#define lpns_for_each_volume(volume, space) \
	list_for_each_entry(volume, &(space)->allocation.allocation_sets, allocation_set.node)

/* These allocate or free memory, and may sleep. */
int lpns_space_init(struct lpns_space *space, const struct lpns_geometry *geo);
void lpns_space_exit(struct lpns_space *space);
int lpns_space_make_heads(const struct lpns_space *space, u32 nr_volumes, struct list_head *heads);
struct lpns_volume *lpns_volume_make(const char *name, u32 blocks, u8 block_shift);
int lpns_volume_extend_map(struct lpns_volume *volume, u32 blocks);
void lpns_volume_free(struct lpns_volume *volume);

void lpns_space_add_heads(struct lpns_space *space, struct list_head *heads);
u32 lpns_space_room_for(const struct lpns_space *space, const struct lpns_volume *volume);
u32 lpns_space_volumes_that_fit(const struct lpns_space *space, u64 blocks);
struct lpns_volume *lpns_space_find(const struct lpns_space *space, const char *name);
u32 lpns_space_free_id(const struct lpns_space *space);
u64 lpns_latency_units(const struct lpns_space *space);
void lpns_space_add(struct lpns_space *space, struct lpns_volume *volume);
void lpns_space_resize(struct lpns_space *space, struct lpns_volume *volume, u32 blocks);
void lpns_space_remove(struct lpns_space *space, struct lpns_volume *volume);
void lpns_space_lay_out(struct lpns_space *space);
void lpns_space_end_period(struct lpns_space *space);
void lpns_space_fade(struct lpns_space *space);

/*
 * stream.c: Opening segments, and handing out their places to writes. The caller serializes the
 * calls.
 */
u32 lpns_max_extra_heads(const struct lpns_space *space);
u32 lpns_take_places(struct lpns_space *space, struct lpns_volume *volume, u32 block, u32 *count);
u32 lpns_take_relocation(struct lpns_space *space, struct lpns_volume *volume, const u32 *blocks,
			 u32 *count);
u64 lpns_writable_units(const struct lpns_space *space, const struct lpns_volume *volume);
u32 lpns_stream_room(const struct lpns_space *space, const struct lpns_stream *stream);
void lpns_close_heads(struct lpns_space *space, struct lpns_volume *volume, u64 units);
void lpns_reopen(struct lpns_space *space, u32 segment, u32 used);
void lpns_feed_hungry(struct lpns_space *space);

/*
 * segment.c: Counting a segment's valid blocks until it is free again. The caller serializes the
 * calls.
 */
void lpns_place_written(struct lpns_space *space, struct lpns_volume *volume, u32 block, u32 place);
void lpns_place_abandoned(struct lpns_space *space, u32 place);
void lpns_unmap(struct lpns_space *space, struct lpns_volume *volume, u32 block);
void lpns_head_closed(struct lpns_space *space, struct lpns_head *head);
void lpns_segment_orphaned(struct lpns_space *space, u32 segment);
u32 lpns_take_dying(struct lpns_space *space);
void lpns_segment_free(struct lpns_space *space, u32 segment);
bool lpns_dying_are_needed(const struct lpns_space *space);

/*
 * victim.c: Choosing the segment that the collector empties next. The caller serializes the calls.
 */
u32 lpns_pick_victim(struct lpns_space *space);
u32 lpns_victim_sample(const struct lpns_space *space);

/*
 * summary.c: A segment's summary lists the volume's block at each of its places, so that the
 * collector need not search the map for them. It is only a hint: the map alone says which blocks
 * are valid.
 */

/**
 * struct lpns_contents - which of a volume's blocks may be in a segment
 * @volume: the volume whose data the segment holds
 * @start: the place of the segment's summary
 * @blocks: the volume's block at each place from @start on
 */
struct lpns_contents {
	struct lpns_volume *volume;
	u32 start;
	u32 blocks[1 << LPNS_MAX_SEGMENT_SHIFT];
};

void lpns_summary_make(const struct lpns_space *space, const struct lpns_head *head, void *block);
void lpns_contents_init(struct lpns_contents *contents, const struct lpns_space *space,
			u32 segment);
bool lpns_contents_read(struct lpns_contents *contents, const struct lpns_space *space,
			const struct lpns_disk_table *summary);
void lpns_contents_search(struct lpns_contents *contents, const struct lpns_space *space);
bool lpns_contents_valid_at(const struct lpns_contents *contents, u32 offset);

/*
 * Paces writers ahead of a full unit. While a unit is being collected, a write to it is not
 * completed until the collector has earned its blocks, by passing over dead ones. So writers slow
 * down to the collector's speed a stripe at a time, and seldom have to stop for a whole segment.
 *
 * This code is pure. Only lpns_credit_is_earned() may be called without the store's lock.
 */

/*
 * Counts a guest's write of @count blocks at @place. If the write has to wait, this sets *@ticket
 * to its unit and its place in line. A latency tenant is not made to wait.
 */
static inline void lpns_credit_spend(struct lpns_space *space, const struct lpns_volume *volume,
				     u32 place, u32 count, u64 *ticket)
{
	u32 number = lpns_segment_at(space, place)->unit;
	struct lpns_unit_space *unit = &space->units[number];

	if (!(space->collecting & BIT_ULL(number)) || unit->free + unit->dying >= space->low)
		return;
	unit->spent += count;
	if (unit->spent <= unit->earned || volume->latency)
		return;
	unit->awaited = unit->spent;
	*ticket = unit->spent * LPNS_MAX_UNITS + number;
}

/*
 * The collector has passed over @dead blocks on unit @number. Each earns half a block when the unit
 * has no free segment, and one and a half when it is only just short. So the unit settles half-way.
 */
static inline void lpns_credit_earn(struct lpns_space *space, u32 number, u32 dead)
{
	struct lpns_unit_space *unit = &space->units[number];
	u32 free = min(unit->free + unit->dying, space->low);

	WRITE_ONCE(unit->earned, unit->earned + dead * (space->low + 2 * free) / (2 * space->low));
}

/* The collector is done with its victim on unit @number, so no write waits for it any more. */
static inline void lpns_credit_settle(struct lpns_space *space, u32 number)
{
	struct lpns_unit_space *unit = &space->units[number];

	unit->spent = max(unit->spent, unit->earned);
	WRITE_ONCE(unit->earned, unit->spent);
}

static inline bool lpns_credit_is_earned(const struct lpns_space *space, u64 ticket)
{
	return READ_ONCE(space->units[ticket % LPNS_MAX_UNITS].earned) >= ticket / LPNS_MAX_UNITS;
}

#endif /* LPNS_UPI_SPACE_H */
