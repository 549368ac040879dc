// SPDX-License-Identifier: GPL-2.0
/*
 * The throttle admits an I/O that would overfill the window one slice at a time. While a slice is
 * on the SSD, the struct lpns_io describes only that slice, so upi/ and host/ need not know of
 * slices. In between, and at the end, it describes the whole command again.
 *
 * A discard is always sliced, range by range, since each range is a command to the SSD.
 */
#include <linux/sizes.h>

#include "throttle.h"

/* Returns how much of a discard's first range to offer to the throttle. */
u32 lpns_slice_discard_bytes(const struct lpns_io *io)
{
	return io->nr ? min_t(u64, io->ranges->sectors << LPNS_SECTOR_SHIFT, SZ_1G) : 0;
}
EXPORT_SYMBOL_GPL(lpns_slice_discard_bytes);

/* Point @io->rest at the slice's data, and leave out the entries of @io->vecs that follow it. */
static void narrow_vecs(struct lpns_io *io)
{
	struct bvec_iter iter = { .bi_size = io->slicing.done_bytes + io->bytes };

	bvec_iter_advance(io->vecs, &iter, io->slicing.done_bytes);
	io->rest = iter;
	bvec_iter_advance(io->vecs, &iter, io->bytes);
	io->nr = iter.bi_idx + !!iter.bi_offset;
}

/* Narrow @io to the slice that the throttle has admitted. */
void lpns_slice_begin(struct lpns_io *io)
{
	struct lpns_slicing *slicing = &io->slicing;
	u32 sectors = io->job.slice_bytes >> LPNS_SECTOR_SHIFT;

	slicing->narrowed = true;
	slicing->nr = io->nr;
	if (io->op == LPNS_IO_DISCARD) {
		slicing->left_sectors = io->ranges->sectors - sectors;
		io->ranges->sectors = sectors;
		io->nr = 1;
		return;
	}
	io->sector += slicing->done_bytes >> LPNS_SECTOR_SHIFT;
	io->bytes = io->job.slice_bytes;
	if (io->nr)
		narrow_vecs(io);
}
EXPORT_SYMBOL_GPL(lpns_slice_begin);

static void advance_discard(struct lpns_io *io)
{
	io->slicing.done_sectors += io->ranges->sectors;
	io->ranges->sector += io->ranges->sectors;
	io->ranges->sectors = io->slicing.left_sectors;
	if (!io->ranges->sectors) {
		io->ranges++;
		io->nr--;
	}
	io->job.left_bytes = lpns_slice_discard_bytes(io);
}

static void advance_transfer(struct lpns_io *io)
{
	io->sector -= io->slicing.done_bytes >> LPNS_SECTOR_SHIFT;
	io->bytes = io->slicing.done_bytes + io->job.left_bytes;
	io->slicing.done_bytes += io->job.slice_bytes;
	io->job.left_bytes -= io->job.slice_bytes;
}

/*
 * Call this when a slice has ended and the throttle has released it. Returns true if the rest of
 * @io is to be offered to the throttle. Otherwise @io has ended, and its cost and its time in the
 * device are those of all its slices together.
 */
bool lpns_slice_end(struct lpns_io *io)
{
	struct lpns_slicing *slicing = &io->slicing;

	slicing->narrowed = false;
	slicing->device_ns += io->reaped_ns - io->submitted_ns;
	slicing->cost = min_t(u64, (u64)slicing->cost + io->job.cost, U32_MAX);
	io->nr = slicing->nr;
	if (io->op == LPNS_IO_DISCARD)
		advance_discard(io);
	else
		advance_transfer(io);

	if (io->job.left_bytes && !io->error && READ_ONCE(io->cancelled))
		io->error = -ECANCELED;
	if (io->job.left_bytes && !io->error) {
		io->job.resumed = true;
		slicing->earlier++;
		return true;
	}
	io->submitted_ns = io->reaped_ns - slicing->device_ns;
	io->job.cost = slicing->cost;
	return false;
}
EXPORT_SYMBOL_GPL(lpns_slice_end);
