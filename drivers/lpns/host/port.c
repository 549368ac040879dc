// SPDX-License-Identifier: GPL-2.0
/*
 * Submitting and polling bios.
 *
 * A poller must never sleep in the block layer: what it waits for, a free tag or
 * the end of a queue freeze, may depend on completions that only it would poll.
 * So its bios are REQ_NOWAIT. One that the block layer cannot take at once goes
 * to a worker, which submits it as an ordinary bio that ends by interrupt.
 *
 * The block layer neither polls nor takes as REQ_NOWAIT a bio that it has to
 * split, so an I/O is cut here into pieces that fit the device.
 */
#include <linux/llist.h>
#include <linux/slab.h>

#include "../lpns.h"
#include "backing.h"
#include "port.h"
#include "slow.h"

#define NR_PIECES	LPNS_MAX_IOS

struct piece {
	struct lpns_port *port;
	struct lpns_io *io;
	struct bvec_iter iter;		/* its part of io->vecs */
	u16 nr_vecs;
	bool polled;
	bool nowait;
	bool ended;
	struct list_head node;		/* in port->free or port->polled */
	struct llist_node handoff;	/* to or from another thread */
	struct bio bio;
};

struct lpns_port {
	struct list_head free;
	struct list_head polled;
	struct list_head backlog;	/* I/Os with parts that wait for a free piece */
	struct llist_head ended;

	struct llist_head blocking;
	struct work_struct blocking_work;

	struct lpns_io *slow;
	bool slow_ended;
	struct page *bounce;
	struct work_struct slow_work;

	struct piece pieces[NR_PIECES];
};

/* Any context: an interrupt, or another thread that polls the same hardware queue. */
static void piece_end_io(struct bio *bio)
{
	struct piece *piece = container_of(bio, struct piece, bio);

	WRITE_ONCE(piece->ended, true);
	llist_add(&piece->handoff, &piece->port->ended);
}

static blk_opf_t io_opf(const struct lpns_io *io)
{
	/* As for direct I/O; writeback throttling, which sleeps, lets these pass. */
	blk_opf_t write = REQ_OP_WRITE | REQ_SYNC | REQ_IDLE;

	if (io->op == LPNS_IO_READ)
		return REQ_OP_READ;
	if (io->op == LPNS_IO_FLUSH)
		return write | REQ_PREFLUSH;
	return io->fua ? write | REQ_FUA : write;
}

/* The bio borrows the I/O's table, as a clone would. */
static void submit_piece(struct piece *piece)
{
	blk_opf_t opf = io_opf(piece->io) | REQ_NOMERGE;
	struct bio *bio = &piece->bio;

	if (piece->nowait)
		opf |= REQ_NOWAIT;
	if (piece->polled)
		opf |= REQ_POLLED;
	bio_init(bio, piece->io->backing->handle.bdev, NULL, 0, opf);
	bio->bi_end_io = piece_end_io;
	if (piece->nr_vecs) {
		bio->bi_io_vec = piece->io->vecs + piece->iter.bi_idx;
		bio->bi_vcnt = piece->nr_vecs;
		bio->bi_iter = piece->iter;
		bio->bi_iter.bi_idx = 0;
		bio_set_flag(bio, BIO_CLONED);
	}
	piece->ended = false;
	submit_bio(bio);
}

static void blocking_work(struct work_struct *work)
{
	struct lpns_port *port = container_of(work, struct lpns_port, blocking_work);
	struct llist_node *first = llist_reverse_order(llist_del_all(&port->blocking));
	struct piece *piece, *next;

	llist_for_each_entry_safe(piece, next, first, handoff)
		submit_piece(piece);
}

static void submit_blocking(struct lpns_port *port, struct piece *piece)
{
	piece->nowait = false;
	piece->polled = false;
	if (llist_add(&piece->handoff, &port->blocking))
		queue_work(lpns_wq, &port->blocking_work);
}

static void start_piece(struct lpns_port *port, struct piece *piece)
{
	const struct lpns_io *io = piece->io;
	struct block_device *bdev = io->backing->handle.bdev;
	struct request_queue *q = bdev_get_queue(bdev);
	/* The block layer's own flushes go where nobody would poll for them. */
	bool flushes = io->op == LPNS_IO_FLUSH ||
		       (io->op == LPNS_IO_WRITE && io->fua && !bdev_fua(bdev));

	if (unlikely(!bdev_nowait(bdev) || (flushes && !queue_is_mq(q)))) {
		submit_blocking(port, piece);
		return;
	}

	piece->nowait = true;
	piece->polled = !flushes && !io->backing->unpollable && lpns_queue_can_poll(q);
	if (piece->polled)
		list_add_tail(&piece->node, &port->polled);
	submit_piece(piece);
}

/* Give @piece as much of what is left of @io as the device takes in one request. */
static void cut(struct lpns_io *io, struct piece *piece)
{
	struct block_device *bdev = io->backing->handle.bdev;
	const struct queue_limits *lim = &bdev_get_queue(bdev)->limits;
	const struct bio_vec *vec = io->vecs + io->rest.bi_idx;
	u32 limit = min_t(u64, io->rest.bi_size, (u64)lim->max_sectors << SECTOR_SHIFT);
	u32 bytes = vec->bv_len - io->rest.bi_bvec_done;
	unsigned int nr = 1;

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
	/* Never nothing: should the limits change under us, the block layer will split it. */
	bytes = round_down(min(bytes, limit), lim->logical_block_size) ?: io->rest.bi_size;

	piece->iter = io->rest;
	piece->iter.bi_size = bytes;
	if (likely(bytes == io->rest.bi_size)) {
		piece->nr_vecs = io->nr - io->rest.bi_idx;
		io->rest.bi_size = 0;
		return;
	}
	bvec_iter_advance(io->vecs, &io->rest, bytes);
	io->rest.bi_sector += bytes >> SECTOR_SHIFT;
	piece->nr_vecs = io->rest.bi_idx - piece->iter.bi_idx + !!io->rest.bi_bvec_done;
}

static void start_backlog(struct lpns_port *port)
{
	struct blk_plug plug;

	blk_start_plug(&plug);
	while (!list_empty(&port->backlog) && !list_empty(&port->free)) {
		struct lpns_io *io = list_first_entry(&port->backlog, struct lpns_io, node);
		struct piece *piece = list_first_entry(&port->free, struct piece, node);

		list_del(&piece->node);
		piece->io = io;
		piece->nr_vecs = 0;
		if (io->rest.bi_size)
			cut(io, piece);
		if (!io->rest.bi_size)
			list_del(&io->node);
		io->pieces++;
		start_piece(port, piece);
	}
	blk_finish_plug(&plug);
}

static void slow_work(struct work_struct *work)
{
	struct lpns_port *port = container_of(work, struct lpns_port, slow_work);

	port->slow->error = lpns_io_run_slow(port->slow, port->bounce);
	/* Pairs with the acquire in lpns_port_reap(). */
	smp_store_release(&port->slow_ended, true);
}

void lpns_port_submit(struct lpns_port *port, struct list_head *ios)
{
	struct lpns_io *io, *next;

	list_for_each_entry_safe(io, next, ios, node) {
		if (unlikely(io->slow)) {
			list_del(&io->node);
			port->slow = io;
			queue_work(lpns_wq, &port->slow_work);
		} else {
			io->rest.bi_sector = io->sector;
			io->rest.bi_size = io->bytes;
		}
	}
	list_splice_tail_init(ios, &port->backlog);
	start_backlog(port);
}

/*
 * Polling one bio reaps its whole hardware queue, and most often all ours are on
 * the same one. Taking them in turn reaches the others too.
 */
static void poll(struct lpns_port *port)
{
	struct piece *piece = list_first_entry(&port->polled, struct piece, node);
	DEFINE_IO_COMP_BATCH(batch);

	list_move_tail(&piece->node, &port->polled);
	/* Under multipath the bio names a path, which RCU keeps if the bio ends just now. */
	rcu_read_lock();
	if (!READ_ONCE(piece->ended))
		bio_poll(&piece->bio, &batch, BLK_POLL_ONESHOT | BLK_POLL_NOSLEEP);
	rcu_read_unlock();
	if (batch.complete)
		batch.complete(&batch);
}

static void end_piece(struct lpns_port *port, struct piece *piece, struct list_head *ios)
{
	blk_status_t status = piece->bio.bi_status;
	struct lpns_io *io = piece->io;

	bio_uninit(&piece->bio);
	if (piece->polled)
		list_del(&piece->node);

	if (unlikely(status)) {
		if (piece->nowait && (status == BLK_STS_AGAIN || status == BLK_STS_NOTSUPP)) {
			/* A multipath disk claims to poll whether or not its paths can. */
			if (status == BLK_STS_NOTSUPP && piece->polled)
				io->backing->unpollable = true;
			submit_blocking(port, piece);
			return;
		}
		io->error = io->error ?: blk_status_to_errno(status);
	}

	list_add(&piece->node, &port->free);
	if (!--io->pieces && !io->rest.bi_size)
		list_add_tail(&io->node, ios);
}

void lpns_port_reap(struct lpns_port *port, struct list_head *ios)
{
	struct piece *piece, *next;

	if (!list_empty(&port->polled))
		poll(port);

	if (!llist_empty(&port->ended)) {
		struct llist_node *first = llist_reverse_order(llist_del_all(&port->ended));

		llist_for_each_entry_safe(piece, next, first, handoff)
			end_piece(port, piece, ios);
		if (unlikely(!list_empty(&port->backlog)))
			start_backlog(port);
	}

	/* Pairs with the release in slow_work(). */
	if (unlikely(port->slow) && smp_load_acquire(&port->slow_ended)) {
		list_add_tail(&port->slow->node, ios);
		port->slow = NULL;
		port->slow_ended = false;
	}
}

struct lpns_port *lpns_port_create(void)
{
	struct lpns_port *port = kvzalloc(sizeof(*port), GFP_KERNEL_ACCOUNT);
	struct piece *piece;

	if (!port)
		return NULL;
	/* Zeroed, because some devices complete a read without filling the buffer. */
	port->bounce = alloc_pages(GFP_KERNEL_ACCOUNT | __GFP_COMP | __GFP_ZERO, LPNS_BOUNCE_ORDER);
	if (!port->bounce) {
		kvfree(port);
		return NULL;
	}

	INIT_LIST_HEAD(&port->free);
	INIT_LIST_HEAD(&port->polled);
	INIT_LIST_HEAD(&port->backlog);
	INIT_WORK(&port->blocking_work, blocking_work);
	INIT_WORK(&port->slow_work, slow_work);
	for (piece = port->pieces; piece < port->pieces + NR_PIECES; piece++) {
		piece->port = port;
		list_add_tail(&piece->node, &port->free);
	}
	return port;
}

/* Every I/O has been reaped. */
void lpns_port_destroy(struct lpns_port *port)
{
	flush_work(&port->blocking_work);
	flush_work(&port->slow_work);
	__free_pages(port->bounce, LPNS_BOUNCE_ORDER);
	kvfree(port);
}
