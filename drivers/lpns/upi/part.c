// SPDX-License-Identifier: GPL-2.0
/* Cutting the next part off an I/O. Parts use the guest's own pages. */
#include "../host/bounce.h"
#include "part.h"

/* Returns the place of @block, whose segment is then not reused until it is unpinned; or 0. */
u32 lpns_pin(const struct lpns_io *io, u32 block)
{
	const u32 *entry = lpns_map_entry(&io->backing->volume->map, block);
	u32 place;

	while ((place = READ_ONCE(*entry))) {
		atomic_inc(&lpns_segment_at(&io->backing->store->space, place)->pins);
		/* Either we see that the block has moved, or retire() sees our pin. */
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

/* For the next *@count blocks of @io, or fewer. 0 if it has to wait, or has failed. */
u32 lpns_io_take_places(struct lpns_io *io, u32 *count)
{
	struct lpns_volume *volume = io->backing->volume;
	struct lpns_store *store = io->backing->store;
	u32 place;

	spin_lock(&store->lock);
	place = lpns_take_places(&store->space, volume, lpns_rest_block(io), count);
	lpns_store_unlock(store);
	return place;
}

/* There is a free one. The caller gives it its memory. */
struct lpns_part *lpns_part_make(struct lpns_mapper *mapper, struct lpns_io *io, enum lpns_io_op op,
				 u32 place, u32 count)
{
	struct lpns_part *part = list_first_entry(&mapper->free, struct lpns_part, io.node);
	struct lpns_spot spot = lpns_place_spot(io->backing->store, place);

	list_move_tail(&part->io.node, mapper->out);
	part->io.whole = io;
	part->io.backing = io->backing->store->units[spot.unit];
	part->io.sector = (u64)spot.block << PAGE_SECTORS_SHIFT;
	part->io.op = op;
	part->io.hwq = io->hwq;
	part->io.error = 0;
	part->block = lpns_rest_block(io);
	part->place = place;
	part->count = count;
	io->pieces++;
	return part;
}

void lpns_io_skip(struct lpns_io *io, u32 bytes)
{
	io->rest.bi_sector += bytes >> SECTOR_SHIFT;
	if (io->op == LPNS_IO_ZERO || bytes == io->rest.bi_size)
		io->rest.bi_size -= bytes;
	else
		bvec_iter_advance(io->vecs, &io->rest, bytes);
}

/* The next @bytes of the guest's buffer. */
static void lend_memory(struct lpns_part *part, struct lpns_io *io, u32 bytes)
{
	part->patch = false;
	part->io.sector += io->rest.bi_sector % PAGE_SECTORS;
	part->io.bytes = bytes;
	part->io.vecs = io->vecs;
	part->io.rest = io->rest;
	lpns_io_skip(io, bytes);
	part->io.nr = io->rest.bi_size ? io->rest.bi_idx + !!io->rest.bi_bvec_done : io->nr;
}

static bool read_hole(struct lpns_mapper *mapper, struct lpns_io *io)
{
	u32 bytes = lpns_rest_in_block(io);
	struct bvec_iter iter = io->rest;

	io->error = lpns_io_exchange(io, &iter, page_address(ZERO_PAGE(0)), bytes);
	lpns_io_skip(io, bytes);
	mapper->budget--;
	return true;
}

/* Also for a compare. A run never leaves its segment, since a summary comes between. */
bool lpns_cut_read(struct lpns_mapper *mapper, struct lpns_io *io)
{
	u32 block = lpns_rest_block(io), offset = lpns_rest_offset(io), count = 1;
	u32 bytes = io->slow ? round_down(io->rest.bi_size, LPNS_BLOCK_BYTES) : io->rest.bi_size;
	struct lpns_volume *volume = io->backing->volume;
	u32 place = lpns_pin(io, block);

	if (!place)
		return read_hole(mapper, io);
	while (count * LPNS_BLOCK_BYTES < offset + bytes &&
	       lpns_map_get(&volume->map, block + count) == place + count)
		count++;
	lend_memory(lpns_part_make(mapper, io, io->op, place, count), io,
		    min(bytes, count * LPNS_BLOCK_BYTES - offset));
	lpns_count_reads(&io->backing->store->space, volume, place, count);
	return true;
}

bool lpns_cut_write(struct lpns_mapper *mapper, struct lpns_io *io)
{
	u32 count = io->rest.bi_size >> LPNS_BLOCK_SHIFT, place = lpns_io_take_places(io, &count);

	if (place)
		lend_memory(lpns_part_make(mapper, io, LPNS_IO_WRITE, place, count), io,
			    count << LPNS_BLOCK_SHIFT);
	return place;
}

/* Returns how many of @count blocks it has unmapped. */
static u32 unmap(struct lpns_mapper *mapper, struct lpns_io *io, u32 block, u32 count)
{
	struct lpns_volume *volume = io->backing->volume;
	struct lpns_store *store = io->backing->store;
	u32 mapped, i;

	count = min3(count, mapper->budget, (u32)LPNS_RECORD_BLOCKS);
	spin_lock(&store->lock);
	if (!lpns_log_has_room(&store->log, 1))
		count = 0;
	mapped = volume->mapped_blocks;
	for (i = 0; i < count; i++)
		lpns_unmap(&store->space, volume, block + i);
	if (volume->mapped_blocks != mapped)
		lpns_log_record(store, volume, block, 0, count);
	lpns_store_unlock(store);
	mapper->budget -= count;
	return count;
}

/* Even where the guest does not allow deallocation: the space stays reserved for it. */
bool lpns_cut_zero(struct lpns_mapper *mapper, struct lpns_io *io)
{
	u32 count = unmap(mapper, io, lpns_rest_block(io), io->rest.bi_size >> LPNS_BLOCK_SHIFT);

	lpns_io_skip(io, count << LPNS_BLOCK_SHIFT);
	return count;
}

/* Blocks that an extent covers only some of are left as they are. */
bool lpns_cut_discard(struct lpns_mapper *mapper, struct lpns_io *io)
{
	u32 count;

	if (mapper->discarding.block >= mapper->discarding.end) {
		const struct lpns_extent *extent = &io->extents[mapper->extent++];

		mapper->discarding.block = DIV_ROUND_UP(extent->sector, PAGE_SECTORS);
		mapper->discarding.end = (extent->sector + extent->sectors) / PAGE_SECTORS;
		return true;
	}
	count = unmap(mapper, io, mapper->discarding.block,
		      mapper->discarding.end - mapper->discarding.block);
	mapper->discarding.block += count;
	return count;
}
