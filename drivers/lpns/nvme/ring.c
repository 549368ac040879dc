// SPDX-License-Identifier: GPL-2.0
/*
 * Maps the guest memory that a controller keeps using: its queues and its shadow doorbell pages. A
 * ring is contiguous for the guest but not for the host, so it is kept as an array of pages.
 */
#include <linux/err.h>
#include <linux/mm.h>
#include <linux/slab.h>

#include "private.h"

/* Look up each page of @ring, pinning it if need be. May sleep. Returns 0 or an errno. */
int lpns_ring_resolve(struct lpns_nvme *ctrl, struct lpns_ring *ring)
{
	unsigned int i;

	for (i = 0; i < ring->nr_pages; i++) {
		struct page *page = ctrl->bus->ops->page(ctrl->bus,
							 ring->addr + (u64)i * LPNS_PAGE_BYTES,
							 ring->access | LPNS_DMA_MAY_SLEEP);

		if (IS_ERR(page))
			return PTR_ERR(page);
		ring->pages[i] = page_address(page);
	}
	return 0;
}

/*
 * Make @ring stand for the @bytes at guest address @addr, without looking up its pages. May sleep.
 * Returns -EINVAL if the range is unaligned or wraps, or -ENOMEM, and then leaves @ring as it was.
 */
int lpns_ring_place(struct lpns_ring *ring, u64 addr, u32 bytes, unsigned int access)
{
	unsigned int nr_pages = DIV_ROUND_UP(bytes, LPNS_PAGE_BYTES);
	void **pages;

	if (!IS_ALIGNED(addr, LPNS_PAGE_BYTES) || addr + bytes - 1 < addr)
		return -EINVAL;
	pages = kcalloc(nr_pages, sizeof(*pages), GFP_KERNEL);
	if (!pages)
		return -ENOMEM;
	*ring = (struct lpns_ring){ addr, nr_pages, access, pages };
	return 0;
}

/* Place @ring and look up its pages. May sleep. Returns 0, or the errno of either step. */
int lpns_ring_map(struct lpns_nvme *ctrl, struct lpns_ring *ring, u64 addr, u32 bytes,
		  unsigned int access)
{
	int err = lpns_ring_place(ring, addr, bytes, access);

	if (err)
		return err;
	err = lpns_ring_resolve(ctrl, ring);
	if (err)
		lpns_ring_free(ring);
	return err;
}

/* Mark @ring as unused. Its pages stay pinned, since the bus owns the pins. */
void lpns_ring_free(struct lpns_ring *ring)
{
	kfree(ring->pages);
	*ring = (struct lpns_ring){};
}
