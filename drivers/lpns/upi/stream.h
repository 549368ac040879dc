/* SPDX-License-Identifier: GPL-2.0 */
/* Opening segments, and handing out their places to writes. The caller serializes the calls. */
#ifndef LPNS_UPI_STREAM_H
#define LPNS_UPI_STREAM_H

#include "space.h"

u32 lpns_max_extra_heads(const struct lpns_space *space);
u32 lpns_take_places(struct lpns_space *space, struct lpns_volume *volume, u32 block, u32 *count);
u32 lpns_take_relocation(struct lpns_space *space, struct lpns_volume *volume, const u32 *blocks,
			 u32 *count);
u64 lpns_writable_units(const struct lpns_space *space, const struct lpns_volume *volume);
u32 lpns_stream_room(const struct lpns_space *space, const struct lpns_stream *stream);
void lpns_close_heads(struct lpns_space *space, struct lpns_volume *volume, u64 units);
void lpns_reopen(struct lpns_space *space, u32 segment, u32 used);
void lpns_feed_hungry(struct lpns_space *space);

#endif /* LPNS_UPI_STREAM_H */
