/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The structures of a mapper, which mapper.c, extent.c and rmw.c share. Only the tenant's poller
 * uses them.
 */
#ifndef LPNS_UPI_MAPPER_H
#define LPNS_UPI_MAPPER_H

#include <linux/blk_types.h>
#include <linux/mm.h>
#include <lpns/format.h>

#include "../io.h"

struct lpns_stalls;

/**
 * struct lpns_extent - an I/O on a unit, for a run of a volume's blocks at consecutive places
 * @io: what is submitted to the port; @io.whole is the I/O on the volume
 * @block: the first of the volume's blocks
 * @place: the place of that block
 * @count: how many blocks the extent touches
 * @rmw: the extent uses the buffer of the read-modify-write, and not the guest's memory
 */
struct lpns_extent {
	struct lpns_io io;
	u32 block;
	u32 place;
	u32 count;
	bool rmw;
};

/**
 * struct lpns_rmw - a read-modify-write of a block that a multi-step I/O covers only partly
 * @vec: a page that holds the whole block
 * @fetched: @vec has the block's data, or an extent is reading it
 * @old_place: where the block was read from, which is pinned; or 0 if the block was not mapped
 */
struct lpns_rmw {
	struct bio_vec vec;
	bool fetched;
	u32 old_place;
};

/**
 * struct lpns_mapper - one tenant's I/Os on volumes, and their extents
 * @stalls: is told of each I/O that waits for the collector
 * @cutting: I/Os that have not yet been cut into extents to their end
 * @landing: extents that are written, and wait for room in the journal before they enter the map
 * @paced: writes that have ended, and wait for the collector to catch up
 * @committing: flushes and FUA writes that wait for a commit of the journal
 * @done: I/Os that have ended, and that lpns_mapper_reap() is to return
 * @free: extents that are not in use
 * @out: the caller's list that new extents are added to, during a call
 * @now_ns: the time of the poller's turn
 * @budget: how many more blocks this call may unmap, or read as zeroes
 * @range: if the multi-step I/O is a discard, the index of its next range
 * @discarding: the blocks that are still to be unmapped of the discard's current range
 * @rmw: the read-modify-write of the multi-step I/O
 * @extents: the memory of all the extents
 */
struct lpns_mapper {
	struct lpns_stalls *stalls;
	struct list_head cutting;
	struct list_head landing;
	struct list_head paced;
	struct list_head committing;
	struct list_head done;
	struct list_head free;
	struct list_head *out;
	u64 now_ns;
	u32 budget;
	u32 range;
	struct {
		u32 block;
		u32 end;
	} discarding;
	struct lpns_rmw rmw;
	struct lpns_extent extents[LPNS_MAX_IOS];
};

/* Returns the volume's block in which @io->rest, the uncut remainder of @io, starts. */
static inline u32 lpns_rest_block(const struct lpns_io *io)
{
	return io->rest.bi_sector >> PAGE_SECTORS_SHIFT;
}

/* Returns how many bytes into its first block @io->rest starts. */
static inline u32 lpns_rest_offset(const struct lpns_io *io)
{
	return offset_in_page(io->rest.bi_sector << SECTOR_SHIFT);
}

/* Returns how many bytes of @io->rest are in its first block. */
static inline u32 lpns_rest_in_block(const struct lpns_io *io)
{
	return min(io->rest.bi_size, LPNS_BLOCK_BYTES - lpns_rest_offset(io));
}

/*
 * extent.c: Cutting an I/O on a volume into extents. Only the tenant's poller calls these
 * functions.
 */
u32 lpns_pin(struct lpns_io *io, u32 block);
void lpns_unpin(const struct lpns_io *io, u32 place);
u32 lpns_io_take_places(struct lpns_io *io, u32 *count);
struct lpns_extent *lpns_extent_make(struct lpns_mapper *mapper, struct lpns_io *io,
				     enum lpns_io_op op, u32 place, u32 count);
void lpns_io_skip(struct lpns_io *io, u32 bytes);

/*
 * Each of these takes one step of @io, and returns false if @io has to wait. The mapper must have
 * a free extent and some budget left.
 */
bool lpns_cut_read(struct lpns_mapper *mapper, struct lpns_io *io);
bool lpns_cut_write(struct lpns_mapper *mapper, struct lpns_io *io);
bool lpns_cut_zero(struct lpns_mapper *mapper, struct lpns_io *io);
bool lpns_cut_discard(struct lpns_mapper *mapper, struct lpns_io *io);

/* rmw.c: Read-modify-write, for less than a block of a volume. Only the tenant's poller runs it. */
bool lpns_cut_rmw(struct lpns_mapper *mapper, struct lpns_io *io);
bool lpns_rmw_holds(struct lpns_mapper *mapper, struct lpns_io *io);
void lpns_rmw_end(struct lpns_mapper *mapper, const struct lpns_io *io);

#endif /* LPNS_UPI_MAPPER_H */
