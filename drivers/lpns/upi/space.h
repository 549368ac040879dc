/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The structures of a space: the volumes on a store's units, and the segments that hold their
 * data. They are apart from space.h so that stream.c, segment.c and victim.c, which space.h
 * gathers, need not include it.
 *
 * A place is a block's number among the blocks of all segments, unit after unit. The first block
 * of a segment is its summary, which lists the volume's block at each other place. No data is ever
 * at place 0, so 0 means "nowhere".
 */
#ifndef LPNS_UPI_SPACE_STATE_H
#define LPNS_UPI_SPACE_STATE_H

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

#endif /* LPNS_UPI_SPACE_STATE_H */
