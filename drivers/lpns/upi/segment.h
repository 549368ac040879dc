/* SPDX-License-Identifier: GPL-2.0 */
/* Counting a segment's valid blocks until it is free again. The caller serializes the calls. */
#ifndef LPNS_UPI_SEGMENT_H
#define LPNS_UPI_SEGMENT_H

#include "space.h"

void lpns_place_written(struct lpns_space *space, struct lpns_volume *volume, u32 block, u32 place);
void lpns_place_abandoned(struct lpns_space *space, u32 place);
void lpns_unmap(struct lpns_space *space, struct lpns_volume *volume, u32 block);
void lpns_head_closed(struct lpns_space *space, struct lpns_head *head);
void lpns_segment_orphaned(struct lpns_space *space, u32 segment);
u32 lpns_take_dying(struct lpns_space *space);
void lpns_segment_free(struct lpns_space *space, u32 segment);
bool lpns_dying_are_needed(const struct lpns_space *space);

#endif /* LPNS_UPI_SEGMENT_H */
