// SPDX-License-Identifier: GPL-2.0
/*
 * Cuts the next extent off an I/O on a volume. An extent reads or writes the guest's own pages, so
 * no data is copied. Zeroing and discarding need no extent, because they only change the map.
 */
#include "../host/bounce.h"
#include "mapper.h"
#include "space.h"
#include "store.h"

/*
 * Returns the place of @block in the volume of @io, and keeps that segment from being reused until
 * lpns_unpin(). Returns 0 if the block is not mapped, and also fails @io if it is lost.
 */
u32 lpns_pin(struct lpns_io *io, u32 block)
{
	const u32 *entry = lpns_map_entry(&io->backing->volume->map, block);
	u32 place;

	while ((place = READ_ONCE(*entry))) {
		if (unlikely(place == LPNS_LOST)) {
			io->error = -ENODATA;
			return 0;
		}
		atomic_inc(&lpns_segment_at(&io->backing->store->space, place)->pins);
		/* Either we see the block move, or journal_retire() in journal.c sees our pin. */
		smp_mb__after_atomic();
		if (likely(READ_ONCE(*entry) == place))
			break;
		lpns_unpin(io, place);
	}
	return place;
}

void lpns_unpin(const struct lpns_io *io, u32 place)
{
	atomic_dec(&lpns_segment_at(&io->backing->store->space, place)->pins);
}

/*
 * Takes consecutive places for up to *@count of the next blocks of @io, and sets *@count to how
 * many it got. Returns the first place, or 0 if @io has to wait for space.
 */
u32 lpns_io_take_places(struct lpns_io *io, u32 *count)
{
	struct lpns_volume *volume = io->backing->volume;
	struct lpns_store *store = io->backing->store;
	u32 place;

	spin_lock(&store->lock);
	place = lpns_take_places(&store->space, volume, lpns_rest_block(io), count);
	if (place)
		lpns_credit_spend(&store->space, volume, place, *count, &io->ticket);
	lpns_store_unlock(store);
	return place;
}

/*
 * Makes an extent for the next @count blocks of @io at @place, and queues it for submission. The
 * mapper must have a free extent. The caller sets the extent's length and memory.
 */
struct lpns_extent *lpns_extent_make(struct lpns_mapper *mapper, struct lpns_io *io,
				     enum lpns_io_op op, u32 place, u32 count)
{
	struct lpns_extent *extent = list_first_entry(&mapper->free, struct lpns_extent, io.node);
	struct lpns_spot spot = lpns_place_spot(&io->backing->store->space, place);

	list_move_tail(&extent->io.node, mapper->out);
	extent->io.whole = io;
	extent->io.backing = io->backing->store->units[spot.unit];
	extent->io.sector = (u64)spot.block << PAGE_SECTORS_SHIFT;
	extent->io.op = op;
	extent->io.hwq = io->hwq;
	extent->io.error = 0;
	extent->block = lpns_rest_block(io);
	extent->place = place;
	extent->count = count;
	io->splits++;
	return extent;
}

/* Advances @io->rest past @bytes that have been dealt with. */
void lpns_io_skip(struct lpns_io *io, u32 bytes)
{
	io->rest.bi_sector += bytes >> SECTOR_SHIFT;
	if (io->op == LPNS_IO_ZERO || bytes == io->rest.bi_size)
		io->rest.bi_size -= bytes;
	else
		bvec_iter_advance(io->vecs, &io->rest, bytes);
}

/* Gives @extent the next @bytes of the guest's buffer, and advances @io past them. */
static void lend_memory(struct lpns_extent *extent, struct lpns_io *io, u32 bytes)
{
	extent->rmw = false;
	extent->io.sector += io->rest.bi_sector % PAGE_SECTORS;
	extent->io.bytes = bytes;
	extent->io.vecs = io->vecs;
	extent->io.rest = io->rest;
	lpns_io_skip(io, bytes);
	extent->io.nr = io->rest.bi_size ? io->rest.bi_idx + !!io->rest.bi_offset : io->nr;
}

/* Reads or compares an unmapped block, which holds zeroes, without any I/O. */
static bool read_hole(struct lpns_mapper *mapper, struct lpns_io *io)
{
	u32 bytes = lpns_rest_in_block(io);
	struct bvec_iter iter = io->rest;

	io->error = lpns_io_exchange(io, &iter, page_address(ZERO_PAGE(0)), bytes);
	lpns_io_skip(io, bytes);
	mapper->budget--;
	return true;
}

/*
 * Cuts the longest run of consecutive places off a read or a compare. One pin covers the run,
 * which cannot leave its segment because the next segment starts with a summary.
 */
bool lpns_cut_read(struct lpns_mapper *mapper, struct lpns_io *io)
{
	u32 block = lpns_rest_block(io), offset = lpns_rest_offset(io), count = 1;
	u32 bytes = io->multistep ? round_down(io->rest.bi_size, LPNS_BLOCK_BYTES) :
				    io->rest.bi_size;
	struct lpns_volume *volume = io->backing->volume;
	u32 place = lpns_pin(io, block);

	if (!place)
		return io->error || read_hole(mapper, io);
	while (count * LPNS_BLOCK_BYTES < offset + bytes &&
	       lpns_map_get(&volume->map, block + count) == place + count)
		count++;
	lend_memory(lpns_extent_make(mapper, io, io->op, place, count), io,
		    min(bytes, count * LPNS_BLOCK_BYTES - offset));
	lpns_count_reads(&io->backing->store->space, volume, place, count);
	return true;
}

bool lpns_cut_write(struct lpns_mapper *mapper, struct lpns_io *io)
{
	u32 count = io->rest.bi_size >> LPNS_BLOCK_SHIFT, place = lpns_io_take_places(io, &count);

	if (place)
		lend_memory(lpns_extent_make(mapper, io, LPNS_IO_WRITE, place, count), io,
			    count << LPNS_BLOCK_SHIFT);
	return place;
}

/* Unmaps up to @count blocks, as the budget and the journal's room allow. Returns how many. */
static u32 extent_unmap(struct lpns_mapper *mapper, struct lpns_io *io, u32 block, u32 count)
{
	struct lpns_volume *volume = io->backing->volume;
	struct lpns_store *store = io->backing->store;
	u32 mapped, i;

	count = min3(count, mapper->budget, (u32)LPNS_RECORD_BLOCKS);
	spin_lock(&store->lock);
	if (!lpns_journal_has_room(&store->journal, 1))
		count = 0;
	mapped = volume->mapped_blocks;
	for (i = 0; i < count; i++)
		lpns_unmap(&store->space, volume, block + i);
	if (volume->mapped_blocks != mapped)
		lpns_journal_record(store, volume, block, 0, count);
	lpns_store_unlock(store);
	mapper->budget -= count;
	return count;
}

/*
 * Zeroes whole blocks by unmapping them. That is right even if the guest does not allow
 * deallocation, because the space stays reserved for the volume.
 */
bool lpns_cut_zero(struct lpns_mapper *mapper, struct lpns_io *io)
{
	u32 count = extent_unmap(mapper, io, lpns_rest_block(io),
				 io->rest.bi_size >> LPNS_BLOCK_SHIFT);

	lpns_io_skip(io, count << LPNS_BLOCK_SHIFT);
	return count;
}

/* Unmaps the blocks of the discard's ranges. A block that a range covers only partly is kept. */
bool lpns_cut_discard(struct lpns_mapper *mapper, struct lpns_io *io)
{
	u32 count;

	if (mapper->discarding.block >= mapper->discarding.end) {
		const struct lpns_range *range = &io->ranges[mapper->range++];

		mapper->discarding.block = DIV_ROUND_UP(range->sector, PAGE_SECTORS);
		mapper->discarding.end = (range->sector + range->sectors) / PAGE_SECTORS;
		return true;
	}
	count = extent_unmap(mapper, io, mapper->discarding.block,
			     mapper->discarding.end - mapper->discarding.block);
	mapper->discarding.block += count;
	return count;
}
