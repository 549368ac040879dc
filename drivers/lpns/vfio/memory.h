/* SPDX-License-Identifier: GPL-2.0 */
/* The guest's pages, pinned on first touch and kept until they are unmapped. */
#ifndef LPNS_VFIO_MEMORY_H
#define LPNS_VFIO_MEMORY_H

#include <linux/types.h>
#include <linux/xarray.h>

struct lpns_chunk;
struct page;
struct task_struct;
struct vfio_device;

/**
 * struct lpns_chunk_slot - a slot of the direct-mapped cache in front of the xarray of chunks
 * @number: the chunk's number, or %ULONG_MAX if the slot is empty
 * @chunk: the chunk
 */
struct lpns_chunk_slot {
	unsigned long number;
	struct lpns_chunk *chunk;
};

/**
 * struct lpns_memory - a guest's pinned pages, guarded by the controller's lock
 * @vdev: the VFIO device through which pages are pinned
 * @chunks: the chunks, aligned runs of 64 guest pages, that have a pinned page; by their numbers
 * @slots: a cache of @chunks, indexed by the low bits of the number. It grows with their count.
 * @slot_mask: the number of @slots, less one
 * @only_slot: stands in for @slots until those have been allocated
 * @user: the process that has the device open, and whose memlock limit applies
 * @memlock_exempt: @user had CAP_IPC_LOCK when it opened the device, which lifts that limit
 * @refusal: -ENOMEM if the last attempt to pin met a shortage of memory, -EDQUOT if it met the
 *	memlock limit, and otherwise 0
 * @retry_at: after a refusal, the time in jiffies before which no pin is attempted
 * @backoff: the jiffies between attempts while the host is short of memory
 * @told_of_limit: the kernel log has said that this user reached max_pinned_mib
 * @shedding: unused pages are being unpinned, for a migration; @slots are not used meanwhile
 * @shed_from: the chunk at which the search for unused pages goes on
 * @pinned_pages: the number of pages that are pinned now
 * @nr_chunks: the number of entries in @chunks
 * @pin_calls: the number of attempts to pin a chunk or a single page
 */
struct lpns_memory {
	struct vfio_device *vdev;
	struct xarray chunks;
	struct lpns_chunk_slot *slots;
	unsigned long slot_mask;
	struct lpns_chunk_slot only_slot;
	struct task_struct *user;
	bool memlock_exempt;
	int refusal;
	unsigned long retry_at;
	unsigned long backoff;
	bool told_of_limit;
	bool shedding;
	unsigned long shed_from;
	unsigned long pinned_pages;
	unsigned long nr_chunks;
	u64 pin_calls;
};

void lpns_memory_init(struct lpns_memory *mem, struct vfio_device *vdev);
void lpns_memory_open(struct lpns_memory *mem);
void lpns_memory_close(struct lpns_memory *mem);
struct page *lpns_memory_page(struct lpns_memory *mem, u64 addr, unsigned int access);
void lpns_memory_unpin(struct lpns_memory *mem, u64 first, u64 last);
void lpns_memory_set_shedding(struct lpns_memory *mem, bool shedding);
bool lpns_memory_unpin_unused(struct lpns_memory *mem);

#endif /* LPNS_VFIO_MEMORY_H */
