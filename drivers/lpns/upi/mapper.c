// SPDX-License-Identifier: GPL-2.0
/*
 * Takes a tenant's I/Os on volumes through these stages:
 *
 *	cut into extents -> (the port) -> land in the map and the journal -> pace -> commit
 *
 * Only writes land and are paced, and only flushes and FUA writes wait for a commit. An I/O's
 * @splits counts its extents in flight, plus one while the I/O is still being cut. Whatever has to
 * wait for a free extent, a segment or the journal is tried again on the poller's next turn.
 */
#include <linux/slab.h>

#include "../host/multistep.h"
#include "mapper.h"
#include "space.h"
#include "store.h"
#include "upi.h"

/*
 * One call unmaps, or reads as zeroes, at most this many blocks, so that the poller's other
 * tenants get their turn.
 */
#define BUDGET_BLOCKS	256

/*
 * Pacing holds no write longer than this, counted from its doorbell. A tight latency target can
 * slow the collector so much that the guest would otherwise time out.
 */
#define MAX_PACED_NS	(10 * NSEC_PER_SEC)

static bool changes_data(const struct lpns_io *io)
{
	return io->op != LPNS_IO_READ && io->op != LPNS_IO_COMPARE;
}

bool lpns_mapper_is_multistep(const struct lpns_io *io)
{
	u32 grain = io->op == LPNS_IO_READ ? bdev_logical_block_size(io->backing->handle.bdev) :
					     LPNS_BLOCK_BYTES;

	return !IS_ALIGNED(io->sector << SECTOR_SHIFT | io->bytes, grain) ||
	       lpns_io_is_multistep(io);
}

/*
 * Call this in each turn in which @io waits for the collector. That time counts as time in lpns.
 * As time in the device it would slow the throttle's pace, and with that the collector.
 */
static void mapper_stall(struct lpns_mapper *mapper, struct lpns_io *io)
{
	if (io->stalled_ns)
		io->submitted_ns += mapper->now_ns - io->stalled_ns;
	io->stalled_ns = mapper->now_ns;
	mapper->stalls->report(mapper->stalls, io);
}

/* Makes @io, which is on no list, done or has it wait for a commit. */
static void mapper_finish(struct lpns_mapper *mapper, struct lpns_io *io)
{
	struct lpns_store *store = io->backing->store;

	if (likely(!changes_data(io)) || io->error || (!io->fua && io->op != LPNS_IO_FLUSH)) {
		/* Nothing is written to degraded units, so a flush has nothing to lose. */
		if (unlikely(io->error == -EROFS) && io->op == LPNS_IO_FLUSH)
			io->error = 0;
		list_add_tail(&io->node, &mapper->done);
		return;
	}
	spin_lock(&store->lock);
	io->commit = lpns_journal_want_commit(store);
	lpns_store_unlock(store);
	list_add_tail(&io->node, &mapper->committing);
}

/* Drops one count of @io->splits. After the last, @io goes on to its next stage. */
static void mapper_put(struct lpns_mapper *mapper, struct lpns_io *io)
{
	if (--io->splits)
		return;
	if (unlikely(io->multistep))
		lpns_rmw_end(mapper, io);
	if (likely(!io->ticket)) {
		mapper_finish(mapper, io);
		return;
	}
	list_add_tail(&io->node, &mapper->paced);
}

static void end_pacing(struct lpns_mapper *mapper)
{
	struct lpns_io *io, *next;

	list_for_each_entry_safe(io, next, &mapper->paced, node) {
		mapper_stall(mapper, io);
		if (READ_ONCE(io->cancelled) || mapper->now_ns > io->rung_ns + MAX_PACED_NS ||
		    lpns_credit_is_earned(&io->backing->store->space, io->ticket)) {
			list_del(&io->node);
			mapper_finish(mapper, io);
		}
	}
}

static bool is_cut(const struct lpns_mapper *mapper, const struct lpns_io *io)
{
	if (unlikely(io->op == LPNS_IO_DISCARD))
		return mapper->range == io->nr &&
		       mapper->discarding.block >= mapper->discarding.end;
	return !io->rest.bi_size;
}

/*
 * Returns whether @io has to wait for the collector, and fails @io if that is hopeless. A
 * read-modify-write gives up its pin meanwhile, because the pinned segment may be the one that has
 * to be freed.
 */
static bool waits_for_space(struct lpns_mapper *mapper, struct lpns_io *io)
{
	const struct lpns_volume *volume = io->backing->volume;

	if (!changes_data(io) || likely(!lpns_write_must_wait(volume))) {
		io->stalled_ns = 0;
		return false;
	}
	if (!READ_ONCE(volume->hungry))
		return true;
	mapper_stall(mapper, io);
	if (io->multistep)
		lpns_rmw_end(mapper, io);
	if (READ_ONCE(io->backing->store->exhausted))
		io->error = -ENOSPC;
	return true;
}

/* Takes the next step of @io. Returns false if it has to wait. */
static bool mapper_step(struct lpns_mapper *mapper, struct lpns_io *io)
{
	if (unlikely(io->multistep)) {
		if (io->splits > 1)
			return false;
		if (io->op == LPNS_IO_DISCARD)
			return lpns_cut_discard(mapper, io);
		if (lpns_rest_in_block(io) < LPNS_BLOCK_BYTES)
			return !waits_for_space(mapper, io) && lpns_cut_rmw(mapper, io);
		if (io->op == LPNS_IO_ZERO)
			return lpns_cut_zero(mapper, io);
	}
	if (io->op == LPNS_IO_WRITE)
		return !waits_for_space(mapper, io) && lpns_cut_write(mapper, io);
	return lpns_cut_read(mapper, io);
}

/* Cuts as much of @io as can go now. Returns true once @io is wholly cut, or has failed. */
static bool mapper_cut(struct lpns_mapper *mapper, struct lpns_io *io)
{
	const struct lpns_store *store = io->backing->store;

	if (changes_data(io) && unlikely(READ_ONCE(store->error)))
		io->error = lpns_store_is_degraded(store) ? -EROFS : -EIO;
	while (!io->error && !is_cut(mapper, io)) {
		if (unlikely(READ_ONCE(io->cancelled)))
			io->error = -ECANCELED;
		else if (list_empty(&mapper->free) || !mapper->budget || !mapper_step(mapper, io))
			return io->error;
	}
	return true;
}

static void cut_all(struct lpns_mapper *mapper, struct list_head *extents)
{
	struct lpns_io *io, *next;

	mapper->out = extents;
	mapper->budget = BUDGET_BLOCKS;
	list_for_each_entry_safe(io, next, &mapper->cutting, node) {
		if (mapper_cut(mapper, io)) {
			list_del(&io->node);
			mapper_put(mapper, io);
		}
	}
}

/* Moves the I/Os on volumes from @ios to the end of the list of those to be cut. */
static void take_volume_ios(struct lpns_mapper *mapper, struct list_head *ios)
{
	struct lpns_io *io, *next;
	LIST_HEAD(others);

	/* A tenant with a volume seldom has other disks, so it is those that are moved singly. */
	list_for_each_entry_safe(io, next, ios, node) {
		if (!io->backing->volume) {
			list_move_tail(&io->node, &others);
			continue;
		}
		io->rest.bi_sector = io->sector;
		io->rest.bi_size = io->bytes;
		io->splits = 1;
		io->ticket = 0;
		io->stalled_ns = 0;
		if (unlikely(io->multistep)) {
			mapper->range = 0;
			mapper->discarding.end = 0;
		}
	}
	list_splice_tail_init(ios, &mapper->cutting);
	list_splice(&others, ios);
}

void lpns_mapper_submit(struct lpns_mapper *mapper, struct list_head *ios, u64 now_ns)
{
	mapper->now_ns = now_ns;
	take_volume_ios(mapper, ios);
	cut_all(mapper, ios);
}

static void end_extent(struct lpns_mapper *mapper, struct lpns_extent *extent)
{
	struct lpns_io *io = extent->io.whole;

	io->error = io->error ?: extent->io.error;
	list_move(&extent->io.node, &mapper->free);
	mapper_put(mapper, io);
}

/*
 * Enters a written extent in the map and the journal. Its places are abandoned instead if the
 * write failed, or if it is a read-modify-write that has been overtaken. Returns false, and leaves
 * the map alone, if the journal has no room.
 */
static bool mapper_land(struct lpns_mapper *mapper, struct lpns_extent *extent)
{
	struct lpns_io *io = extent->io.whole;
	struct lpns_volume *volume = io->backing->volume;
	struct lpns_store *store = io->backing->store;
	bool holds;
	u32 i;

	if (unlikely(READ_ONCE(store->error)))
		extent->io.error = -EIO;
	spin_lock(&store->lock);
	if (!extent->io.error && !lpns_journal_has_room(&store->journal, 1)) {
		spin_unlock(&store->lock);
		return false;
	}
	volume->writes_in_flight--;
	holds = !extent->io.error && (!extent->rmw || lpns_rmw_holds(mapper, io));
	for (i = 0; i < extent->count; i++) {
		if (holds)
			lpns_place_written(&store->space, volume, extent->block + i,
					   extent->place + i);
		else
			lpns_place_abandoned(&store->space, extent->place + i);
	}
	if (holds)
		lpns_journal_record(store, volume, extent->block, extent->place, extent->count);
	lpns_store_unlock(store);
	return true;
}

/* Ends the I/Os whose commit is durable, or fails them if the store has failed. */
static void end_commits(struct lpns_mapper *mapper)
{
	struct lpns_io *io, *next;

	list_for_each_entry_safe(io, next, &mapper->committing, node) {
		const struct lpns_store *store = io->backing->store;

		if (READ_ONCE(store->journal.commits.done) < io->commit) {
			if (!READ_ONCE(store->error))
				return;
			io->error = -EIO;
		}
		list_move_tail(&io->node, &mapper->done);
	}
}

bool lpns_mapper_reap(struct lpns_mapper *mapper, struct list_head *ios, struct list_head *extents,
		      u64 now_ns)
{
	struct lpns_extent *extent, *next_extent;
	struct lpns_io *io, *next;

	mapper->now_ns = now_ns;
	list_for_each_entry_safe(io, next, ios, node) {
		if (!io->whole)
			continue;
		extent = container_of(io, struct lpns_extent, io);
		if (io->op == LPNS_IO_WRITE) {
			list_move_tail(&io->node, &mapper->landing);
			continue;
		}
		if (!extent->rmw)
			lpns_unpin(io->whole, extent->place);
		end_extent(mapper, extent);
	}
	list_for_each_entry_safe(extent, next_extent, &mapper->landing, io.node) {
		if (!mapper_land(mapper, extent))
			break;
		end_extent(mapper, extent);
	}
	cut_all(mapper, extents);
	end_pacing(mapper);
	end_commits(mapper);
	list_splice_tail_init(&mapper->done, ios);
	return mapper->budget < BUDGET_BLOCKS;
}

struct lpns_mapper *lpns_mapper_create(struct lpns_stalls *stalls)
{
	struct lpns_mapper *mapper = kvzalloc(sizeof(*mapper), GFP_KERNEL);
	unsigned int i;

	if (!mapper)
		return NULL;
	mapper->rmw.vec.bv_page = alloc_page(GFP_KERNEL);
	mapper->rmw.vec.bv_len = PAGE_SIZE;
	if (!mapper->rmw.vec.bv_page) {
		kvfree(mapper);
		return NULL;
	}
	mapper->stalls = stalls;
	INIT_LIST_HEAD(&mapper->cutting);
	INIT_LIST_HEAD(&mapper->paced);
	INIT_LIST_HEAD(&mapper->landing);
	INIT_LIST_HEAD(&mapper->committing);
	INIT_LIST_HEAD(&mapper->done);
	INIT_LIST_HEAD(&mapper->free);
	for (i = 0; i < ARRAY_SIZE(mapper->extents); i++)
		list_add_tail(&mapper->extents[i].io.node, &mapper->free);
	return mapper;
}

/* Every I/O must have been reaped. @mapper may be NULL. */
void lpns_mapper_destroy(struct lpns_mapper *mapper)
{
	if (mapper)
		__free_page(mapper->rmw.vec.bv_page);
	kvfree(mapper);
}
