/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The workers' I/O on units. Each function sleeps until its I/O has ended. @buffer must come from
 * vmalloc(), and @count is at most BIO_MAX_VECS.
 */
#ifndef LPNS_UPI_UNIT_H
#define LPNS_UPI_UNIT_H

#include "store.h"

int lpns_device_io(struct lpns_backing *device, blk_opf_t op, u32 block, u32 count, void *buffer);
int lpns_store_write(struct lpns_store *store, struct lpns_spot spot, u32 count, void *buffer);
void lpns_store_scatter(struct lpns_store *store, const u32 *places, u32 count, void *buffer);
int lpns_store_flush(struct lpns_store *store, u64 units);

#endif /* LPNS_UPI_UNIT_H */
