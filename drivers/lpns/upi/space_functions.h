/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A space keeps track of the volumes, of the segments that hold their data, and of where each
 * volume writes next. This header gives all of its functions.
 *
 * The code is pure, so that lpnsctl and lpns-sim can link it too: the caller serializes the calls
 * and does the I/O. No function allocates or sleeps unless it is marked so.
 */
#ifndef LPNS_UPI_SPACE_H
#define LPNS_UPI_SPACE_H

#include "segment.h"
#include "space.h"
#include "stream.h"
#include "victim.h"

/* These allocate or free memory, and may sleep. */
int lpns_space_init(struct lpns_space *space, const struct lpns_geometry *geo);
void lpns_space_exit(struct lpns_space *space);
int lpns_space_make_heads(const struct lpns_space *space, u32 nr_volumes, struct list_head *heads);
struct lpns_volume *lpns_volume_make(const char *name, u32 blocks, u8 block_shift);
int lpns_volume_extend_map(struct lpns_volume *volume, u32 blocks);
void lpns_volume_free(struct lpns_volume *volume);

void lpns_space_add_heads(struct lpns_space *space, struct list_head *heads);
u32 lpns_space_room_for(const struct lpns_space *space, const struct lpns_volume *volume);
u32 lpns_space_volumes_that_fit(const struct lpns_space *space, u64 blocks);
struct lpns_volume *lpns_space_find(const struct lpns_space *space, const char *name);
u32 lpns_space_free_id(const struct lpns_space *space);
u64 lpns_latency_units(const struct lpns_space *space);
void lpns_space_add(struct lpns_space *space, struct lpns_volume *volume);
void lpns_space_resize(struct lpns_space *space, struct lpns_volume *volume, u32 blocks);
void lpns_space_remove(struct lpns_space *space, struct lpns_volume *volume);
void lpns_space_lay_out(struct lpns_space *space);
void lpns_space_end_period(struct lpns_space *space);
void lpns_space_fade(struct lpns_space *space);

#endif /* LPNS_UPI_SPACE_H */
