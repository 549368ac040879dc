// SPDX-License-Identifier: GPL-2.0
/*
 * A port submits one tenant's I/O to the block layer, and polls for the results. It cuts each I/O
 * into splits, each of which is one bio. A split reaches the SSD in one of three ways:
 *
 *  - as a plain bio, batched under a plug, if this CPU's hardware queue is the right one or
 *    there is none to choose;
 *  - under the same plug, in a block-layer request from the request cache of its hardware queue;
 *  - by a detour: a worker submits an ordinary bio, which ends by interrupt.
 *
 * A poller must never sleep in the block layer: what it waits for, a free tag or the end of a queue
 * freeze, may depend on completions that only it would poll. So its own bios are REQ_NOWAIT, and
 * the detour takes whatever has to wait.
 *
 * Finding the way takes longer than all else that a port does for a small I/O. So within one batch,
 * an I/O of one page that is like an earlier one takes the same way without a look at the device.
 */
#include <linux/slab.h>

#include "../lpns.h"
#include "multistep.h"
#include "port.h"
#include "split.h"

#define NR_SPLITS	LPNS_MAX_IOS

/* Splits are listed by hardware queue, so that each queue is polled once a turn. */
#define NR_POLL_LISTS	8

/*
 * If the request cache stays empty for this long, the SSD is frozen or the refill worker is being
 * starved of its CPU. The waiting split then takes the detour.
 */
#define CACHE_PATIENCE_NS	(250 * NSEC_PER_MSEC)

/**
 * struct poll_list - splits in flight whose hardware queues are equal modulo %NR_POLL_LISTS
 * @splits: the list of struct lpns_split
 * @turn: the split to poll for next; NULL for the first in the list
 */
struct poll_list {
	struct hlist_head splits;
	struct hlist_node *turn;
};

/**
 * struct precedent - where a whole page has gone as a polled plain bio, with no bounce buffer
 * @backing: the device; NULL if there is no precedent
 * @hwq: the hardware queue, or %LPNS_NO_HWQ
 * @fua: the page was written with FUA, as all are if the device has no write cache
 */
struct precedent {
	const struct lpns_backing *backing;
	u8 hwq;
	bool fua;
};

/**
 * struct lpns_port - one tenant's way into the block layer
 * @backlog: I/Os that are not yet fully sent, for want of a split, a bounce buffer or a request
 * @free: the list of unused splits
 * @unsent: a split that waits for a request from the request cache, and holds up @backlog
 * @unsent_since_ns: when the request cache was first found empty, or 0
 * @polled: the splits in flight that have to be polled for
 * @poll_mask: a bit for each list in @polled that may hold a split
 * @ended: splits whose bios have ended
 * @quiet: the bios that are being sent should end by interrupt, unless they have a hardware queue
 * @precedents: the latest for a read and for a write. They hold only for the current batch, since
 *	the poller's CPU and the device's properties can change.
 * @detour: splits that wait for @detour_work
 * @detour_work: submits the splits in @detour, and may sleep
 * @detours: the owner's count of bios that could not take their hardware queue
 * @bounces: the tenant's bounce buffers
 * @multistep: the progress of the current multi-step I/O
 * @plain_writes: the number of writes in flight that a read-modify-write would have to wait for
 * @rmw: the multi-step I/O, if it writes a part of a block. It begins once @plain_writes is 0.
 * @behind_rmw: the writes that wait for @rmw to end
 * @done: I/Os that have ended, for lpns_port_reap() to return
 */
struct lpns_port {
	struct list_head backlog;
	struct lpns_split *free;
	struct lpns_split *unsent;
	u64 unsent_since_ns;
	struct poll_list polled[NR_POLL_LISTS];
	unsigned long poll_mask;
	struct lpns_endings ended;
	bool quiet;
	struct precedent precedents[LPNS_IO_WRITE + 1];

	struct llist_head detour;
	struct work_struct detour_work;
	u64 *detours;

	struct lpns_bounce_pool bounces;
	struct lpns_multistep multistep;
	unsigned int plain_writes;
	struct lpns_io *rmw;
	struct list_head behind_rmw;
	struct list_head done;
};

static void detour_work(struct work_struct *work)
{
	struct lpns_port *port = container_of(work, struct lpns_port, detour_work);
	struct llist_node *first = llist_reverse_order(llist_del_all(&port->detour));
	struct lpns_split *split, *next;

	llist_for_each_entry_safe(split, next, first, handoff)
		lpns_split_submit_bio(split, 0);
}

/* Count @split if it was given a hardware queue, but will go to one of the host's instead. */
static void count_detour(struct lpns_port *port, const struct lpns_split *split)
{
	if (split->hwq != LPNS_NO_HWQ)
		WRITE_ONCE(*port->detours, *port->detours + 1);
}

/* Leave @split to a worker, which can afford to sleep in the block layer. */
static noinline void port_detour(struct lpns_port *port, struct lpns_split *split)
{
	count_detour(port, split);
	if (llist_add(&split->handoff, &port->detour))
		queue_work(lpns_wq, &port->detour_work);
}

static void await_poll(struct lpns_port *port, struct lpns_split *split)
{
	unsigned long list = split->hwq % NR_POLL_LISTS;

	hlist_add_head(&split->node, &port->polled[list].splits);
	__set_bit(list, &port->poll_mask);
}

static void end_poll(struct lpns_port *port, struct lpns_split *split)
{
	struct poll_list *list = &port->polled[split->hwq % NR_POLL_LISTS];

	if (list->turn == &split->node)
		list->turn = split->node.next;
	__hlist_del(&split->node);
}

/*
 * Whether a poller can submit to @backing without sleeping. md claims to honour REQ_NOWAIT, but
 * then waits for the tags of its disks. So a stacked device must show that there is no md in it by
 * being able to poll, which md is not.
 *
 * Protection information comes from a mempool, and a poller that waited for that could be waiting
 * for its own bios. If hides_checksums is set, a lower disk may use protection information.
 */
static bool takes_nowait(const struct lpns_backing *backing)
{
	struct block_device *bdev = backing->handle.bdev;

	return bdev_nowait(bdev) && !bdev_get_integrity(bdev) && !backing->hides_checksums &&
	       (!backing->stacked || lpns_queue_can_poll(bdev_get_queue(bdev)));
}

/*
 * @split is going as a polled plain bio. It is a precedent only if it was checked in this batch, so
 * it must be a whole I/O and must not have waited. On a device with chunk boundaries none is, since
 * another page might lie across one.
 */
static void set_precedent(struct lpns_port *port, const struct lpns_split *split)
{
	const struct lpns_io *io = split->io;

	if (io->op <= LPNS_IO_WRITE && io->bytes == PAGE_SIZE && split->iter.bi_size == PAGE_SIZE &&
	    !split->bounce && !port->unsent &&
	    !bdev_get_queue(io->backing->handle.bdev)->limits.chunk_sectors)
		port->precedents[io->op] = (struct precedent){ io->backing, split->hwq, io->fua };
}

static void send_polled(struct lpns_port *port, struct lpns_split *split)
{
	await_poll(port, split);
	lpns_split_submit_bio(split, REQ_NOWAIT | REQ_POLLED);
}

/* Send @split as a plain bio, or by the detour if submitting it could sleep. */
static void send_bio(struct lpns_port *port, struct lpns_split *split, bool may_poll)
{
	const struct lpns_io *io = split->io;
	struct block_device *bdev = io->backing->handle.bdev;
	/* The block layer's own flushes go where nobody would poll for them. */
	bool flushes = io->op == LPNS_IO_FLUSH || lpns_io_emulates_fua(io);

	/* Zeroing and discarding can sleep in writeback throttling, whatever their flags. */
	if (unlikely(!takes_nowait(io->backing) || (!split->nr_vecs && !flushes) ||
		     (flushes && !queue_is_mq(bdev_get_queue(bdev))))) {
		port_detour(port, split);
	} else if (may_poll && !flushes) {
		set_precedent(port, split);
		send_polled(port, split);
	} else {
		count_detour(port, split);
		lpns_split_submit_bio(split, REQ_NOWAIT);
	}
}

/* Send @split in a cached request, if it can go in one. Returns false if it has to wait for one. */
static noinline bool send_request(struct lpns_port *port, struct lpns_split *split, u64 now_ns)
{
	struct lpns_disk *disk = split->io->backing->disk;
	struct request *rq;

	if (unlikely(!disk || split->hwq == LPNS_HWQ_ASLEEP || !lpns_split_suits_request(split))) {
		send_bio(port, split, false);
		return true;
	}

	rq = lpns_disk_request(disk, split->hwq, now_ns);
	if (!rq && !lpns_disk_has_path(disk)) {
		send_bio(port, split, false);
		return true;
	}
	if (!rq) {
		port->unsent_since_ns = port->unsent_since_ns ?: now_ns;
		if (now_ns - port->unsent_since_ns < CACHE_PATIENCE_NS)
			return false;
		port_detour(port, split);
		return true;
	}
	if (likely(lpns_split_issue(split, rq, now_ns)))
		await_poll(port, split);
	else
		port_detour(port, split);
	port->unsent_since_ns = 0;
	return true;
}

/* Send @split in whichever way suits it. Returns false if it has to wait for a request. */
static bool port_send(struct lpns_port *port, struct lpns_split *split, u64 now_ns)
{
	const struct lpns_io *io = split->io;
	struct lpns_disk *disk = io->backing->disk;
	u8 hwq = READ_ONCE(*io->hwq);

	split->hwq = hwq;
	if (hwq >= LPNS_MAX_HWQS) {
		split->hwq = LPNS_NO_HWQ;
		send_bio(port, split,
			 hwq == LPNS_NO_HWQ && READ_ONCE(io->backing->can_poll) && !port->quiet);
		return true;
	}
	if (!(disk && split->nr_vecs && lpns_disk_is_local(disk, hwq)))
		return send_request(port, split, now_ns);
	send_bio(port, split, true);
	return true;
}

static void put_split(struct lpns_port *port, struct lpns_split *split)
{
	split->next_free = port->free;
	port->free = split;
}

/*
 * Copy the data of a write into the bounce buffer of @split. Returns -ECANCELED instead if @io has
 * been cancelled: bounce buffers are few, so a reset would wait long for all of it to be sent.
 */
static noinline int begin_bounce(struct lpns_split *split, struct lpns_io *io)
{
	if (READ_ONCE(io->cancelled))
		return -ECANCELED;
	if (io->op == LPNS_IO_WRITE)
		lpns_bounce_exchange(split->bounce, io, split->iter);
	return 0;
}

/* Fill @split with the next part of @io. Returns false if that failed, and @split has ended. */
static bool port_prepare(struct lpns_split *split, struct lpns_io *io)
{
	int err = lpns_split_cut(split, io);

	io->splits++;
	if (unlikely(split->bounce) && !err)
		err = begin_bounce(split, io);
	if (unlikely(err)) {
		io->error = io->error ?: err;
		io->rest.bi_size = 0;
		lpns_split_skip(split);
		return false;
	}
	return true;
}

/* Send the rest of @io in the first free split, if it has a precedent. Returns whether it went. */
static bool follow_precedent(struct lpns_port *port, struct lpns_io *io)
{
	struct lpns_split *split = port->free;
	const struct precedent *precedent;

	if (io->op > LPNS_IO_WRITE)
		return false;
	precedent = &port->precedents[io->op];
	if (precedent->backing != io->backing || precedent->hwq != READ_ONCE(*io->hwq) ||
	    precedent->fua != io->fua || !lpns_io_rest_is_page(io) ||
	    io->rest.bi_sector % PAGE_SECTORS)
		return false;

	port->free = split->next_free;
	split->io = io;
	split->iter = io->rest;
	split->nr_vecs = 1;
	split->hwq = precedent->hwq;
	io->rest.bi_size = 0;
	io->splits++;
	send_polled(port, split);
	return true;
}

/* Cut up and send the I/Os in the backlog, in order, until one has to wait. */
static __flatten void send_backlog(struct lpns_port *port, u64 now_ns)
{
	struct lpns_io *io = list_first_entry(&port->backlog, struct lpns_io, node);
	LIST_HEAD(cut);

	while (!list_entry_is_head(io, &port->backlog, node) && port->free) {
		struct lpns_split *split = port->free;
		bool ready;

		if (follow_precedent(port, io)) {
			io = list_next_entry(io, node);
			continue;
		}
		if (!io->bounced && io->rest.bi_size == io->bytes)
			io->bounced = lpns_io_needs_bounce(io);
		if (unlikely(io->bounced)) {
			split->bounce = lpns_bounce_get(&port->bounces);
			if (!split->bounce)
				break;
		}
		port->free = split->next_free;
		ready = port_prepare(split, io);
		if (!io->rest.bi_size)
			io = list_next_entry(io, node);
		if (ready && !port_send(port, split, now_ns)) {
			port->unsent = split;
			break;
		}
	}
	list_cut_before(&cut, &port->backlog, &io->node);
}

/* Send as much as can go now, under one plug. @nr is an estimate of the number of bios. */
static void send_all(struct lpns_port *port, unsigned int nr, u64 now_ns)
{
	struct blk_plug plug;

	/* The CPU decides a plain bio's hardware queue, so stay on this one. */
	migrate_disable();
	memset(port->precedents, 0, sizeof(port->precedents));
	lpns_start_plug(&plug, nr);
	if (likely(!port->unsent) || port_send(port, port->unsent, now_ns)) {
		port->unsent = NULL;
		send_backlog(port, now_ns);
	}
	blk_finish_plug(&plug);
	migrate_enable();
	if (!port->unsent)
		port->unsent_since_ns = 0;
}

/* Mark all of @io as yet to be sent. */
static void port_rewind(struct lpns_io *io)
{
	io->rest.bi_sector = io->sector;
	io->rest.bi_size = io->bytes;
	io->bounced = false;
}

/*
 * A read-modify-write would undo any write to the same block that came between its two steps. So on
 * a device whose blocks are larger than the guest's, it never runs beside another write.
 */
static bool excludes_rmw(const struct lpns_io *io)
{
	return unlikely(io->backing->partial_mask) && io->op == LPNS_IO_WRITE;
}

/* Queue the next step of the multi-step I/O if there are @more, and otherwise end that I/O. */
static void step_or_finish(struct lpns_port *port, bool more)
{
	if (more) {
		port_rewind(&port->multistep.step);
		list_add_tail(&port->multistep.step.node, &port->backlog);
		return;
	}
	list_add_tail(&port->multistep.io->node, &port->done);
	port->rmw = NULL;
	while (!list_empty(&port->behind_rmw)) {
		list_move_tail(port->behind_rmw.next, &port->backlog);
		port->plain_writes++;
	}
}

static void begin_multistep(struct lpns_port *port, struct lpns_io *io)
{
	if (lpns_io_writes(io) && lpns_io_is_partial(io))
		port->rmw = io;
	if (!port->rmw || !port->plain_writes)
		step_or_finish(port, lpns_multistep_begin(&port->multistep, io));
}

void lpns_port_submit(struct lpns_port *port, struct list_head *ios, bool quiet, u64 now_ns)
{
	struct lpns_io *io, *next;
	unsigned int nr = 0;

	list_for_each_entry_safe(io, next, ios, node) {
		nr++;
		if (unlikely(io->multistep)) {
			list_del(&io->node);
			begin_multistep(port, io);
			continue;
		}
		port_rewind(io);
		if (!excludes_rmw(io))
			continue;
		if (port->rmw)
			list_move_tail(&io->node, &port->behind_rmw);
		else
			port->plain_writes++;
	}
	list_splice_tail_init(ios, &port->backlog);
	port->quiet = quiet;
	send_all(port, nr, now_ns);
	port->quiet = false;
}

/*
 * Poll once for each list. A list can span several hardware queues, and taking its splits in turn
 * reaches them all.
 */
static void port_poll(struct lpns_port *port)
{
	unsigned int i;

	for_each_set_bit(i, &port->poll_mask, NR_POLL_LISTS) {
		struct poll_list *list = &port->polled[i];
		struct hlist_node *node = list->turn ?: list->splits.first;

		if (!node) {
			__clear_bit(i, &port->poll_mask);
			continue;
		}
		list->turn = node->next;
		lpns_split_poll(hlist_entry(node, struct lpns_split, node));
	}
}

static noinline void end_bounce(struct lpns_port *port, struct lpns_split *split)
{
	struct lpns_io *io = split->io;

	if (!io->error && io->op != LPNS_IO_WRITE)
		io->error = lpns_bounce_exchange(split->bounce, io, split->iter);
	lpns_bounce_put(&port->bounces, split->bounce);
	split->bounce = NULL;
}

/*
 * Handle a split whose bio has ended. If the block layer refused it as REQ_NOWAIT, it is sent again
 * by the detour. Otherwise it is freed, and the last split of an I/O ends that I/O.
 */
static void end_split(struct lpns_port *port, struct lpns_split *split)
{
	blk_status_t status = split->bio.bi_status;
	struct lpns_io *io = split->io;

	bio_uninit(&split->bio);
	if (split->flags & REQ_POLLED)
		end_poll(port, split);
	if (unlikely(status)) {
		if (split->flags & REQ_NOWAIT &&
		    (status == BLK_STS_AGAIN || status == BLK_STS_NOTSUPP)) {
			/* A multipath disk claims to poll whether or not its paths can. */
			if (status == BLK_STS_NOTSUPP && split->flags & REQ_POLLED)
				WRITE_ONCE(io->backing->can_poll, false);
			port_detour(port, split);
			return;
		}
		io->error = io->error ?: blk_status_to_errno(status);
	}

	if (unlikely(split->bounce))
		end_bounce(port, split);
	put_split(port, split);
	if (--io->splits || io->rest.bi_size)
		return;
	if (unlikely(io == &port->multistep.step)) {
		step_or_finish(port, lpns_multistep_continue(&port->multistep));
		return;
	}
	list_add_tail(&io->node, &port->done);
	if (excludes_rmw(io) && !--port->plain_writes && port->rmw)
		begin_multistep(port, port->rmw);
}

bool lpns_port_has_ended(const struct lpns_port *port)
{
	return !llist_empty(&port->ended.splits) || !list_empty(&port->done);
}

bool lpns_port_needs_polling(const struct lpns_port *port)
{
	return port->poll_mask || port->unsent;
}

bool lpns_port_reap(struct lpns_port *port, struct list_head *ios, u64 now_ns)
{
	bool progress;

	port_poll(port);
	progress = !llist_empty(&port->ended.splits);
	if (progress) {
		struct llist_node *first = llist_reverse_order(llist_del_all(&port->ended.splits));
		struct lpns_split *split, *next;

		llist_for_each_entry_safe(split, next, first, handoff)
			end_split(port, split);
	}
	if (unlikely(port->unsent || (!list_empty(&port->backlog) && port->free)))
		send_all(port, 1, now_ns);
	list_splice_tail_init(&port->done, ios);
	return progress;
}

struct lpns_port *lpns_port_create(struct lpns_poller_tenant *tenant, u64 *detours)
{
	struct lpns_port *port = kzalloc(sizeof(*port), GFP_KERNEL_ACCOUNT);
	unsigned int i;

	if (!port)
		return NULL;
	port->ended.tenant = tenant;
	port->detours = detours;
	INIT_LIST_HEAD(&port->backlog);
	INIT_LIST_HEAD(&port->done);
	INIT_LIST_HEAD(&port->behind_rmw);
	INIT_WORK(&port->detour_work, detour_work);

	for (i = 0; i < NR_SPLITS; i++) {
		struct lpns_split *split = kzalloc(sizeof(*split), GFP_KERNEL_ACCOUNT);

		if (!split)
			break;
		split->endings = &port->ended;
		put_split(port, split);
	}
	if (i == NR_SPLITS && !lpns_bounce_pool_init(&port->bounces) &&
	    !lpns_multistep_init(&port->multistep))
		return port;
	lpns_port_destroy(port);
	return NULL;
}

/* Free @port. Every I/O that was submitted to it must have been reaped. */
void lpns_port_destroy(struct lpns_port *port)
{
	struct lpns_split *split;

	flush_work(&port->detour_work);
	/* The last bio's end may still be waking the tenant. */
	synchronize_rcu();
	while ((split = port->free)) {
		port->free = split->next_free;
		kfree(split);
	}
	lpns_multistep_exit(&port->multistep);
	lpns_bounce_pool_exit(&port->bounces);
	kfree(port);
}
