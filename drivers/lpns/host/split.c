// SPDX-License-Identifier: GPL-2.0
/*
 * Cuts I/Os into splits, makes a bio of each, and submits and polls it. The block layer neither
 * polls nor takes as REQ_NOWAIT a bio that it has to split, and it splits no request at all, so the
 * cutting is done here.
 */
#include <linux/blk-cgroup.h>

#include "split.h"

/* Returns how many bytes of @io->rest fit in one request, and in any bounce buffer of @split. */
static u32 fitting_bytes(const struct lpns_split *split, const struct lpns_io *io)
{
	struct block_device *bdev = io->backing->handle.bdev;
	const struct queue_limits *lim = &bdev_get_queue(bdev)->limits;
	const struct bio_vec *vec = io->vecs + io->rest.bi_idx;
	u32 limit = min_t(u64, io->rest.bi_size, (u64)lim->max_sectors << SECTOR_SHIFT);
	u32 bytes = vec->bv_len - io->rest.bi_offset;
	unsigned int nr = 1;

	if (split->bounce) {
		vec = split->bounce->vecs;
		bytes = vec->bv_len;
		limit = min_t(u32, limit, LPNS_BOUNCE_BYTES);
	}
	if (unlikely(lim->chunk_sectors)) {
		sector_t sector = get_start_sect(bdev) + io->rest.bi_sector;
		u64 to_edge = lim->chunk_sectors - sector_div(sector, lim->chunk_sectors);

		limit = min_t(u64, limit, to_edge << SECTOR_SHIFT);
	}
	for (; bytes < limit && nr < min_t(u32, lim->max_segments, BIO_MAX_VECS); nr++, vec++) {
		if ((vec[1].bv_offset | (vec->bv_offset + vec->bv_len)) & lim->virt_boundary_mask)
			break;
		bytes += vec[1].bv_len;
	}
	bytes = round_down(min(bytes, limit), lim->logical_block_size);
	if (bytes < io->rest.bi_size) {
		/* A cut inside a physical block would have the device rewrite that block twice. */
		u64 end = ((get_start_sect(bdev) + io->rest.bi_sector) << SECTOR_SHIFT) + bytes;
		u32 over = end & (lim->physical_block_size - 1);

		bytes -= over < bytes ? over : 0;
	}
	return bytes;
}

/*
 * Whether the rest of @io fits one request without a closer look. A single page always does, unless
 * the device has chunk boundaries.
 */
static bool is_surely_whole(const struct lpns_io *io)
{
	const struct queue_limits *lim = &bdev_get_queue(io->backing->handle.bdev)->limits;

	return !io->nr || (io->nr == io->rest.bi_idx + 1 && !lim->chunk_sectors);
}

static void take_rest(struct lpns_split *split, struct lpns_io *io)
{
	split->nr_vecs = io->nr - io->rest.bi_idx;
	io->rest.bi_size = 0;
}

static noinline int take_what_fits(struct lpns_split *split, struct lpns_io *io)
{
	u32 bytes = fitting_bytes(split, io);

	/* Nothing fits only if the limits have changed since the I/O was judged by them. */
	if (!bytes)
		return -EINVAL;
	if (bytes == io->rest.bi_size) {
		take_rest(split, io);
		return 0;
	}
	split->iter.bi_size = bytes;
	bvec_iter_advance(io->vecs, &io->rest, bytes);
	io->rest.bi_sector += bytes >> SECTOR_SHIFT;
	split->nr_vecs = io->rest.bi_idx - split->iter.bi_idx + !!io->rest.bi_offset;
	return 0;
}

/*
 * The block layer leaves these checks to its callers. The device may have been formatted anew
 * or made read-only since the command was validated.
 */
static int check_device(const struct lpns_io *io)
{
	struct block_device *bdev = io->backing->handle.bdev;

	if (unlikely((io->rest.bi_sector << SECTOR_SHIFT | io->rest.bi_size) &
		     (bdev_logical_block_size(bdev) - 1)))
		return -EINVAL;
	if (io->op == LPNS_IO_READ || io->op == LPNS_IO_COMPARE || io->op == LPNS_IO_FLUSH)
		return 0;
	return bdev_read_only(bdev) ? -EROFS : 0;
}

/*
 * Move the next part of @io->rest to @split, whose bounce buffer is set if @io needs one.
 * After an error the caller gives up on the rest.
 */
int lpns_split_cut(struct lpns_split *split, struct lpns_io *io)
{
	int err = check_device(io);

	split->io = io;
	split->iter = io->rest;
	if (unlikely(err))
		return err;
	if (!is_surely_whole(io))
		return take_what_fits(split, io);
	take_rest(split, io);
	return 0;
}

/* This runs in any context: the poller, an interrupt, or another thread that polls the queue. */
static void end_io(struct bio *bio)
{
	struct lpns_split *split = container_of(bio, struct lpns_split, bio);

	WRITE_ONCE(split->ended, true);
	llist_add(&split->handoff, &split->endings->splits);
}

/* Once the split is on the list its port may be destroyed, which waits for this RCU section. */
static void end_io_and_wake(struct bio *bio)
{
	struct lpns_split *split = container_of(bio, struct lpns_split, bio);
	struct lpns_poller_tenant *tenant = split->endings->tenant;

	rcu_read_lock();
	end_io(bio);
	lpns_poller_wake(tenant);
	rcu_read_unlock();
}

static __always_inline blk_opf_t io_opf(const struct lpns_io *io)
{
	/* Writeback throttling sleeps, but lets writes with the flags of direct I/O pass. */
	blk_opf_t write = REQ_OP_WRITE | REQ_SYNC | REQ_IDLE;

	if (likely(io->op == LPNS_IO_READ))
		return REQ_OP_READ;
	switch (io->op) {
	case LPNS_IO_WRITE:
		return io->fua ? write | REQ_FUA : write;
	case LPNS_IO_FLUSH:
		return write | REQ_PREFLUSH;
	case LPNS_IO_ZERO:
		return io->may_unmap ? REQ_OP_WRITE_ZEROES : REQ_OP_WRITE_ZEROES | REQ_NOUNMAP;
	case LPNS_IO_DISCARD:
		return REQ_OP_DISCARD;
	default:
		/* A compare reads into a bounce buffer. */
		return REQ_OP_READ;
	}
}

/* Set up the bio of @split. Like a clone, it borrows the I/O's or the bounce buffer's vecs. */
static __always_inline struct bio *make_bio(struct lpns_split *split, blk_opf_t flags)
{
	const struct lpns_io *io = split->io;
	struct bio *bio = &split->bio;

	split->flags = flags;
	split->ended = false;
	/*
	 * Given a device, bio_init() would charge the bio to the poller's cgroup. Its limits would
	 * then hold up every tenant of that poller, and io.cost would make the poller sleep.
	 */
	bio_init(bio, NULL, NULL, 0, io_opf(io) | REQ_NOMERGE | flags);
	bio->bi_bdev = io->backing->handle.bdev;
	bio_associate_blkg_from_css(bio, blkcg_root_css);
	bio->bi_end_io = flags & REQ_POLLED ? end_io : end_io_and_wake;
	bio->bi_iter = split->iter;
	if (!split->nr_vecs)
		return bio;

	bio->bi_iter.bi_idx = 0;
	bio_set_flag(bio, BIO_CLONED);
	if (unlikely(split->bounce)) {
		bio->bi_io_vec = split->bounce->vecs;
		bio->bi_vcnt = DIV_ROUND_UP(split->iter.bi_size, PAGE_SIZE);
		bio->bi_iter.bi_offset = 0;
	} else {
		bio->bi_io_vec = io->vecs + split->iter.bi_idx;
		bio->bi_vcnt = split->nr_vecs;
	}
	return bio;
}

/* End @split without sending it anywhere. */
void lpns_split_skip(struct lpns_split *split)
{
	split->nr_vecs = 0;
	end_io(make_bio(split, 0));
}

/*
 * Submit @split as a plain bio with @flags. The I/O is the guest's, so this avoids submit_bio(),
 * which would charge it to the current task and give it that task's I/O priority.
 */
void lpns_split_submit_bio(struct lpns_split *split, blk_opf_t flags)
{
	submit_bio_noacct(make_bio(split, flags));
}

/*
 * Whether @split may be sent in a cached request. One without data then skips all that submit_bio()
 * does, and so has to need none of it. The bounds matter most: the partition may have shrunk since
 * the command was checked. Generating protection information can sleep.
 *
 * On a multipath disk, such a request would go straight to the path, and could not fail over.
 */
bool lpns_split_suits_request(const struct lpns_split *split)
{
	const struct lpns_io *io = split->io;
	struct block_device *bdev = io->backing->handle.bdev;
	sector_t end = split->iter.bi_sector + (split->iter.bi_size >> SECTOR_SHIFT);

	if (!split->nr_vecs && !queue_is_mq(bdev_get_queue(bdev)))
		return false;
	if (io->op == LPNS_IO_FLUSH)
		return bdev_write_cache(bdev);
	return !lpns_io_emulates_fua(io) && !bdev_get_integrity(bdev) &&
	       end <= bdev_nr_sectors(bdev);
}

/*
 * Submit @split, which has data, as a bio that blk-mq puts in @rq. It prefers the requests that the
 * caller's plug holds to new ones, and rings the SSD's doorbell once when the plug ends.
 */
static void submit_in(struct lpns_split *split, struct request *rq)
{
	struct bio *bio = make_bio(split, REQ_NOWAIT | REQ_POLLED);

	/* Some kernels pass a request over unless it and the bio agree on this flag. */
	if (bdev_write_cache(bio->bi_bdev))
		rq->cmd_flags |= bio->bi_opf & REQ_FUA;
	lpns_plug_offer(current->plug, rq);
	submit_bio_noacct(bio);
	/* A bio that has failed leaves the request, which must not go to another queue's bio. */
	if (unlikely(lpns_plug_take_back(current->plug, rq)))
		blk_mq_free_request(rq);
}

/*
 * Send @split, which has no data, in @rq as a stacking driver would. As a bio, a flush would go to
 * a queue of the host's, and a discard or a zeroing could sleep. Returns whether it went.
 */
static bool insert_in(struct lpns_split *split, struct request *rq)
{
	struct bio *bio = make_bio(split, REQ_POLLED);

	bio->bi_iter.bi_sector += get_start_sect(bio->bi_bdev);
	bio_set_flag(bio, BIO_REMAPPED);

	/* Attaching counts the bio's segments, and it has none. */
	bio->bi_iter.bi_size = 0;
	/* Newer kernels check the bio against the queue's limits, which may have changed. */
	if (unlikely(blk_rq_append_bio(rq, bio)))
		goto free;
	bio->bi_iter.bi_size = split->iter.bi_size;

	rq->cmd_flags = bio->bi_opf & REQ_PREFLUSH ? REQ_OP_FLUSH | REQ_POLLED : bio->bi_opf;
	rq->__sector = bio->bi_iter.bi_sector;
	rq->__data_len = bio->bi_iter.bi_size;
	if (likely(blk_insert_cloned_request(rq) == BLK_STS_OK))
		return true;

	blk_mq_cleanup_rq(rq);
free:
	blk_mq_free_request(rq);
	bio_uninit(bio);
	return false;
}

/* Send @split in @rq, under the caller's plug. Consumes @rq, and returns whether the split went. */
bool lpns_split_issue(struct lpns_split *split, struct request *rq, u64 now_ns)
{
	lpns_rq_restart_clock(rq, now_ns);
	if (!split->nr_vecs)
		return insert_in(split, rq);
	submit_in(split, rq);
	return true;
}

static void poll_bio(struct lpns_split *split, struct io_comp_batch *batch)
{
	if (!READ_ONCE(split->ended))
		bio_poll(&split->bio, batch, BLK_POLL_ONESHOT | BLK_POLL_NOSLEEP);
}

/* Poll the hardware queue of @split once. This ends every finished bio on it, whoever sent it. */
void lpns_split_poll(struct lpns_split *split)
{
	DEFINE_IO_COMP_BATCH(batch);

	if (queue_is_mq(bdev_get_queue(split->io->backing->handle.bdev))) {
		poll_bio(split, &batch);
	} else {
		/* Under multipath the bio names a path, which RCU keeps if it ends just now. */
		rcu_read_lock();
		poll_bio(split, &batch);
		rcu_read_unlock();
	}
	if (batch.complete)
		batch.complete(&batch);
}
