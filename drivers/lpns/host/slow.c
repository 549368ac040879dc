// SPDX-License-Identifier: GPL-2.0
#include <linux/sizes.h>

#include "backing.h"
#include "slow.h"

#define BOUNCE_SECTORS		((u32)PAGE_SECTORS << LPNS_BOUNCE_ORDER)

/* Work between two looks at io->cancelled, so that a reset need not wait for all of it. */
#define DISCARD_STEP_SECTORS	(SZ_1G >> SECTOR_SHIFT)
#define ZERO_STEP_SECTORS	(SZ_8M >> SECTOR_SHIFT)

int lpns_slow_init(struct lpns_slow *slow)
{
	unsigned int i;

	/* Zeroed, because some devices complete a read without filling the buffer. */
	slow->bounce = alloc_pages(GFP_KERNEL_ACCOUNT | __GFP_COMP | __GFP_ZERO, LPNS_BOUNCE_ORDER);
	if (!slow->bounce)
		return -ENOMEM;
	for (i = 0; i < ARRAY_SIZE(slow->vecs); i++) {
		slow->vecs[i].bv_page = slow->bounce + i;
		slow->vecs[i].bv_len = PAGE_SIZE;
	}
	return 0;
}

void lpns_slow_exit(struct lpns_slow *slow)
{
	if (slow->bounce)
		__free_pages(slow->bounce, LPNS_BOUNCE_ORDER);
}

/*
 * A bio can be cut only between blocks, and must be cut wherever the memory has
 * a gap. Whole blocks in each entry satisfy that, and so does a PRP list, which
 * has no gaps. An SGL can break both.
 */
static noinline bool dma_capable(const struct lpns_io *io)
{
	struct block_device *bdev = io->backing->handle.bdev;
	struct request_queue *q = bdev_get_queue(bdev);
	u32 lengths = io->vecs->bv_len, offsets = io->vecs->bv_offset, gaps = 0;
	unsigned int i;

	for (i = 1; i < io->nr; i++) {
		const struct bio_vec *vec = &io->vecs[i];

		lengths |= vec->bv_len;
		offsets |= vec->bv_offset;
		gaps |= vec->bv_offset | offset_in_page(vec[-1].bv_offset + vec[-1].bv_len);
	}
	if ((lengths | offsets) & queue_dma_alignment(q))
		return false;
	return IS_ALIGNED(lengths, bdev_logical_block_size(bdev)) ||
	       (!gaps && queue_is_mq(q) && queue_max_segments(q) > 1);
}

bool lpns_io_is_slow(const struct lpns_io *io)
{
	if (io->op == LPNS_IO_READ || io->op == LPNS_IO_WRITE)
		return !(io->nr == 1 && io->bytes == PAGE_SIZE) && !dma_capable(io);
	return io->op != LPNS_IO_FLUSH;
}

/* Whether zeroing moves no data. */
bool lpns_io_is_offloaded(const struct lpns_io *io)
{
	return io->backing->volume || bdev_write_zeroes_sectors(io->backing->handle.bdev);
}

/* Copy or compare, as @io asks, between @data and the guest's buffer at @guest. */
int lpns_io_exchange(const struct lpns_io *io, struct bvec_iter *guest, void *data, u32 bytes)
{
	while (bytes) {
		struct bio_vec vec = bvec_iter_bvec(io->vecs, *guest);
		u32 part = min(bytes, vec.bv_len);

		if (io->op == LPNS_IO_WRITE)
			memcpy(data, bvec_virt(&vec), part);
		else if (io->op == LPNS_IO_READ)
			memcpy(bvec_virt(&vec), data, part);
		else if (memcmp(data, bvec_virt(&vec), part))
			return -EBADMSG;
		bvec_iter_advance_single(io->vecs, guest, part);
		data += part;
		bytes -= part;
	}
	return 0;
}

static int exchange(struct lpns_slow *slow)
{
	return lpns_io_exchange(slow->io, &slow->guest, page_address(slow->bounce),
				slow->step.bytes);
}

/* Returns false if @max_sectors is not even a block. */
static bool plan(struct lpns_slow *slow, enum lpns_io_op op, u32 max_sectors)
{
	const struct lpns_io *io = slow->io;
	u32 bytes = min_t(u64, slow->rest.sectors, max_sectors) << SECTOR_SHIFT;

	bytes = round_down(bytes, bdev_logical_block_size(io->backing->handle.bdev));
	slow->step = (struct lpns_io){
		.backing = io->backing,
		.hwq = io->hwq,
		.op = op,
		.sector = slow->rest.sector,
		.bytes = bytes,
		.fua = io->fua && io->op == LPNS_IO_WRITE,
		.may_unmap = io->may_unmap,
	};
	if (op == LPNS_IO_READ || op == LPNS_IO_WRITE) {
		slow->step.vecs = slow->vecs;
		slow->step.nr = DIV_ROUND_UP(bytes, PAGE_SIZE);
	}
	return bytes;
}

/* Deallocation is advice, so a device that cannot take it has not failed. */
static bool plan_discard(struct lpns_slow *slow)
{
	const struct lpns_io *io = slow->io;
	u32 limit = bdev_max_discard_sectors(io->backing->handle.bdev);

	if (!slow->rest.sectors && slow->extent < io->nr)
		slow->rest = io->extents[slow->extent++];
	return plan(slow, LPNS_IO_DISCARD, min_t(u32, limit, DISCARD_STEP_SECTORS));
}

static bool plan_zero(struct lpns_slow *slow)
{
	u32 limit = bdev_write_zeroes_sectors(slow->io->backing->handle.bdev);

	if (!slow->by_writing && plan(slow, LPNS_IO_ZERO, min_t(u32, limit, ZERO_STEP_SECTORS)))
		return true;
	slow->by_writing = true;
	memset(page_address(slow->bounce), 0, BOUNCE_SECTORS << SECTOR_SHIFT);
	return plan(slow, LPNS_IO_WRITE, BOUNCE_SECTORS);
}

static bool plan_next(struct lpns_slow *slow)
{
	struct lpns_io *io = slow->io;
	bool planned;

	if (io->op == LPNS_IO_DISCARD)
		return plan_discard(slow);
	if (!slow->rest.sectors) {
		/* Zeroing has no FUA of its own. */
		if (io->op != LPNS_IO_ZERO || !io->fua || slow->step.op == LPNS_IO_FLUSH)
			return false;
		plan(slow, LPNS_IO_FLUSH, 0);
		return true;
	}

	if (io->op == LPNS_IO_ZERO)
		planned = plan_zero(slow);
	else
		planned = plan(slow, io->op == LPNS_IO_WRITE ? LPNS_IO_WRITE : LPNS_IO_READ,
			       BOUNCE_SECTORS);
	if (!planned)
		io->error = -EINVAL;	/* the device's blocks have grown */
	else if (io->op == LPNS_IO_WRITE)
		exchange(slow);
	return planned;
}

bool lpns_slow_begin(struct lpns_slow *slow, struct lpns_io *io)
{
	slow->io = io;
	slow->rest = (struct lpns_extent){ io->sector, io->bytes >> SECTOR_SHIFT };
	slow->guest = io->rest;
	slow->guest.bi_size = io->bytes;
	slow->extent = 0;
	slow->by_writing = false;
	return plan_next(slow);
}

bool lpns_slow_continue(struct lpns_slow *slow)
{
	const struct lpns_io *step = &slow->step;
	struct lpns_io *io = slow->io;

	if (step->error && step->op == LPNS_IO_ZERO) {
		/* Some devices claim the command and then refuse it. */
		slow->by_writing = true;
		return plan_next(slow);
	}
	if (step->op == LPNS_IO_DISCARD && step->error == -EOPNOTSUPP)
		return false;

	io->error = step->error ?: (step->op == LPNS_IO_READ ? exchange(slow) : 0);
	slow->rest.sector += step->bytes >> SECTOR_SHIFT;
	slow->rest.sectors -= step->bytes >> SECTOR_SHIFT;
	if (io->error || !plan_next(slow))
		return false;
	if (READ_ONCE(io->cancelled))
		io->error = -ECANCELED;
	return !io->error;
}
