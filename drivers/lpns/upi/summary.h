/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A segment's summary lists the volume's block at each of its places, so that the collector need
 * not search the map for them. It is only a hint: the map alone says which blocks are valid.
 */
#ifndef LPNS_UPI_SUMMARY_H
#define LPNS_UPI_SUMMARY_H

#include "space.h"

/**
 * struct lpns_contents - which of a volume's blocks may be in a segment
 * @volume: the volume whose data the segment holds
 * @start: the place of the segment's summary
 * @blocks: the volume's block at each place from @start on
 */
struct lpns_contents {
	struct lpns_volume *volume;
	u32 start;
	u32 blocks[1 << LPNS_MAX_SEGMENT_SHIFT];
};

void lpns_summary_make(const struct lpns_space *space, const struct lpns_head *head, void *block);
void lpns_contents_init(struct lpns_contents *contents, const struct lpns_space *space,
			u32 segment);
bool lpns_contents_read(struct lpns_contents *contents, const struct lpns_space *space,
			const struct lpns_disk_table *summary);
void lpns_contents_search(struct lpns_contents *contents, const struct lpns_space *space);
bool lpns_contents_valid_at(const struct lpns_contents *contents, u32 offset);

#endif /* LPNS_UPI_SUMMARY_H */
