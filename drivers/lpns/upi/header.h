/* SPDX-License-Identifier: GPL-2.0 */
/* A unit's header has its superblocks, and a copy of the roots and of the lists of volumes. */
#ifndef LPNS_UPI_HEADER_H
#define LPNS_UPI_HEADER_H

#include "metadata.h"

void lpns_header_format(struct lpns_metadata *metadata);
void lpns_header_label(struct lpns_metadata *metadata, u32 unit);
int lpns_header_repair(struct lpns_metadata *metadata);
int lpns_header_publish(struct lpns_metadata *metadata, u32 nr_slots, u32 copies);

static inline u32 lpns_list_blocks(u32 nr_volumes)
{
	return DIV_ROUND_UP(nr_volumes, LPNS_LIST_VOLUMES);
}

#endif /* LPNS_UPI_HEADER_H */
