// SPDX-License-Identifier: GPL-2.0
/*
 * VFIO's DMA logging, through which the user learns which of the guest's pages lpns has written.
 * VFIO can pass the answer on only if the kernel has CONFIG_IOMMUFD_DRIVER, or is older than that
 * option. Elsewhere logging is not offered, and shed.c steps in.
 */
#include <linux/bitmap.h>
#include <linux/interval_tree.h>
#include <linux/iova_bitmap.h>
#include <linux/slab.h>
#include <lpns/limits.h>

#include "private.h"

/* This is 16 MiB of bitmap, or 512 GiB in pages of 4 KiB. For more, each bit stands for more. */
#define MAX_BITS	BIT(27)

/* The guest addresses from @first to @last have the bits from @bit on. */
struct span {
	u64 first;
	u64 last;
	unsigned long bit;
};

/**
 * struct lpns_dirty - the pages that were written and not yet reported; the controller's lock
 *	guards this
 * @bits: a bit for each page of each range
 * @nr_bits: the length of @bits
 * @shift: log2 of the size of a page
 * @all: every page is to count as written; the poller leaves setting that many bits to the user
 * @nr_ranges: the length of @ranges
 * @ranges: the addresses that the user wants logged
 */
struct lpns_dirty {
	unsigned long *bits;
	unsigned long nr_bits;
	unsigned int shift;
	bool all;
	u32 nr_ranges;
	struct span ranges[];
};

#define for_each_range(range, dirty) \
	for (range = (dirty)->ranges; range < (dirty)->ranges + (dirty)->nr_ranges; range++)

static unsigned long bit_of(const struct lpns_dirty *dirty, const struct span *range, u64 addr)
{
	return range->bit +
	       ((clamp(addr, range->first, range->last) - range->first) >> dirty->shift);
}

/* Implements &lpns_bus_ops.wrote. */
void lpns_dirty_mark(struct lpns_vfio *dev, u64 first, u64 last)
{
	struct lpns_dirty *dirty = dev->migration->dirty;
	const struct span *range;

	if (last - first >= LPNS_MAX_XFER_BYTES) {
		dirty->all = true;
		return;
	}
	for_each_range(range, dirty)
		if (range->first <= last && range->last >= first)
			bitmap_set(dirty->bits, bit_of(dirty, range, first),
				   bit_of(dirty, range, last) - bit_of(dirty, range, first) + 1);
}

/* Give each range its bits. Returns false if they would be too many. */
static bool lay_out(struct lpns_dirty *dirty)
{
	struct span *range;

	dirty->nr_bits = 0;
	for_each_range(range, dirty) {
		range->bit = dirty->nr_bits;
		dirty->nr_bits = bit_of(dirty, range, range->last) + 1;
	}
	return dirty->nr_bits <= MAX_BITS;
}

static void free_dirty(struct lpns_dirty *dirty)
{
	if (dirty)
		kvfree(dirty->bits);
	kfree(dirty);
}

static struct lpns_dirty *make_dirty(struct rb_root_cached *ranges, u32 nr)
{
	struct lpns_dirty *dirty = kzalloc(struct_size(dirty, ranges, nr), GFP_KERNEL_ACCOUNT);
	struct interval_tree_node *node;

	if (!dirty)
		return NULL;
	/* VFIO lets an empty range through, as one that ends before it starts. */
	for (node = interval_tree_iter_first(ranges, 0, ULONG_MAX); node && dirty->nr_ranges < nr;
	     node = interval_tree_iter_next(node, 0, ULONG_MAX))
		if (node->start <= node->last)
			dirty->ranges[dirty->nr_ranges++] =
				(struct span){ node->start, node->last };
	dirty->shift = PAGE_SHIFT;
	while (!lay_out(dirty))
		dirty->shift++;
	dirty->bits = kvcalloc(BITS_TO_LONGS(dirty->nr_bits), sizeof(long), GFP_KERNEL_ACCOUNT);
	if (dirty->bits)
		return dirty;
	kfree(dirty);
	return NULL;
}

static int log_start(struct vfio_device *vdev, struct rb_root_cached *ranges, u32 nr,
		     u64 *page_bytes)
{
	struct lpns_vfio *dev = to_lpns_vfio(vdev);
	struct lpns_dirty *dirty = make_dirty(ranges, nr);
	bool busy;

	if (!dirty)
		return -ENOMEM;
	*page_bytes = BIT_ULL(dirty->shift);
	mutex_lock(dev->lock);
	busy = dev->migration->dirty;
	if (!busy) {
		dev->migration->dirty = dirty;
		lpns_nvme_report_writes(dev->ctrl, true);
	}
	mutex_unlock(dev->lock);
	if (busy) {
		free_dirty(dirty);
		return -EBUSY;
	}
	mutex_lock(&dev->migration->lock);
	lpns_shed_stop(dev);
	mutex_unlock(&dev->migration->lock);
	return 0;
}

int lpns_dirty_stop(struct vfio_device *vdev)
{
	struct lpns_vfio *dev = to_lpns_vfio(vdev);
	struct lpns_dirty *dirty;

	mutex_lock(dev->lock);
	lpns_nvme_report_writes(dev->ctrl, false);
	dirty = dev->migration->dirty;
	dev->migration->dirty = NULL;
	mutex_unlock(dev->lock);
	free_dirty(dirty);
	return 0;
}

/* Report the pages of @range from @first to @last. One that reaches outside of those stays set. */
static void dirty_report(struct lpns_dirty *dirty, const struct span *range, u64 first, u64 last,
			 struct iova_bitmap *to)
{
	unsigned long bit = bit_of(dirty, range, first), end = bit_of(dirty, range, last) + 1;

	for_each_set_bit_from(bit, dirty->bits, end) {
		u64 from = range->first + ((u64)(bit - range->bit) << dirty->shift);
		u64 until = from + min(BIT_ULL(dirty->shift) - 1, range->last - from);

		iova_bitmap_set(to, max(from, first), min(until, last) - max(from, first) + 1);
		if (from >= first && until <= last)
			__clear_bit(bit, dirty->bits);
		cond_resched();
	}
}

static int log_read_and_clear(struct vfio_device *vdev, unsigned long first, unsigned long bytes,
			      struct iova_bitmap *to)
{
	struct lpns_vfio *dev = to_lpns_vfio(vdev);
	u64 last = first + bytes - 1;
	const struct span *range;
	struct lpns_dirty *dirty;

	mutex_lock(dev->lock);
	dirty = dev->migration->dirty;
	if (dirty && bytes) {
		lpns_nvme_report_rings(dev->ctrl);
		if (dirty->all)
			bitmap_fill(dirty->bits, dirty->nr_bits);
		dirty->all = false;
		for_each_range(range, dirty)
			if (range->first <= last && range->last >= first)
				dirty_report(dirty, range, first, last, to);
	}
	mutex_unlock(dev->lock);
	return dirty ? 0 : -EINVAL;
}

static const struct vfio_log_ops log_ops = {
	.log_start = log_start,
	.log_stop = lpns_dirty_stop,
	.log_read_and_clear = log_read_and_clear,
};

/* Call this before the device is registered. */
void lpns_dirty_init(struct lpns_vfio *dev)
{
	if (LPNS_VFIO_CAN_LOG)
		dev->vdev.log_ops = &log_ops;
}

/* This is MODULE_IMPORT_NS(), whose argument is not written the same way in every kernel. */
MODULE_INFO(import_ns, "IOMMUFD");
