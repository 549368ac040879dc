/* SPDX-License-Identifier: GPL-2.0 */
/* The last step of loading: rebuilding the segment table from the maps. It may sleep. */
#ifndef LPNS_UPI_SEGMENT_TABLE_H
#define LPNS_UPI_SEGMENT_TABLE_H

#include "load.h"
#include "space.h"

int lpns_rebuild_segment_table(struct lpns_loader *loader, struct lpns_space *space);

#endif /* LPNS_UPI_SEGMENT_TABLE_H */
