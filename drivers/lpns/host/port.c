// SPDX-License-Identifier: GPL-2.0
/*
 * A piece reaches the SSD in one of three ways:
 *
 *  - as a plain bio, batched under a plug, if this CPU's hardware queue is the
 *    right one or there is none to choose;
 *  - in a request from the stock of its hardware queue;
 *  - by a detour: a worker submits an ordinary bio, which ends by interrupt.
 *
 * A poller must never sleep in the block layer: what it waits for, a free tag or
 * the end of a queue freeze, may depend on completions that only it would poll.
 * So its own bios are REQ_NOWAIT, and the detour takes whatever has to wait.
 */
#include <linux/slab.h>

#include "../lpns.h"
#include "backing.h"
#include "piece.h"
#include "port.h"
#include "slow.h"

#define NR_PIECES	LPNS_MAX_IOS

/* Pieces are listed by hardware queue, so that each queue is polled once a turn. */
#define NR_POLL_LISTS	8

/* If no request comes for this long, the SSD is frozen or a CPU is starving our worker. */
#define STOCK_PATIENCE_NS	(250 * NSEC_PER_MSEC)

struct lpns_port {
	struct list_head backlog;	/* I/Os with parts that wait for a free piece */
	struct list_head free;
	struct list_head unsent;	/* pieces; the first waits for a request */
	u64 unsent_since_ns;
	struct list_head polled[NR_POLL_LISTS];
	unsigned long poll_mask;	/* the lists that may hold something */
	struct llist_head ended;

	struct llist_head detour;
	struct work_struct detour_work;
	u64 *detours;

	struct lpns_slow slow;
	struct list_head done;		/* I/Os */
};

static void detour_work(struct work_struct *work)
{
	struct lpns_port *port = container_of(work, struct lpns_port, detour_work);
	struct llist_node *first = llist_reverse_order(llist_del_all(&port->detour));
	struct lpns_piece *piece, *next;

	llist_for_each_entry_safe(piece, next, first, handoff)
		lpns_piece_submit_bio(piece, 0);
}

/* It will end by interrupt, on one of the host's queues. */
static void leave_hwq(struct lpns_port *port, struct lpns_piece *piece)
{
	list_del_init(&piece->node);
	if (piece->io->hwq != LPNS_NO_HWQ)
		WRITE_ONCE(*port->detours, *port->detours + 1);
}

static void detour(struct lpns_port *port, struct lpns_piece *piece)
{
	leave_hwq(port, piece);
	if (llist_add(&piece->handoff, &port->detour))
		queue_work(lpns_wq, &port->detour_work);
}

static void await_poll(struct lpns_port *port, struct lpns_piece *piece)
{
	unsigned int list = piece->io->hwq % NR_POLL_LISTS;

	list_move_tail(&piece->node, &port->polled[list]);
	__set_bit(list, &port->poll_mask);
}

static void send_bio(struct lpns_port *port, struct lpns_piece *piece, bool may_poll)
{
	const struct lpns_io *io = piece->io;
	struct block_device *bdev = io->backing->handle.bdev;
	/* The block layer's own flushes go where nobody would poll for them. */
	bool flushes = io->op == LPNS_IO_FLUSH || lpns_io_emulates_fua(io);

	/* Zeroing and discarding can sleep in writeback throttling, whatever their flags. */
	if (unlikely(!bdev_nowait(bdev) || (!piece->nr_vecs && !flushes) ||
		     (flushes && !queue_is_mq(bdev_get_queue(bdev))))) {
		detour(port, piece);
	} else if (may_poll && !flushes) {
		await_poll(port, piece);
		lpns_piece_submit_bio(piece, REQ_NOWAIT | REQ_POLLED);
	} else {
		leave_hwq(port, piece);
		lpns_piece_submit_bio(piece, REQ_NOWAIT);
	}
}

/* Returns false if @piece has to wait for a request. */
static bool send(struct lpns_port *port, struct lpns_piece *piece, u64 now_ns)
{
	const struct lpns_io *io = piece->io;
	struct lpns_disk *disk = io->backing->disk;
	struct request *rq;

	if (io->hwq == LPNS_NO_HWQ) {
		send_bio(port, piece, READ_ONCE(io->backing->can_poll));
		return true;
	}
	if (likely(disk) && piece->nr_vecs && lpns_disk_is_local(disk, io->hwq)) {
		send_bio(port, piece, true);
		return true;
	}
	if (unlikely(!disk || !lpns_piece_fits_request(piece))) {
		send_bio(port, piece, false);
		return true;
	}

	rq = lpns_disk_request(disk, io->hwq, now_ns);
	if (!rq) {
		port->unsent_since_ns = port->unsent_since_ns ?: now_ns;
		if (now_ns - port->unsent_since_ns < STOCK_PATIENCE_NS)
			return false;
		detour(port, piece);
		return true;
	}
	await_poll(port, piece);
	if (unlikely(!lpns_piece_issue(piece, rq, now_ns)))
		detour(port, piece);
	port->unsent_since_ns = 0;
	return true;
}

static void send_all(struct lpns_port *port, u64 now_ns)
{
	struct lpns_piece *piece, *next;
	struct blk_plug plug;

	while (!list_empty(&port->backlog) && !list_empty(&port->free)) {
		struct lpns_io *io = list_first_entry(&port->backlog, struct lpns_io, node);

		piece = list_first_entry(&port->free, struct lpns_piece, node);
		list_move_tail(&piece->node, &port->unsent);
		lpns_piece_cut(piece, io);
		io->pieces++;
		if (!io->rest.bi_size)
			list_del(&io->node);
	}

	/* Our CPU decides where a plain bio goes. */
	migrate_disable();
	blk_start_plug(&plug);
	list_for_each_entry_safe(piece, next, &port->unsent, node)
		if (!send(port, piece, now_ns))
			break;
	blk_finish_plug(&plug);
	migrate_enable();
	if (list_empty(&port->unsent))
		port->unsent_since_ns = 0;
}

static void enqueue(struct lpns_port *port, struct lpns_io *io)
{
	io->rest.bi_sector = io->sector;
	io->rest.bi_size = io->bytes;
	list_add_tail(&io->node, &port->backlog);
}

static void step_or_finish(struct lpns_port *port, bool more)
{
	if (more)
		enqueue(port, &port->slow.step);
	else
		list_add_tail(&port->slow.io->node, &port->done);
}

void lpns_port_submit(struct lpns_port *port, struct list_head *ios, u64 now_ns)
{
	struct lpns_io *io, *next;

	list_for_each_entry_safe(io, next, ios, node) {
		if (unlikely(io->slow))
			step_or_finish(port, lpns_slow_begin(&port->slow, io));
		else
			enqueue(port, io);
	}
	INIT_LIST_HEAD(ios);
	send_all(port, now_ns);
}

/* A list can span several hardware queues; taking its pieces in turn reaches them all. */
static void poll(struct lpns_port *port)
{
	unsigned int i;

	for_each_set_bit(i, &port->poll_mask, NR_POLL_LISTS) {
		struct list_head *list = &port->polled[i];

		if (list_empty(list)) {
			__clear_bit(i, &port->poll_mask);
			continue;
		}
		lpns_piece_poll(list_first_entry(list, struct lpns_piece, node));
		list_rotate_left(list);
	}
}

static void end_piece(struct lpns_port *port, struct lpns_piece *piece)
{
	blk_status_t status = piece->bio.bi_status;
	struct lpns_io *io = piece->io;

	bio_uninit(&piece->bio);
	if (unlikely(status)) {
		if (piece->flags & REQ_NOWAIT &&
		    (status == BLK_STS_AGAIN || status == BLK_STS_NOTSUPP)) {
			/* A multipath disk claims to poll whether or not its paths can. */
			if (status == BLK_STS_NOTSUPP && piece->flags & REQ_POLLED)
				WRITE_ONCE(io->backing->can_poll, false);
			detour(port, piece);
			return;
		}
		io->error = io->error ?: blk_status_to_errno(status);
	}

	list_move(&piece->node, &port->free);
	if (--io->pieces || io->rest.bi_size)
		return;
	if (unlikely(io == &port->slow.step))
		step_or_finish(port, lpns_slow_continue(&port->slow));
	else
		list_add_tail(&io->node, &port->done);
}

void lpns_port_reap(struct lpns_port *port, struct list_head *ios, u64 now_ns)
{
	poll(port);
	if (!llist_empty(&port->ended)) {
		struct llist_node *first = llist_reverse_order(llist_del_all(&port->ended));
		struct lpns_piece *piece, *next;

		llist_for_each_entry_safe(piece, next, first, handoff)
			end_piece(port, piece);
	}
	if (unlikely(!list_empty(&port->unsent) ||
		     (!list_empty(&port->backlog) && !list_empty(&port->free))))
		send_all(port, now_ns);
	list_splice_tail_init(&port->done, ios);
}

struct lpns_port *lpns_port_create(u64 *detours)
{
	struct lpns_port *port = kzalloc(sizeof(*port), GFP_KERNEL_ACCOUNT);
	unsigned int i;

	if (!port)
		return NULL;
	port->detours = detours;
	INIT_LIST_HEAD(&port->backlog);
	INIT_LIST_HEAD(&port->free);
	INIT_LIST_HEAD(&port->unsent);
	INIT_LIST_HEAD(&port->done);
	for (i = 0; i < NR_POLL_LISTS; i++)
		INIT_LIST_HEAD(&port->polled[i]);
	INIT_WORK(&port->detour_work, detour_work);

	for (i = 0; i < NR_PIECES; i++) {
		struct lpns_piece *piece = kzalloc(sizeof(*piece), GFP_KERNEL_ACCOUNT);

		if (!piece)
			break;
		piece->ended_list = &port->ended;
		list_add(&piece->node, &port->free);
	}
	if (i == NR_PIECES && !lpns_slow_init(&port->slow))
		return port;
	lpns_port_destroy(port);
	return NULL;
}

/* Every I/O has been reaped. */
void lpns_port_destroy(struct lpns_port *port)
{
	struct lpns_piece *piece, *next;

	flush_work(&port->detour_work);
	list_for_each_entry_safe(piece, next, &port->free, node)
		kfree(piece);
	lpns_slow_exit(&port->slow);
	kfree(port);
}
