/* SPDX-License-Identifier: GPL-2.0 */
/* I/O that the SSD cannot do straight from the guest's pages. It runs in a worker, and waits. */
#ifndef LPNS_HOST_SLOW_H
#define LPNS_HOST_SLOW_H

#include "../io.h"

/* The largest allocation that the page allocator does not give up on. */
#define LPNS_BOUNCE_ORDER	PAGE_ALLOC_COSTLY_ORDER

bool lpns_io_is_slow(const struct lpns_io *io);
int lpns_io_run_slow(const struct lpns_io *io, struct page *bounce);

#endif /* LPNS_HOST_SLOW_H */
