// SPDX-License-Identifier: GPL-2.0
/*
 * Less than a block: read the block, use or change the guest's bytes of it, and write it
 * anew. A volume has one tenant and a tenant one slow I/O, so no two patches race. If a whole
 * write or the collector gets in between, the patch starts over.
 */
#include "../host/bounce.h"
#include "part.h"

static void transfer(struct lpns_mapper *mapper, struct lpns_io *io, enum lpns_io_op op, u32 place)
{
	struct lpns_part *part = lpns_part_make(mapper, io, op, place, 1);

	part->patch = true;
	part->io.bytes = LPNS_BLOCK_BYTES;
	part->io.vecs = &mapper->patch.vec;
	part->io.nr = 1;
	part->io.rest = (struct bvec_iter){};
}

void lpns_patch_end(struct lpns_mapper *mapper, const struct lpns_io *io)
{
	if (mapper->patch.fetched && mapper->patch.old_place)
		lpns_unpin(io, mapper->patch.old_place);
	mapper->patch.fetched = false;
}

bool lpns_cut_patch(struct lpns_mapper *mapper, struct lpns_io *io)
{
	u32 offset = lpns_rest_offset(io), bytes = lpns_rest_in_block(io), count = 1, place;
	struct lpns_patch *patch = &mapper->patch;
	void *data = bvec_virt(&patch->vec);
	struct bvec_iter iter = io->rest;

	if (!patch->fetched) {
		/* Some devices complete a read without filling the buffer. */
		memset(data, 0, LPNS_BLOCK_BYTES);
		patch->fetched = true;
		patch->old_place = lpns_pin(io, lpns_rest_block(io));
		if (patch->old_place)
			transfer(mapper, io, LPNS_IO_READ, patch->old_place);
		return true;
	}

	if (io->op == LPNS_IO_ZERO)
		memset(data + offset, 0, bytes);
	else
		io->error = lpns_io_exchange(io, &iter, data + offset, bytes);
	if (io->op == LPNS_IO_READ || io->op == LPNS_IO_COMPARE) {
		lpns_patch_end(mapper, io);
		lpns_io_skip(io, bytes);
		return true;
	}

	place = lpns_io_take_places(io, &count);
	if (place)
		transfer(mapper, io, LPNS_IO_WRITE, place);
	return place;
}

/* The new block is written. Under the store's lock: whether to put it in the map. */
bool lpns_patch_holds(struct lpns_mapper *mapper, struct lpns_io *io)
{
	bool holds = lpns_map_get(&io->backing->volume->map, lpns_rest_block(io)) ==
		     mapper->patch.old_place;

	lpns_patch_end(mapper, io);
	if (holds)
		lpns_io_skip(io, lpns_rest_in_block(io));
	return holds;
}
