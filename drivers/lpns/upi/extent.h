/* SPDX-License-Identifier: GPL-2.0 */
/* Cutting an I/O on a volume into extents. Only the tenant's poller calls these functions. */
#ifndef LPNS_UPI_EXTENT_H
#define LPNS_UPI_EXTENT_H

#include "mapper.h"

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

#endif /* LPNS_UPI_EXTENT_H */
