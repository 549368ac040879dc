// SPDX-License-Identifier: GPL-2.0
/*
 * Read-modify-write serves an I/O that covers only some of a 4 KiB block. It reads the whole block
 * and uses or changes the guest's bytes in it. A changed block is written to a new place.
 *
 * A volume has one tenant, and a tenant has one multi-step I/O at a time, so two
 * read-modify-writes never race. If a write of the whole block or the collector moves the block in
 * between, the read-modify-write starts over.
 */
#include "../host/bounce.h"
#include "mapper.h"
#include "store.h"

static void rmw_transfer(struct lpns_mapper *mapper, struct lpns_io *io, enum lpns_io_op op,
			 u32 place)
{
	struct lpns_extent *extent = lpns_extent_make(mapper, io, op, place, 1);

	extent->rmw = true;
	extent->io.bytes = LPNS_BLOCK_BYTES;
	extent->io.vecs = &mapper->rmw.vec;
	extent->io.nr = 1;
	extent->io.rest = (struct bvec_iter){};
}

/* Drops the block that was read, if any, and its pin. A further step would read it again. */
void lpns_rmw_end(struct lpns_mapper *mapper, const struct lpns_io *io)
{
	if (mapper->rmw.fetched && mapper->rmw.old_place)
		lpns_unpin(io, mapper->rmw.old_place);
	mapper->rmw.fetched = false;
}

/*
 * Takes one step for the partial block at the start of @io->rest. The first step reads the block.
 * The second exchanges data with the guest and, if that changed the block, writes it. Returns
 * false if @io has to wait for space.
 */
bool lpns_cut_rmw(struct lpns_mapper *mapper, struct lpns_io *io)
{
	u32 offset = lpns_rest_offset(io), bytes = lpns_rest_in_block(io), count = 1, place;
	struct lpns_rmw *rmw = &mapper->rmw;
	void *data = bvec_virt(&rmw->vec);
	struct bvec_iter iter = io->rest;

	if (!rmw->fetched) {
		/* Some devices complete a read without filling the buffer. */
		memset(data, 0, LPNS_BLOCK_BYTES);
		rmw->fetched = true;
		rmw->old_place = lpns_pin(io, lpns_rest_block(io));
		if (rmw->old_place)
			rmw_transfer(mapper, io, LPNS_IO_READ, rmw->old_place);
		return true;
	}

	if (io->op == LPNS_IO_ZERO)
		memset(data + offset, 0, bytes);
	else
		io->error = lpns_io_exchange(io, &iter, data + offset, bytes);
	if (io->op == LPNS_IO_READ || io->op == LPNS_IO_COMPARE) {
		lpns_rmw_end(mapper, io);
		lpns_io_skip(io, bytes);
		return true;
	}

	place = lpns_io_take_places(io, &count);
	if (place)
		rmw_transfer(mapper, io, LPNS_IO_WRITE, place);
	return place;
}

/*
 * Call this under the store's lock once the changed block is written. Returns true, and advances
 * @io, if the block is to be entered in the map. Returns false if the old block has moved since it
 * was read, so that the read-modify-write has to start over.
 */
bool lpns_rmw_holds(struct lpns_mapper *mapper, struct lpns_io *io)
{
	bool holds = lpns_map_get(&io->backing->volume->map, lpns_rest_block(io)) ==
		     mapper->rmw.old_place;

	lpns_rmw_end(mapper, io);
	if (holds)
		lpns_io_skip(io, lpns_rest_in_block(io));
	return holds;
}
