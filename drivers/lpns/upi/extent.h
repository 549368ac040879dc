/* SPDX-License-Identifier: GPL-2.0 */
/* The inside of a mapper. */
#ifndef LPNS_UPI_EXTENT_H
#define LPNS_UPI_EXTENT_H

#include "mapper.h"
#include "store.h"

/* A run of a volume's blocks at consecutive places. */
struct lpns_extent {
	struct lpns_io io;
	u32 block;
	u32 place;
	u32 count;
	bool rmw;
};

/* The block that a slow I/O covers only some of. */
struct lpns_rmw {
	struct bio_vec vec;
	bool fetched;		/* @vec has it, or a part is reading it */
	u32 old_place;		/* pinned, unless it is 0 */
};

/**
 * struct lpns_mapper - its poller's
 * @cutting: I/Os that have something left in @rest
 * @landing: parts that are written, and wait for room in the journal
 * @committing: I/Os that wait for a commit
 * @done: I/Os
 * @free: parts
 * @out: where new parts go, during a call
 * @budget: blocks that this call may still zero or unmap
 * @range: the slow I/O's next, if it is a discard
 * @discarding: what is left of the one before, in blocks
 * @rmw: the slow I/O's
 * @extents: all of them
 */
struct lpns_mapper {
	struct list_head cutting;
	struct list_head landing;
	struct list_head committing;
	struct list_head done;
	struct list_head free;
	struct list_head *out;
	u32 budget;
	u32 range;
	struct {
		u32 block;
		u32 end;
	} discarding;
	struct lpns_rmw rmw;
	struct lpns_extent extents[LPNS_MAX_IOS];
};

static inline u32 lpns_rest_block(const struct lpns_io *io)
{
	return io->rest.bi_sector >> PAGE_SECTORS_SHIFT;
}

static inline u32 lpns_rest_offset(const struct lpns_io *io)
{
	return offset_in_page(io->rest.bi_sector << SECTOR_SHIFT);
}

/* How much of @io->rest is in its first block. */
static inline u32 lpns_rest_in_block(const struct lpns_io *io)
{
	return min(io->rest.bi_size, LPNS_BLOCK_BYTES - lpns_rest_offset(io));
}

/* part.c. Those that return a bool take one step of @io, and return false if it has to wait. */
u32 lpns_pin(const struct lpns_io *io, u32 block);
void lpns_unpin(const struct lpns_io *io, u32 place);
u32 lpns_io_take_places(struct lpns_io *io, u32 *count);
struct lpns_extent *lpns_extent_make(struct lpns_mapper *mapper, struct lpns_io *io, enum lpns_io_op op,
				 u32 place, u32 count);
void lpns_io_skip(struct lpns_io *io, u32 bytes);
bool lpns_cut_read(struct lpns_mapper *mapper, struct lpns_io *io);
bool lpns_cut_write(struct lpns_mapper *mapper, struct lpns_io *io);
bool lpns_cut_zero(struct lpns_mapper *mapper, struct lpns_io *io);
bool lpns_cut_discard(struct lpns_mapper *mapper, struct lpns_io *io);

/* patch.c */
bool lpns_cut_rmw(struct lpns_mapper *mapper, struct lpns_io *io);
bool lpns_rmw_holds(struct lpns_mapper *mapper, struct lpns_io *io);
void lpns_rmw_end(struct lpns_mapper *mapper, const struct lpns_io *io);

#endif /* LPNS_UPI_EXTENT_H */
