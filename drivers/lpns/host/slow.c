// SPDX-License-Identifier: GPL-2.0
#include <linux/sizes.h>

#include "backing.h"
#include "slow.h"

#define BOUNCE_BYTES	((u32)PAGE_SIZE << LPNS_BOUNCE_ORDER)

/* Work between two looks at io->cancelled, so that a reset need not wait for all of it. */
#define DISCARD_STEP_SECTORS	(SZ_1G >> SECTOR_SHIFT)
#define ZERO_STEP_SECTORS	(SZ_8M >> SECTOR_SHIFT)

/*
 * A bio can be cut only between blocks, and must be cut wherever the memory has
 * a gap. Whole blocks in each entry satisfy that, and so does a PRP list, which
 * has no gaps. An SGL can break both.
 */
static bool dma_capable(const struct lpns_io *io)
{
	struct block_device *bdev = io->backing->handle.bdev;
	struct request_queue *q = bdev_get_queue(bdev);
	u32 lengths = 0, offsets = 0, gaps = 0;
	unsigned int i;

	for (i = 0; i < io->nr; i++) {
		const struct bio_vec *vec = &io->vecs[i];

		lengths |= vec->bv_len;
		offsets |= vec->bv_offset;
		if (i)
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
		return !dma_capable(io);
	return io->op != LPNS_IO_FLUSH;
}

static int transfer(const struct lpns_io *io, struct page *bounce, sector_t sector, u32 bytes)
{
	blk_opf_t opf = io->op == LPNS_IO_WRITE ? REQ_OP_WRITE | REQ_IDLE : REQ_OP_READ;
	struct bio_vec vec;
	struct bio bio;
	int err;

	if (io->op == LPNS_IO_WRITE && io->fua)
		opf |= REQ_FUA;
	bio_init(&bio, io->backing->handle.bdev, &vec, 1, opf);
	bio.bi_iter.bi_sector = sector;
	__bio_add_page(&bio, bounce, bytes, 0);
	err = submit_bio_wait(&bio);
	bio_uninit(&bio);
	return err;
}

/* Copy or compare the next @bytes of the guest's buffer. */
static int exchange(const struct lpns_io *io, struct bvec_iter *iter, void *data, u32 bytes)
{
	while (bytes) {
		struct bio_vec vec = bvec_iter_bvec(io->vecs, *iter);
		u32 step = min(bytes, vec.bv_len);

		if (io->op == LPNS_IO_WRITE)
			memcpy(data, bvec_virt(&vec), step);
		else if (io->op == LPNS_IO_READ)
			memcpy(bvec_virt(&vec), data, step);
		else if (memcmp(data, bvec_virt(&vec), step))
			return -EBADMSG;
		bvec_iter_advance_single(io->vecs, iter, step);
		data += step;
		bytes -= step;
	}
	return 0;
}

static int run_bounced(const struct lpns_io *io, struct page *bounce)
{
	struct bvec_iter iter = { .bi_size = io->bytes };
	void *data = page_address(bounce);
	sector_t sector = io->sector;
	int err = 0;

	while (iter.bi_size && !err) {
		u32 bytes = min(iter.bi_size, BOUNCE_BYTES);

		if (READ_ONCE(io->cancelled))
			return -ECANCELED;
		if (io->op == LPNS_IO_WRITE)
			err = exchange(io, &iter, data, bytes) ?:
			      transfer(io, bounce, sector, bytes);
		else
			err = transfer(io, bounce, sector, bytes) ?:
			      exchange(io, &iter, data, bytes);
		sector += bytes >> SECTOR_SHIFT;
	}
	return err;
}

static int clear_extent(const struct lpns_io *io, sector_t sector, sector_t sectors)
{
	struct block_device *bdev = io->backing->handle.bdev;
	bool discard = io->op == LPNS_IO_DISCARD;
	int err = 0;

	while (sectors && !err) {
		sector_t step = min_t(sector_t, sectors,
				      discard ? DISCARD_STEP_SECTORS : ZERO_STEP_SECTORS);

		if (READ_ONCE(io->cancelled))
			return -ECANCELED;
		if (discard)
			err = blkdev_issue_discard(bdev, sector, step, GFP_KERNEL);
		else
			err = blkdev_issue_zeroout(bdev, sector, step, GFP_KERNEL,
						   io->may_unmap ? 0 : BLKDEV_ZERO_NOUNMAP);
		sector += step;
		sectors -= step;
	}
	return err;
}

/* Deallocation is advice, so a device that cannot take it has not failed. */
static int run_discard(const struct lpns_io *io)
{
	unsigned int i;
	int err = 0;

	if (!bdev_max_discard_sectors(io->backing->handle.bdev))
		return 0;
	for (i = 0; i < io->nr && !err; i++)
		err = clear_extent(io, io->extents[i].sector, io->extents[i].sectors);
	return err == -EOPNOTSUPP ? 0 : err;
}

int lpns_io_run_slow(const struct lpns_io *io, struct page *bounce)
{
	switch (io->op) {
	case LPNS_IO_DISCARD:
		return run_discard(io);
	case LPNS_IO_ZERO:
		return clear_extent(io, io->sector, io->bytes >> SECTOR_SHIFT) ?:
		       (io->fua ? blkdev_issue_flush(io->backing->handle.bdev) : 0);
	default:
		return run_bounced(io, bounce);
	}
}
