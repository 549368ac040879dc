/* SPDX-License-Identifier: GPL-2.0 */
/* The guest's pages, pinned on first touch and kept until they are unmapped. */
#ifndef LPNS_VFIO_MEMORY_H
#define LPNS_VFIO_MEMORY_H

#include <linux/xarray.h>

struct vfio_device;

/* A look-up in the xarray is as dear as all the rest of parsing a command. */
#define LPNS_RECENT_PAGES	256

struct lpns_recent_page {
	unsigned long gfn;
	struct page *page;
	unsigned int access;	/* 0 if the slot is empty */
};

/**
 * struct lpns_memory - a cache of pinned pages, guarded by the controller's lock
 * @vdev: what they are pinned through
 * @pages: by guest frame number, with the allowed LPNS_DMA_* in the low bits
 * @user: the process that has the device open, and whose memlock limit applies
 * @refusal: why pinning last failed, -ENOMEM or -EDQUOT; 0 if it was for neither reason
 * @retry_at: after a refusal, the jiffy of the next attempt
 * @backoff: the jiffies between the last two attempts, while the host is short of memory
 * @told_of_limit: the log has said that this user reached max_pinned_mib
 * @pinned_pages: how many there are now
 * @chunks: how many chunks have any of them
 * @pin_calls: how often VFIO was asked to pin
 * @recent: the last of @pages to be used, among those with the same low bits
 */
struct lpns_memory {
	struct vfio_device *vdev;
	struct xarray pages;
	struct task_struct *user;
	int refusal;
	unsigned long retry_at;
	unsigned long backoff;
	bool told_of_limit;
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

#endif /* LPNS_VFIO_MEMORY_H */
