// SPDX-License-Identifier: GPL-2.0
/*
 * Carries I/O commands from the submission queues to the poller, and their completions back.
 *
 * lpns_nvme_fetch() copies each command into a request, parses it and hands out its struct lpns_io.
 * lpns_nvme_complete() takes the I/O back and posts the completion. The poller may not sleep, so a
 * request whose pages are not yet pinned stalls until the service worker has pinned them.
 *
 * An I/O is called out from its successful parsing until the poller gives it back. It can then be
 * cancelled, which may end it early, even if a part of it has been done. Whatever has reached the
 * SSD runs to its end. A recall is a cancellation that the guest does not see: if the I/O ends
 * early, the command is parsed and started again afterwards.
 *
 * In nvme/, a request is a struct lpns_request, and never the block layer's struct request.
 */
#include <linux/mm.h>
#include <linux/slab.h>

#include "../migration/migration.h"
#include "private.h"

/* The most commands fetched in one go: enough to share a doorbell, few enough to be fair. */
#define FETCH_BATCH	32

int lpns_requests_alloc(struct lpns_requests *reqs)
{
	struct lpns_request *req;
	unsigned int i;

	reqs->all = kvcalloc(LPNS_MAX_IOS, sizeof(*reqs->all), GFP_KERNEL_ACCOUNT);
	reqs->tables = kvcalloc(LPNS_TABLES, sizeof(*reqs->tables), GFP_KERNEL_ACCOUNT);
	if (!reqs->all || !reqs->tables) {
		lpns_requests_free(reqs);
		return -ENOMEM;
	}

	for_each_request(req, reqs)
		list_add_tail(&req->io.node, &reqs->free);
	for (i = 0; i < LPNS_TABLES; i++) {
		reqs->tables[i].next_free = reqs->free_table;
		reqs->free_table = &reqs->tables[i];
	}
	return 0;
}

/* Free the requests and tables and leave @reqs empty. This also initializes a zeroed @reqs. */
void lpns_requests_free(struct lpns_requests *reqs)
{
	kvfree(reqs->all);
	kvfree(reqs->tables);
	*reqs = (struct lpns_requests){};
	INIT_LIST_HEAD(&reqs->free);
	INIT_LIST_HEAD(&reqs->ready);
	INIT_LIST_HEAD(&reqs->finished);
	INIT_LIST_HEAD(&reqs->stalled);
}

/* Count the free @req as in use, and reserve an entry for its completion. */
static void begin_request(struct lpns_requests *reqs, struct lpns_request *req, struct lpns_sq *sq)
{
	reqs->busy++;
	req->sq = sq;
	req->again = false;
	if (sq) {
		sq->in_flight++;
		sq->cq->reserved++;
	}
}

/* Take a free request, which must exist. */
static struct lpns_request *get_request(struct lpns_requests *reqs, struct lpns_sq *sq)
{
	struct lpns_request *req = list_first_entry(&reqs->free, struct lpns_request, io.node);

	list_del(&req->io.node);
	begin_request(reqs, req, sq);
	return req;
}

/*
 * Post the completion of @req, if it has a queue and @can_dma says that the rings are usable. This
 * undoes begin_request(), and the caller puts @req back in the free list.
 */
static __always_inline void req_answer(struct lpns_nvme *ctrl, struct lpns_request *req, u16 status,
				       bool can_dma)
{
	struct lpns_sq *sq = req->sq;

	if (likely(sq)) {
		sq->in_flight--;
		sq->cq->reserved--;
	}
	if (likely(sq && can_dma)) {
		if (likely(!status))
			lpns_health_count(&ctrl->health, &req->io);
		else
			lpns_log_error(ctrl, sq, &req->cmd, status);
		lpns_post(ctrl, sq, req->cmd.common.command_id, status, 0);
	} else if (req == ctrl->format.req) {
		ctrl->format.req = NULL;
		ctrl->format.status = ctrl->format.status ?: status;
	}
	lpns_request_return_table(&ctrl->reqs, req);
	ctrl->reqs.busy--;
}

/*
 * Post the completions of the finished requests, and return whether any request was freed. While
 * the guest's memory is out of reach, they wait for it to come back. If the controller has failed
 * or is being reset or shut down it never will, and they are dropped without a completion.
 */
static bool answer_finished(struct lpns_nvme *ctrl)
{
	bool can_dma = lpns_can_dma(ctrl);
	struct lpns_request *req;

	if (list_empty(&ctrl->reqs.finished) ||
	    (!can_dma && ctrl->state == LPNS_READY && !ctrl->shutdown))
		return false;

	list_for_each_entry(req, &ctrl->reqs.finished, io.node)
		if (likely(!req->io.error))
			req_answer(ctrl, req, NVME_SC_SUCCESS, can_dma);
		else
			req_answer(ctrl, req, lpns_io_status(&req->io), can_dma);
	list_splice_init(&ctrl->reqs.finished, &ctrl->reqs.free);
	if (unlikely(lpns_is_draining(ctrl)))
		ctrl->bus->ops->wake_service(ctrl->bus);
	return true;
}

/* Arrange for the recalled @req, which has ended early, to be done again. */
static noinline void req_redo(struct lpns_nvme *ctrl, struct lpns_request *req)
{
	req->again = false;
	if (req->sq) {
		lpns_request_return_table(&ctrl->reqs, req);
		list_move_tail(&req->io.node, &ctrl->reqs.stalled);
		return;
	}
	/* This is a step of a format, which makes a new I/O for the same range. */
	ctrl->format.done_bytes -= req->io.bytes;
	req->io.bytes = 0;
	req->io.error = 0;
}

/*
 * Take back the ended I/Os in @ios, leaving the list empty, and post their completions. A recalled
 * I/O that ended with -ECANCELED is queued to start again instead.
 */
void lpns_nvme_complete(struct lpns_nvme *ctrl, struct list_head *ios)
{
	struct lpns_request *req, *next;

	lockdep_assert_held(&ctrl->lock);

	if (unlikely(ctrl->reporting))
		list_for_each_entry(req, ios, io.node)
			lpns_written_by_read(ctrl, req);
	if (unlikely(ctrl->aside.counted))
		list_for_each_entry(req, ios, io.node)
			lpns_aside_uncount(&ctrl->aside, req);
	list_for_each_entry_safe(req, next, ios, io.node) {
		req->out = false;
		req->old = false;
		if (unlikely(req->again) && req->io.error == -ECANCELED)
			req_redo(ctrl, req);
	}
	list_splice_tail_init(ios, &ctrl->reqs.finished);
	answer_finished(ctrl);

	if (unlikely(ctrl->waiters)) {
		WRITE_ONCE(ctrl->returns, ctrl->returns + 1);
		wake_up_all(&ctrl->returned);
	}
}

/*
 * Drop the controller's lock until the poller gives some I/O back. A stalled SSD makes this long,
 * so the wait is an idle one, which the hung task detector ignores.
 */
void lpns_wait_for_returns(struct lpns_nvme *ctrl)
{
	unsigned int returns = ctrl->returns;

	ctrl->waiters++;
	mutex_unlock(&ctrl->lock);
	wait_event_idle(ctrl->returned, READ_ONCE(ctrl->returns) != returns);
	mutex_lock(&ctrl->lock);
	ctrl->waiters--;
}

static void send_out(struct lpns_requests *reqs, struct lpns_request *req)
{
	req->out = true;
	list_add_tail(&req->io.node, &reqs->ready);
}

/*
 * Deal with @req, which is in no list, according to the @status of its parsing: make it ready for
 * the poller or fail it. Returns false if it stalled instead.
 */
static bool req_start(struct lpns_nvme *ctrl, struct lpns_request *req, u16 status)
{
	ctrl->reqs.wants_table = status == LPNS_SC_NO_TABLE;
	switch (status) {
	case NVME_SC_SUCCESS:
		if (ctrl->aside.active)
			lpns_aside_count(&ctrl->aside, req);
		send_out(&ctrl->reqs, req);
		return true;
	case LPNS_SC_NOT_PINNED:
		ctrl->pin_wanted = true;
		ctrl->bus->ops->wake_service(ctrl->bus);
		break;
	case LPNS_SC_NO_MEMORY:
		ctrl->pin_wanted = true;
		ctrl->short_of_memory = true;
		break;
	case LPNS_SC_NO_TABLE:
		break;
	default:
		req_answer(ctrl, req, status | NVME_STATUS_DNR, lpns_can_dma(ctrl));
		list_add(&req->io.node, &ctrl->reqs.free);
		ctrl->reqs.refused++;
		return true;
	}
	list_add(&req->io.node, &ctrl->reqs.stalled);
	return false;
}

/* Returns how many commands of @sq have both a free request and room for their completion. */
static unsigned int req_startable(struct lpns_nvme *ctrl, struct lpns_sq *sq)
{
	unsigned int backlog = lpns_sq_backlog(ctrl, sq);

	if (!backlog || sq == ctrl->admin.deleting)
		return 0;
	return min3(backlog, lpns_cq_room(ctrl, sq->cq), LPNS_MAX_IOS - ctrl->reqs.busy);
}

static bool can_fetch(const struct lpns_nvme *ctrl)
{
	return lpns_can_dma(ctrl) && !ctrl->revoking && !ctrl->shutdown;
}

/* Move the requests that are ahead of @req in the free list to the end of the ready list. */
static void send_out_before(struct lpns_requests *reqs, struct lpns_request *req)
{
	LIST_HEAD(parsed);

	list_cut_before(&parsed, &reqs->free, &req->io.node);
	list_splice_tail(&parsed, &reqs->ready);
}

/*
 * Start @nr commands from @sq. Returns false if one has stalled. Requests are filled where they are
 * in the free list, so that a run of valid ones can be moved at once.
 */
static noinline bool fetch_from(struct lpns_nvme *ctrl, struct lpns_sq *sq, unsigned int nr,
				unsigned int may_sleep)
{
	struct lpns_requests *reqs = &ctrl->reqs;
	struct lpns_request *req = list_first_entry(&reqs->free, struct lpns_request, io.node);

	while (nr--) {
		u16 status;

		begin_request(reqs, req, sq);
		lpns_sq_pop(sq, &req->cmd);
		status = lpns_io_parse(ctrl, req, may_sleep);
		if (likely(!status)) {
			req->out = true;
			req = list_next_entry(req, io.node);
			continue;
		}
		send_out_before(reqs, req);
		list_del(&req->io.node);
		if (!req_start(ctrl, req, status))
			return false;
		req = list_first_entry(&reqs->free, struct lpns_request, io.node);
	}
	send_out_before(reqs, req);
	return true;
}

/* Give @cmd a request, which must be free, and start it. Returns false if it has stalled. */
static bool start_command(struct lpns_nvme *ctrl, struct lpns_sq *sq,
			  const struct nvme_command *cmd, unsigned int may_sleep)
{
	struct lpns_request *req = get_request(&ctrl->reqs, sq);

	req->cmd = *cmd;
	return req_start(ctrl, req, lpns_io_parse(ctrl, req, may_sleep));
}

/* Like fetch_from(), but sets the commands aside whose direction has no room. */
static bool fetch_or_set_aside(struct lpns_nvme *ctrl, struct lpns_sq *sq, unsigned int nr,
			       unsigned int may_sleep)
{
	struct nvme_command cmd;

	for (; nr && !lpns_aside_is_full(&ctrl->aside); nr--) {
		lpns_sq_pop(sq, &cmd);
		if (lpns_aside_must_take(&ctrl->aside, &cmd))
			lpns_aside_put(&ctrl->aside, sq, &cmd);
		else if (!start_command(ctrl, sq, &cmd, may_sleep))
			return false;
	}
	return !nr;
}

/* Fetch from the I/O queues in round-robin order. Returns whether there was any command. */
static __always_inline bool fetch_new(struct lpns_nvme *ctrl, bool aside, unsigned int may_sleep)
{
	unsigned int budget = FETCH_BATCH, first = ctrl->reqs.last_sq % LPNS_MAX_IO_QUEUES;
	u64 left;

	BUILD_BUG_ON(BITS_PER_TYPE(left) != LPNS_MAX_IO_QUEUES);
	for (left = ror64(ctrl->queues.io_sqs, first); left && budget; left &= left - 1) {
		struct lpns_sq *sq =
			&ctrl->queues.sqs[(first + __ffs64(left)) % LPNS_MAX_IO_QUEUES + 1];
		unsigned int nr = req_startable(ctrl, sq);

		if (!nr)
			continue;
		nr = min3(nr, lpns_arbitration_burst(ctrl), budget);
		budget -= nr;
		ctrl->reqs.last_sq = sq->id;
		if (!(aside ? fetch_or_set_aside : fetch_from)(ctrl, sq, nr, may_sleep))
			break;
	}
	return budget < FETCH_BATCH;
}

/* Returns a command that was set aside and can have a request now, or NULL. */
static struct lpns_aside_command *next_aside(struct lpns_nvme *ctrl)
{
	return ctrl->reqs.busy < LPNS_MAX_IOS ? lpns_aside_next(&ctrl->aside) : NULL;
}

/*
 * Restart the stalled requests, and then the commands that were set aside. Unless one stalls or
 * they fill a batch, fetch new ones. Returns whether there was any progress.
 */
static noinline bool resume_and_fetch(struct lpns_nvme *ctrl, unsigned int may_sleep)
{
	struct lpns_aside_command *command;
	unsigned int resumed = 0;
	struct lpns_request *req;

	while ((req = list_first_entry_or_null(&ctrl->reqs.stalled, typeof(*req), io.node))) {
		list_del(&req->io.node);
		if (!req_start(ctrl, req, lpns_io_parse(ctrl, req, may_sleep)) ||
		    ++resumed == FETCH_BATCH)
			return resumed;
	}
	while ((command = next_aside(ctrl))) {
		lpns_aside_remove(&ctrl->aside, command);
		if (!start_command(ctrl, command->sq, &command->cmd, may_sleep) ||
		    ++resumed == FETCH_BATCH)
			return true;
	}
	return (!lpns_aside_is_full(&ctrl->aside) &&
		fetch_new(ctrl, ctrl->aside.active, may_sleep)) || resumed;
}

/*
 * Append new, validated I/Os to @ios, and set @refused to the number of commands that have been
 * failed as invalid since the last call. Returns whether there was anything to do.
 */
bool lpns_nvme_fetch(struct lpns_nvme *ctrl, struct list_head *ios, unsigned int *refused)
{
	bool progress = !list_empty(&ctrl->reqs.ready);

	lockdep_assert_held(&ctrl->lock);

	if (unlikely(ctrl->has_doorbell_page))
		lpns_doorbells_watch(ctrl);
	if (likely(can_fetch(ctrl))) {
		if (unlikely(ctrl->queues.armed))
			lpns_doorbells_arm_io(ctrl, LPNS_ARM_NONE);
		if (!progress && !ctrl->pin_wanted)
			progress = likely(list_empty(&ctrl->reqs.stalled) && !ctrl->aside.active) ?
				   fetch_new(ctrl, false, 0) : resume_and_fetch(ctrl, 0);
	}
	list_splice_tail_init(&ctrl->reqs.ready, ios);
	*refused = ctrl->reqs.refused;
	ctrl->reqs.refused = 0;
	return progress;
}

/* Returns how many commands of queue @queue have no request yet, or 0 while fetching is stopped. */
unsigned int lpns_nvme_unfetched(struct lpns_nvme *ctrl, u16 queue)
{
	lockdep_assert_held(&ctrl->lock);

	if (!can_fetch(ctrl) || !test_bit(queue, ctrl->queues.live_sqs))
		return 0;
	return lpns_sq_backlog(ctrl, &ctrl->queues.sqs[queue]) + ctrl->queues.sqs[queue].aside;
}

/*
 * Prepare for the poller to sleep, by making the next doorbell write trap. Returns false if there
 * is work after all, and the poller must stay awake.
 */
bool lpns_nvme_arm(struct lpns_nvme *ctrl)
{
	struct lpns_queues *queues = &ctrl->queues;
	enum lpns_arming arming = LPNS_ARM_SQS;
	unsigned int id;

	lockdep_assert_held(&ctrl->lock);

	if (!list_empty(&ctrl->reqs.ready) || ctrl->reqs.cancelled)
		return false;
	/* Whoever makes fetching possible again wakes the poller. */
	if (!can_fetch(ctrl) || ctrl->pin_wanted)
		return true;
	/*
	 * A stalled request keeps the poller awake unless it waits for a table. Only an I/O that
	 * comes back frees a table, and the poller itself brings those back.
	 */
	if (!list_empty(&ctrl->reqs.stalled))
		return !ctrl->reqs.free_table && ctrl->reqs.wants_table;
	if (next_aside(ctrl))
		return false;
	if (lpns_aside_is_full(&ctrl->aside))
		return true;

	/*
	 * Reading completions is worth a VM exit only if that makes room for a command.
	 * An event index is armed only if it equals its doorbell, and this reads the heads too.
	 */
	id = 1;
	for_each_set_bit_from(id, queues->live_cqs, LPNS_MAX_QUEUES)
		if (!lpns_cq_room(ctrl, &queues->cqs[id]))
			arming = LPNS_ARM_ALL;
	lpns_doorbells_arm_io(ctrl, arming);
	id = 1;
	for_each_set_bit_from(id, queues->live_sqs, LPNS_MAX_QUEUES)
		if (req_startable(ctrl, &queues->sqs[id]))
			return false;
	return !queues->moved;
}

/*
 * Do the service worker's share of the data path: post the completions that had to wait, pin pages
 * for stalled requests, and find memory for commands to be set aside, which can do without it.
 */
void lpns_requests_service(struct lpns_nvme *ctrl)
{
	bool progress = answer_finished(ctrl);

	if (ctrl->aside.limited)
		lpns_aside_alloc(ctrl);
	if (ctrl->pin_wanted && can_fetch(ctrl)) {
		ctrl->pin_wanted = false;
		resume_and_fetch(ctrl, LPNS_DMA_MAY_SLEEP);
		progress = true;
	}
	if (progress)
		ctrl->bus->ops->wake_poller(ctrl->bus);
}

/* Whether any I/O has been marked as cancelled since the last call. */
bool lpns_nvme_has_cancelled(struct lpns_nvme *ctrl)
{
	if (likely(!ctrl->reqs.cancelled))
		return false;
	ctrl->reqs.cancelled = false;
	return true;
}

static void req_cancel(struct lpns_nvme *ctrl, struct lpns_request *req, bool again)
{
	req->again = again;
	WRITE_ONCE(req->io.cancelled, true);
	ctrl->reqs.cancelled = true;
	ctrl->bus->ops->wake_poller(ctrl->bus);
}

/* Ask for @req to be given back early, and to be started again if that leaves it unfinished. */
void lpns_request_recall(struct lpns_nvme *ctrl, struct lpns_request *req)
{
	if (req->sq && !req->io.cancelled)
		req_cancel(ctrl, req, true);
	else if (req == ctrl->format.req)
		req_cancel(ctrl, req, false);
}

/*
 * Recall the I/Os that may use guest addresses from @first to @last. Returns whether any such I/O
 * is still out.
 */
bool lpns_requests_recall_range(struct lpns_nvme *ctrl, u64 first, u64 last)
{
	struct lpns_request *req;
	bool found = false;

	for_each_request(req, &ctrl->reqs) {
		if (req->out && req->buf.nr && req->buf.first <= last && req->buf.last >= first) {
			lpns_request_recall(ctrl, req);
			found = true;
		}
	}
	return found;
}

/* Recall all I/O that can be done again later. Returns whether any I/O at all is still out. */
bool lpns_requests_recall_all(struct lpns_nvme *ctrl)
{
	struct lpns_request *req;
	bool found = false;

	for_each_request(req, &ctrl->reqs) {
		if (req->out && !req->io.cancelled && (req->sq || req == ctrl->format.req))
			req_cancel(ctrl, req, true);
		found |= req->out;
	}
	return found;
}

/* Take over a command that another controller fetched from @sq. A request must be free. */
void lpns_request_adopt(struct lpns_nvme *ctrl, struct lpns_sq *sq, const struct nvme_command *cmd)
{
	struct lpns_request *req = get_request(&ctrl->reqs, sq);

	req->cmd = *cmd;
	list_add_tail(&req->io.node, &ctrl->reqs.stalled);
}

/* Abort the stalled requests of @sq, or of every queue if @sq is NULL. */
static void drop_stalled(struct lpns_nvme *ctrl, const struct lpns_sq *sq)
{
	struct lpns_requests *reqs = &ctrl->reqs;
	struct lpns_request *req, *next;

	list_for_each_entry_safe(req, next, &reqs->stalled, io.node) {
		if (sq && req->sq != sq)
			continue;
		ctrl->pin_wanted = false;
		reqs->wants_table = false;
		req->io.error = -ECANCELED;
		list_move_tail(&req->io.node, &reqs->finished);
		ctrl->bus->ops->wake_poller(ctrl->bus);
	}
	answer_finished(ctrl);
}

/* Abort the requests of @sq, or all if @sq is NULL. Those on the SSD run to their end. */
void lpns_requests_cancel(struct lpns_nvme *ctrl, const struct lpns_sq *sq)
{
	struct lpns_request *req;

	for_each_request(req, &ctrl->reqs)
		if (req->out && (!sq || req->sq == sq))
			req_cancel(ctrl, req, false);
	drop_stalled(ctrl, sq);
	lpns_aside_abort(ctrl, sq);
}

/* Start @io, which belongs to no queue and uses no guest memory. A request must be free. */
struct lpns_request *lpns_request_send_own(struct lpns_nvme *ctrl, const struct lpns_io *io)
{
	struct lpns_request *req = get_request(&ctrl->reqs, NULL);

	req->io = *io;
	lpns_buffer_init(&req->buf, NULL, 0);
	send_out(&ctrl->reqs, req);
	ctrl->bus->ops->wake_poller(ctrl->bus);
	return req;
}

/* Start a flush of every writable namespace. No request may be in use, so that enough are free. */
void lpns_requests_flush_all(struct lpns_nvme *ctrl)
{
	const struct lpns_ns_info *ns;

	for (ns = ctrl->ns.slots; ns < ctrl->ns.slots + LPNS_MAX_NAMESPACES; ns++) {
		const struct lpns_io flush = { .backing = ns->backing, .op = LPNS_IO_FLUSH };

		if (ns->backing && !ns->read_only)
			lpns_request_send_own(ctrl, &flush);
	}
}

/* Returns the namespace in which @read would be valid now, or NULL. */
static const struct lpns_ns_info *ns_of(const struct lpns_nvme *ctrl,
					const struct lpns_past_read *read)
{
	u64 start = read->sector << LPNS_SECTOR_SHIFT;
	const struct lpns_ns_info *ns;

	for (ns = ctrl->ns.slots; ns < ctrl->ns.slots + LPNS_MAX_NAMESPACES; ns++)
		if (ns->backing == read->backing &&
		    !((start | read->bytes) & (BIT(ns->block_shift) - 1)) &&
		    (start + read->bytes) >> ns->block_shift <= ns->blocks)
			return ns;
	return NULL;
}

/*
 * Make an I/O for the next fetch that does @read again, with every page of its data going to the
 * host's @page. Resets and removals wait for it as for any other. Returns false if @read is no
 * longer valid, or the controller is not running.
 */
bool lpns_nvme_repeat_read(struct lpns_nvme *ctrl, const struct lpns_past_read *read,
			   struct page *page)
{
	const struct lpns_ns_info *ns = ns_of(ctrl, read);
	struct lpns_request *req;
	u32 left, bytes;

	lockdep_assert_held(&ctrl->lock);
	BUILD_BUG_ON(LPNS_MAX_REPEAT_BYTES > LPNS_INLINE_BYTES);

	if (!ns || !can_fetch(ctrl) || list_empty(&ctrl->reqs.free))
		return false;
	req = lpns_request_send_own(ctrl, &(struct lpns_io){
		.backing = ns->backing,
		.op = LPNS_IO_READ,
		.sector = read->sector,
		.bytes = read->bytes,
	});
	req->io.vecs = req->vecs;
	for (left = read->bytes; left; left -= bytes) {
		bytes = min_t(u32, left, LPNS_PAGE_BYTES);
		req->vecs[req->io.nr++] = (struct bio_vec){ .bv_page = page, .bv_len = bytes };
	}
	return true;
}
