/* SPDX-License-Identifier: GPL-2.0 */
/* Guest memory that stays mapped: a queue, or a shadow doorbell page. */
#ifndef LPNS_NVME_RING_H
#define LPNS_NVME_RING_H

#include "state.h"

int lpns_ring_resolve(struct lpns_nvme *ctrl, struct lpns_ring *ring);
int lpns_ring_place(struct lpns_ring *ring, u64 addr, u32 bytes, unsigned int access);
int lpns_ring_map(struct lpns_nvme *ctrl, struct lpns_ring *ring, u64 addr, u32 bytes,
		  unsigned int access);
void lpns_ring_free(struct lpns_ring *ring);

/* The kernel address of the byte at @offset. It is valid up to the end of its page. */
static inline void *lpns_ring_at(const struct lpns_ring *ring, u32 offset)
{
	return ring->pages[offset / LPNS_PAGE_BYTES] + offset % LPNS_PAGE_BYTES;
}

#endif /* LPNS_NVME_RING_H */
