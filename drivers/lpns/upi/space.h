/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Volumes, the segments that hold them, and who writes where. Pure: the caller serializes
 * it, and does the I/O. Only the calls marked so allocate, and may sleep.
 *
 * A place is a block's number among all segments' blocks. The first block of a segment is
 * its summary, so no data is ever at place 0.
 */
#ifndef LPNS_UPI_SPACE_H
#define LPNS_UPI_SPACE_H

#include "geometry.h"
#include "map.h"
#include "utility.h"

#define LPNS_NO_SEGMENT		U32_MAX

/* A volume is charged for this many beyond those that it would fill. */
#define LPNS_OPEN_SEGMENTS	2

/* Free segments that only the collector may open. */
#define LPNS_COLLECTOR_RESERVE	2

enum lpns_segment_state {
	LPNS_SEGMENT_FREE,
	LPNS_SEGMENT_OPEN,	/* until its summary is written */
	LPNS_SEGMENT_FULL,
	LPNS_SEGMENT_STUCK,	/* full, and the collector could not read it */
	LPNS_SEGMENT_DYING,	/* empty, but the journal on the units may not say so yet */
};

/**
 * struct lpns_segment - the paper's erase block
 * @next: in a chain of free or dying ones
 * @opened: the clock when it was
 * @reads: blocks read from it, fading; counted with no lock
 * @pins: reads in flight, which keep it from reuse; the caller's
 * @valid: blocks that a map names, or that are being written
 * @writing: the latter
 * @state: enum lpns_segment_state
 * @unit: where it is
 * @volume: whose it is, unless it is free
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

/* An open segment. @blocks is its summary: the volume's block at each place. */
struct lpns_head {
	struct list_head node;
	u32 segment;
	u32 used;
	u32 blocks[];
};

/* Writes that go round some units, with an open segment on each. */
struct lpns_stream {
	struct lpns_head *heads[LPNS_MAX_UNITS];
	u32 nr_heads;
	u32 last_unit;
};

/**
 * struct lpns_volume - a guest's disk
 * @name: the operator's
 * @id: its index in the space
 * @block_shift: as guests see it
 * @blocks: its size; what a checkpoint records
 * @offered_blocks: its size as guests see it, which follows once a checkpoint has
 * @hidden: it is being removed
 * @unlisted: and the journal has had its last record, so checkpoints leave it out
 * @hungry: a write waits for a segment
 * @lean: one has, and the collector has not caught up since
 * @writes_in_flight: runs of places that its poller has taken; the poller's to count
 * @map: where its data is
 * @allocation_set: its allocation set
 * @activity: its poller counts the reads with no lock
 * @written: where its guest's writes go
 * @moved: where the collector's do
 * @segments_on: how many it has on each unit
 * @mapped_blocks: how many hold data
 * @written_blocks: by the guest, since assembly
 * @moved_blocks: by the collector
 * @spills: segments opened outside its set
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
	struct lpns_allocation_set allocation_set;
	struct lpns_activity activity;

	struct lpns_stream written;
	struct lpns_stream moved;

	u32 segments_on[LPNS_MAX_UNITS];
	u32 mapped_blocks;
	u64 written_blocks;
	u64 moved_blocks;
	u64 spills;
};

struct lpns_unit_space {
	u32 first_free;
	u32 free;
	u32 dying;
	u32 cursor;		/* of the search for a victim */
};

/**
 * struct lpns_space - all that is on a set of units
 * @geo: their shape
 * @segments: unit by unit
 * @units: what is free on each
 * @volumes: by ID
 * @nr_volumes: how many there are
 * @allocation: their allocation sets
 * @stripe_blocks: a write moves on to the next unit after this many
 * @reserved: segments that volumes are charged
 * @free: segments, on all units
 * @dying: likewise
 * @first_dying: of those that the caller has not yet taken
 * @low: collection keeps this many free or dying on each unit
 * @barren: units that are short of those, and have nothing worth collecting
 * @stuck: segments in that state
 * @clock: segments opened, ever
 * @fade_cursor: which part of the segments has its reads halved next
 * @spare_heads: not in use
 * @closing: heads whose summary the caller is to write
 * @nr_heads: allocated
 * @extra_heads: open beyond each stream's first
 * @nr_hungry: volumes that are
 * @last_fed: the one that was last given a segment
 * @changed: a segment has changed state, or is wanted, since the caller cleared this
 */
struct lpns_space {
	struct lpns_geometry geo;
	struct lpns_segment *segments;
	struct lpns_unit_space units[LPNS_MAX_UNITS];
	struct lpns_volume *volumes[LPNS_MAX_VOLUMES];
	u32 nr_volumes;
	struct lpns_allocation_sets allocation;
	u32 stripe_blocks;

	u32 reserved;
	u32 free;
	u32 dying;
	u32 first_dying;
	u32 low;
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

static inline u32 lpns_nr_segments(const struct lpns_space *space)
{
	return space->geo.nr_units * space->geo.segments;
}

/* Those that hold data. */
static inline u32 lpns_segment_blocks(const struct lpns_space *space)
{
	return (1U << space->geo.segment_shift) - 1;
}

static inline struct lpns_segment *lpns_segment_at(const struct lpns_space *space, u32 place)
{
	return &space->segments[place >> space->geo.segment_shift];
}

/*
 * Writes that have piled up behind the collector get one run on each open segment at a time.
 * Let go all at once, they would hold up every read of those units for a segment's worth.
 */
static inline bool lpns_write_must_wait(const struct lpns_volume *volume)
{
	return READ_ONCE(volume->hungry) ||
	       (READ_ONCE(volume->lean) && volume->writes_in_flight &&
		volume->writes_in_flight >= READ_ONCE(volume->written.nr_heads));
}

/* Only the volume's poller calls this, and with no lock. */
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

/* space.c: the life cycle, and volumes. Those up to the gap may sleep. */
int lpns_space_init(struct lpns_space *space, const struct lpns_geometry *geo);
void lpns_space_exit(struct lpns_space *space);
int lpns_space_make_heads(const struct lpns_space *space, u32 nr_volumes, struct list_head *heads);
struct lpns_volume *lpns_volume_make(const char *name, u32 blocks, u8 block_shift);
void lpns_volume_free(struct lpns_volume *volume);

void lpns_space_add_heads(struct lpns_space *space, struct list_head *heads);
u32 lpns_space_room_for(const struct lpns_space *space, const struct lpns_volume *volume);
struct lpns_volume *lpns_space_find(const struct lpns_space *space, const char *name);
void lpns_space_add(struct lpns_space *space, struct lpns_volume *volume);
void lpns_space_resize(struct lpns_space *space, struct lpns_volume *volume, u32 blocks);
void lpns_space_remove(struct lpns_space *space, struct lpns_volume *volume);
void lpns_space_lay_out(struct lpns_space *space);
void lpns_space_end_period(struct lpns_space *space);
void lpns_space_fade(struct lpns_space *space);

/* stream.c: opening segments, and handing out their places. */
u32 lpns_max_extra_heads(const struct lpns_space *space);
u32 lpns_take_places(struct lpns_space *space, struct lpns_volume *volume, u32 block, u32 *count);
u32 lpns_take_relocation(struct lpns_space *space, struct lpns_volume *volume, const u32 *blocks,
			 u32 *count);
u64 lpns_writable_units(const struct lpns_space *space, const struct lpns_volume *volume);
u32 lpns_stream_room(const struct lpns_space *space, const struct lpns_stream *stream);
void lpns_close_heads(struct lpns_space *space, struct lpns_volume *volume, u64 units);
void lpns_reopen(struct lpns_space *space, u32 segment, u32 used);
void lpns_feed_hungry(struct lpns_space *space);

/* segment.c: a segment's way from there to being free again. */
void lpns_place_written(struct lpns_space *space, struct lpns_volume *volume, u32 block, u32 place);
void lpns_place_abandoned(struct lpns_space *space, u32 place);
void lpns_unmap(struct lpns_space *space, struct lpns_volume *volume, u32 block);
void lpns_head_closed(struct lpns_space *space, struct lpns_head *head);
void lpns_segment_orphaned(struct lpns_space *space, u32 segment);
u32 lpns_take_dying(struct lpns_space *space);
void lpns_segment_free(struct lpns_space *space, u32 segment);
bool lpns_dying_are_needed(const struct lpns_space *space);

/* victim.c */
u32 lpns_pick_victim(struct lpns_space *space);
u32 lpns_victim_sample(const struct lpns_space *space);

#endif /* LPNS_UPI_SPACE_H */
