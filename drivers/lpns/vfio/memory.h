/* SPDX-License-Identifier: GPL-2.0 */
/* The guest's pages, pinned on first touch and kept until they are unmapped. */
#ifndef LPNS_VFIO_MEMORY_H
#define LPNS_VFIO_MEMORY_H

#include <linux/types.h>
#include <linux/xarray.h>

struct page;
struct task_struct;
struct vfio_device;

/*
 * A look-up in the xarray takes as long as all the rest of parsing a command, so a direct-mapped
 * cache of this many pages stands in front of it.
 */
#define LPNS_RECENT_PAGES	256

/**
 * struct lpns_recent_page - a slot of the cache in front of the xarray
 * @gfn: the guest frame number
 * @page: the pinned page at @gfn
 * @access: the LPNS_DMA_* directions that the page allows, or 0 if the slot is empty
 */
struct lpns_recent_page {
	unsigned long gfn;
	struct page *page;
	unsigned int access;
};

/**
 * struct lpns_memory - a guest's pinned pages, guarded by the controller's lock
 * @vdev: the VFIO device through which pages are pinned
 * @pages: maps a guest frame number to the host's, with the allowed LPNS_DMA_* in the low bits
 * @user: the process that has the device open, and whose memlock limit applies
 * @memlock_exempt: @user had CAP_IPC_LOCK when it opened the device, which lifts that limit
 * @refusal: -ENOMEM if the last attempt to pin met a shortage of memory, -EDQUOT if it met the
 *	memlock limit, and otherwise 0
 * @retry_at: after a refusal, the time in jiffies before which no pin is attempted
 * @backoff: the jiffies between attempts while the host is short of memory
 * @told_of_limit: the kernel log has said that this user reached max_pinned_mib
 * @shedding: unused pages are being unpinned, for a migration; @recent is not used meanwhile
 * @shed_from: the guest frame number at which the search for unused pages goes on
 * @pinned_pages: the number of pages that are pinned now
 * @chunks: the number of chunks, aligned runs of 64 guest pages, that have a pinned page
 * @pin_calls: the number of attempts to pin a chunk or a single page
 * @recent: the most recently used of @pages, indexed by the low bits of the guest frame number
 */
struct lpns_memory {
	struct vfio_device *vdev;
	struct xarray pages;
	struct task_struct *user;
	bool memlock_exempt;
	int refusal;
	unsigned long retry_at;
	unsigned long backoff;
	bool told_of_limit;
	bool shedding;
	unsigned long shed_from;
	unsigned long pinned_pages;
	unsigned long chunks;
	u64 pin_calls;
	struct lpns_recent_page recent[LPNS_RECENT_PAGES];
};

void lpns_memory_init(struct lpns_memory *mem, struct vfio_device *vdev);
void lpns_memory_open(struct lpns_memory *mem);
void lpns_memory_close(struct lpns_memory *mem);
struct page *lpns_memory_page(struct lpns_memory *mem, u64 addr, unsigned int access);
void lpns_memory_unpin(struct lpns_memory *mem, u64 first, u64 last);
void lpns_memory_set_shedding(struct lpns_memory *mem, bool shedding);
bool lpns_memory_unpin_unused(struct lpns_memory *mem);

#endif /* LPNS_VFIO_MEMORY_H */
