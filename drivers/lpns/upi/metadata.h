/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What is known of the metadata on the units. Loading fills it in, and ring.c, checkpoint.c and
 * header.c write through it. They do their I/O by callbacks, so lpnsctl and lpns-sim run the same
 * code as the module. One thread at a time uses it, and may sleep.
 */
#ifndef LPNS_UPI_METADATA_H
#define LPNS_UPI_METADATA_H

#include "space.h"

/* A checkpoint copies this many map blocks at a time, and flushes once for them. */
#define LPNS_BATCH_BLOCKS	256

/*
 * The bits of a map block's entry in its volume's @stored. Above them is its slot plus one, so the
 * entry of a new block is 0.
 */
#define LPNS_STORED_SOUND(copy)	(1U << (copy))	/* this copy on the units is good for replay */
#define LPNS_STORED_BOTH	3U
#define LPNS_STORED_CLEAN	4U		/* no checkpoint has to write the block */
#define LPNS_STORED_SLOT_SHIFT	3

/**
 * struct lpns_rings - the journal's position on the units
 * @sequence: the sequence number of the next journal block to be written
 * @heads: the next block of each unit's ring; it counts on, and is taken modulo the ring's size
 */
struct lpns_rings {
	u64 sequence;
	u64 heads[LPNS_MAX_UNITS];
};

/**
 * struct lpns_checkpoint - the progress of a checkpoint
 * @running: the checkpoint has begun and not ended; the other members hold only then
 * @start: where the journal stood when it began
 * @volumes: each volume, with the units and the size that it had then
 * @nr_volumes: how many entries @volumes has
 * @volume: the index in @volumes of the one that is being copied
 * @map_block: the next block of that volume's map to look at
 * @looked: how many map blocks have been looked at
 * @total: how many there are to look at
 * @batch: the copies of the map blocks that are being written
 * @entries: the entry in @stored of each block of @batch
 * @nr: how many blocks @batch has
 * @written: how many writes of one of those blocks are done; each is written twice
 * @unflushed: a mask of the units that have been written to since their last flush
 */
struct lpns_checkpoint {
	bool running;
	struct lpns_rings start;
	struct {
		struct lpns_volume *volume;
		char name[LPNS_VOLUME_NAME_BYTES];
		u64 units;
		u32 blocks;
	} volumes[LPNS_MAX_VOLUMES];
	u32 nr_volumes;
	u32 volume;
	u32 map_block;
	u32 looked;
	u32 total;
	struct lpns_disk_map *batch;
	u32 *entries[LPNS_BATCH_BLOCKS];
	u32 nr;
	u32 written;
	u64 unflushed;
};

/**
 * struct lpns_metadata - the metadata on a store's units
 * @write: writes @count blocks, a stripe at most, and returns 0 or a negative errno
 * @flush: flushes the mask @units, and returns 0 or a negative errno
 * @header: room for a stripe: the header that each unit should have
 * @geo: the layout of the units
 * @joined: the member of that name in each unit's superblock
 * @version: the format of the last checkpoint
 * @generation: its generation; any thread may read this
 * @settled: the newest generation that every unit is known to have
 * @behind: a mask of the units on which the last root could not be written
 * @outdated: for each unit, a mask of the blocks in which its header differs from @header
 * @start: where replay of the journal would begin
 * @rings: where the journal goes on
 * @written_to: the head of each ring after its last write that succeeded
 * @slots: a bitmap of the slots that must not be given to another map block
 * @next_slot: no slot below this is free
 * @checkpoint: the next checkpoint
 * @failed_writes: writes that failed, and were made up for by the other copy
 *
 * The caller zeroes the structure and sets @header. To write, it also sets @write, @flush and
 * @checkpoint.batch, which has room for %LPNS_BATCH_BLOCKS blocks.
 */
struct lpns_metadata {
	int (*write)(struct lpns_metadata *metadata, struct lpns_spot spot, u32 count,
		     void *buffer);
	int (*flush)(struct lpns_metadata *metadata, u64 units);
	void *header;

	const struct lpns_geometry *geo;
	u64 joined[LPNS_MAX_UNITS];
	u32 version;
	u64 generation;
	u64 settled;
	u64 behind;
	u16 outdated[LPNS_MAX_UNITS];
	struct lpns_rings start;
	struct lpns_rings rings;
	u64 written_to[LPNS_MAX_UNITS];
	unsigned long *slots;
	u32 next_slot;
	struct lpns_checkpoint checkpoint;
	u64 failed_writes;
};

static inline u32 lpns_stored_slot(u32 entry)
{
	return (entry >> LPNS_STORED_SLOT_SHIFT) - 1;
}

/* Returns the entry of a map block that is in @slot, and has no sound copy there yet. */
static inline u32 lpns_stored_in(u32 slot)
{
	return (slot + 1) << LPNS_STORED_SLOT_SHIFT;
}

/* Has the next checkpoint write the part of the map with @count blocks from @block on. */
static inline void lpns_mark_changed(struct lpns_volume *volume, u32 block, u32 count)
{
	u32 index = block / LPNS_MAP_BLOCK_ENTRIES;

	for (; count && index <= (block + count - 1) / LPNS_MAP_BLOCK_ENTRIES; index++)
		*lpns_map_entry(&volume->stored, index) &= ~LPNS_STORED_CLEAN;
}

/*
 * header.c: A unit's header has its superblocks, and a copy of the roots and of the lists of
 * volumes.
 */
void lpns_header_format(struct lpns_metadata *metadata);
void lpns_header_label(struct lpns_metadata *metadata, u32 unit);
int lpns_header_repair(struct lpns_metadata *metadata);
int lpns_header_publish(struct lpns_metadata *metadata, u32 nr_slots, u32 copies);

static inline u32 lpns_list_blocks(u32 nr_volumes)
{
	return DIV_ROUND_UP(nr_volumes, LPNS_LIST_VOLUMES);
}

/* ring.c: The journal's records, and the rings on the units that they are written to. */

/* The most records that one commit writes. */
#define LPNS_COMMIT_RECORDS	(LPNS_COMMIT_BLOCKS * LPNS_BLOCK_RECORDS)

/**
 * struct lpns_records - the changes to the maps that one commit makes durable
 * @blocks: room for %LPNS_COMMIT_BLOCKS journal blocks, zeroed at first
 * @nr: how many records there are
 * @touched: a mask of the units with data that the records name
 */
struct lpns_records {
	struct lpns_disk_journal *blocks;
	u32 nr;
	u64 touched;
};

void lpns_records_add(struct lpns_records *records, const struct lpns_space *space,
		      const struct lpns_volume *volume, u32 block, u32 place, u32 count);
int lpns_records_commit(struct lpns_records *records, struct lpns_metadata *metadata,
			struct lpns_space *space, u64 avoid);

u32 lpns_rings_used_percent(const struct lpns_metadata *metadata, u64 avoid);
bool lpns_rings_are_full(const struct lpns_metadata *metadata);

/*
 * A checkpoint brings the maps on the units up to date, so that the journal before it can be
 * overwritten. It is taken in steps, between which the maps may change and commits may go on:
 *
 *	commit, and lpns_checkpoint_begin()
 *	until lpns_checkpoint_is_copied():
 *		lpns_checkpoint_copy(), and commit
 *		lpns_checkpoint_write() while lpns_checkpoint_next_write()
 *	lpns_checkpoint_end()
 */

/* A checkpoint is due when the rings are this full. */
#define LPNS_CHECKPOINT_PERCENT	50

void lpns_checkpoint_begin(struct lpns_metadata *metadata, struct lpns_space *space);
bool lpns_checkpoint_is_copied(const struct lpns_metadata *metadata);
int lpns_checkpoint_copy(struct lpns_metadata *metadata);
u32 lpns_checkpoint_next_write(const struct lpns_metadata *metadata);
int lpns_checkpoint_write(struct lpns_metadata *metadata);
int lpns_checkpoint_end(struct lpns_metadata *metadata);

/* These are for when nothing else changes the space. */
int lpns_checkpoint_take(struct lpns_metadata *metadata, struct lpns_space *space);
int lpns_metadata_take_over(struct lpns_metadata *metadata, struct lpns_space *space);

#endif /* LPNS_UPI_METADATA_H */
