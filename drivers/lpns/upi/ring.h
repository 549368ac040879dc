/* SPDX-License-Identifier: GPL-2.0 */
/* The journal's records, and the rings on the units that they are written to. */
#ifndef LPNS_UPI_RING_H
#define LPNS_UPI_RING_H

#include "metadata.h"

/* The most records that one commit writes. */
#define LPNS_COMMIT_RECORDS	(LPNS_COMMIT_BLOCKS * LPNS_BLOCK_RECORDS)

/**
 * struct lpns_records - the changes to the maps that one commit makes durable
 * @blocks: room for %LPNS_COMMIT_BLOCKS journal blocks, zeroed at first
 * @nr: how many records there are
 * @touched: a mask of the units with data that the records name
 */
struct lpns_records {
	struct lpns_disk_journal *blocks;
	u32 nr;
	u64 touched;
};

void lpns_records_add(struct lpns_records *records, const struct lpns_space *space,
		      const struct lpns_volume *volume, u32 block, u32 place, u32 count);
int lpns_records_commit(struct lpns_records *records, struct lpns_metadata *metadata,
			struct lpns_space *space, u64 avoid);

u32 lpns_rings_used_percent(const struct lpns_metadata *metadata, u64 avoid);
bool lpns_rings_are_full(const struct lpns_metadata *metadata);

#endif /* LPNS_UPI_RING_H */
