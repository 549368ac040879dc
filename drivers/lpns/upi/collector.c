// SPDX-License-Identifier: GPL-2.0
/*
 * A collector picks a segment, the victim, and copies its valid blocks to new places a stripe at a
 * time. The emptied segment is freed after the next commit. Several collectors work side by side,
 * each on another unit.
 *
 * Only the map says which blocks are valid. The victim's summary suggests where in the map to
 * look; if a crash has lost the summary, the whole map is searched. A move takes effect only if
 * the map still names the old place, so a guest's write always wins.
 */
#include <linux/vmalloc.h>

#include "../lpns.h"
#include "space.h"
#include "store.h"

/* The segment that is being collected. */
struct victim {
	struct lpns_store *store;
	struct lpns_collector *collector;
	struct lpns_contents *contents;
	struct lpns_volume *volume;
	struct lpns_segment *segment;
	bool unreadable;		/* a valid block could not be read */
};

/* The valid blocks of one stripe of the victim, in the order in which the buffer has them. */
struct batch {
	u32 nr;
	u32 blocks[LPNS_STRIPE_BLOCKS];
	u32 places[LPNS_STRIPE_BLOCKS];
	u32 nr_placed;			/* how many of the blocks have a new place so far */
	u32 new_places[LPNS_STRIPE_BLOCKS];
};

static bool must_stop(const struct lpns_store *store)
{
	return READ_ONCE(store->paused) || READ_ONCE(store->error);
}

/*
 * The window, which holds the latency targets, applies to a collector unless a write has had no
 * place for this long. Waiting on would let its guest time out.
 */
#define MAX_HUNGER	(2 * HZ)

/* Waits for the throttle. A rate limit is waived while a write waits for the collector. */
static void begin_transfer(const struct victim *victim, enum lpns_job_kind kind, u32 blocks)
{
	struct lpns_transfer *transfer = &victim->collector->transfer;
	struct lpns_store *store = victim->store;
	const struct lpns_unit_space *unit = &store->space.units[victim->segment->unit];
	bool waited_for, overdue;

	lpns_own_io_ask(store->client, transfer, kind, blocks * LPNS_BLOCK_BYTES);
	do {
		spin_lock(&store->lock);
		waited_for = store->space.nr_hungry || unit->awaited > unit->earned;
		overdue = store->hungry_since &&
			  time_after(jiffies, store->hungry_since + MAX_HUNGER);
		spin_unlock(&store->lock);
		if (waited_for)
			lpns_own_io_waive(store->client, transfer);
	} while (!overdue && !must_stop(store) && !lpns_own_io_wait(store->client, transfer));
}

static void end_transfer(const struct victim *victim)
{
	lpns_own_io_end(victim->store->client, &victim->collector->transfer);
}

static int read_blocks(const struct victim *victim, u32 place, u32 count)
{
	struct lpns_spot spot = lpns_place_spot(&victim->store->space, place);
	int err;

	begin_transfer(victim, LPNS_JOB_READ, count);
	err = lpns_device_io(victim->store->units[spot.unit], REQ_OP_READ, spot.block, count,
			     victim->collector->buffer);
	end_transfer(victim);
	return err;
}

/* Returns false if the summary is unreadable, or does not account for every valid block. */
static bool read_summary(const struct victim *victim)
{
	const struct lpns_disk_table *summary = victim->collector->buffer;
	struct lpns_store *store = victim->store;
	bool whole;

	if (read_blocks(victim, victim->contents->start, 1) ||
	    !lpns_is_sealed(&store->space.geo, summary, LPNS_KIND_SUMMARY))
		return false;
	spin_lock(&store->lock);
	whole = lpns_contents_read(victim->contents, &store->space, summary);
	spin_unlock(&store->lock);
	return whole;
}

/* Takes new places for as much of @batch as possible. Returns whether all of it has them. */
static bool try_place(const struct victim *victim, struct batch *batch)
{
	struct lpns_store *store = victim->store;
	u32 place = 1, count;

	spin_lock(&store->lock);
	while (place && batch->nr_placed < batch->nr) {
		count = batch->nr - batch->nr_placed;
		place = lpns_take_relocation(&store->space, victim->volume,
					     batch->blocks + batch->nr_placed, &count);
		while (place && count--)
			batch->new_places[batch->nr_placed++] = place++;
	}
	lpns_store_unlock(store);
	return place;
}

/* Enters the new places in the map and the journal. Returns false if the journal has no room. */
static bool try_land(const struct victim *victim, const struct batch *batch)
{
	struct lpns_store *store = victim->store;
	struct lpns_volume *volume = victim->volume;
	bool failed = READ_ONCE(store->error), room;
	u32 i;

	spin_lock(&store->lock);
	room = failed || lpns_journal_has_room(&store->journal, batch->nr_placed);
	for (i = 0; i < batch->nr_placed && room; i++) {
		if (failed || lpns_map_get(&volume->map, batch->blocks[i]) != batch->places[i]) {
			lpns_place_abandoned(&store->space, batch->new_places[i]);
			continue;
		}
		lpns_place_written(&store->space, volume, batch->blocks[i], batch->new_places[i]);
		lpns_journal_record(store, volume, batch->blocks[i], batch->new_places[i], 1);
	}
	lpns_store_unlock(store);
	return room;
}

static void write_batch(const struct victim *victim, struct batch *batch)
{
	struct lpns_store *store = victim->store;

	wait_event_idle(store->progress, try_place(victim, batch) || must_stop(store));
	if (!batch->nr_placed)
		return;
	begin_transfer(victim, LPNS_JOB_WRITE, batch->nr_placed);
	lpns_store_scatter(store, batch->new_places, batch->nr_placed, victim->collector->buffer);
	end_transfer(victim);
	wait_event_idle(store->progress, try_land(victim, batch));
}

static void collector_earn(const struct victim *victim, u32 dead)
{
	spin_lock(&victim->store->lock);
	lpns_credit_earn(&victim->store->space, victim->segment->unit, dead);
	spin_unlock(&victim->store->lock);
}

/* Moves the valid blocks among @count places of the victim. Returns false if the read fails. */
static bool collector_move(const struct victim *victim, u32 offset, u32 count)
{
	struct lpns_collector *collector = victim->collector;
	struct batch batch = {};
	u32 places = count, i;

	for (; count; count--, offset++) {
		if (!lpns_contents_valid_at(victim->contents, offset))
			continue;
		batch.blocks[batch.nr] = victim->contents->blocks[offset];
		batch.places[batch.nr++] = victim->contents->start + offset;
	}
	collector_earn(victim, places - batch.nr);
	if (!batch.nr || must_stop(victim->store))
		return true;
	if (read_blocks(victim, batch.places[0], batch.places[batch.nr - 1] - batch.places[0] + 1))
		return false;
	for (i = 1; i < batch.nr; i++)
		memmove(collector->buffer + i * LPNS_BLOCK_BYTES,
			collector->buffer + (batch.places[i] - batch.places[0]) * LPNS_BLOCK_BYTES,
			LPNS_BLOCK_BYTES);
	write_batch(victim, &batch);
	return true;
}

/*
 * Marks the victim as stuck, so that it is not picked again. An unreadable block stays where it
 * is, so that its guest gets an error and not other data.
 */
static void give_up(const struct victim *victim)
{
	struct lpns_store *store = victim->store;

	spin_lock(&store->lock);
	if (victim->segment->state == LPNS_SEGMENT_FULL) {
		victim->segment->state = LPNS_SEGMENT_STUCK;
		store->space.stuck++;
	}
	spin_unlock(&store->lock);
	pr_warn_ratelimited("%s: cannot read data of volume %s on %pg; its segment stays in use until that is overwritten\n",
			    store->who, victim->volume->name,
			    store->units[victim->segment->unit]->handle.bdev);
}

/* A stripe that cannot be read is tried again block by block, to save what can be saved. */
static void collector_collect(struct victim *victim)
{
	u32 size = lpns_segment_blocks(&victim->store->space), offset, i;

	if (!read_summary(victim))
		lpns_contents_search(victim->contents, &victim->store->space);
	for (offset = 0; offset <= size; offset += LPNS_STRIPE_BLOCKS)
		if (!collector_move(victim, offset, LPNS_STRIPE_BLOCKS))
			for (i = 0; i < LPNS_STRIPE_BLOCKS; i++)
				victim->unreadable |= !collector_move(victim, offset + i, 1);
	if (victim->unreadable)
		give_up(victim);
}

static unsigned long bit_of(const struct lpns_collector *collector)
{
	return BIT(collector - collector->store->collectors);
}

/*
 * Chooses a victim and pins it, so that it is not reused if guests empty it first. Another
 * collector is then woken to look for one too.
 */
static bool collector_pick(struct lpns_collector *collector, struct victim *victim)
{
	struct lpns_store *store = collector->store;
	struct lpns_space *space = &store->space;
	u32 number;

	spin_lock(&store->lock);
	number = lpns_pick_victim(space);
	if (number != LPNS_NO_SEGMENT) {
		lpns_contents_init(&collector->victim, space, number);
		*victim = (struct victim){
			.store = store,
			.collector = collector,
			.contents = &collector->victim,
			.volume = collector->victim.volume,
			.segment = &space->segments[number],
		};
		atomic_inc(&victim->segment->pins);
		space->collecting |= BIT_ULL(victim->segment->unit);
		store->busy_collectors |= bit_of(collector);
		space->changed = true;
	}
	lpns_store_unlock(store);
	return number != LPNS_NO_SEGMENT;
}

static void let_go(const struct victim *victim)
{
	struct lpns_store *store = victim->store;

	spin_lock(&store->lock);
	store->space.collecting &= ~BIT_ULL(victim->segment->unit);
	lpns_credit_settle(&store->space, victim->segment->unit);
	store->busy_collectors &= ~bit_of(victim->collector);
	lpns_feed_hungry(&store->space);
	lpns_store_unlock(store);
	atomic_dec(&victim->segment->pins);
}

/*
 * A write waits for space, and no segment could be collected. Writes in flight, another collector
 * or a commit will usually change that, so the worker runs again shortly. If unreadable segments
 * hold all the space that could be won, the store is marked as exhausted, and waiting writes fail.
 */
static void retry_later(struct lpns_collector *collector)
{
	struct lpns_store *store = collector->store;
	const struct lpns_space *space = &store->space;

	spin_lock(&store->lock);
	WRITE_ONCE(store->exhausted, space->stuck && !space->dying && !space->collecting &&
		   space->free <= LPNS_COLLECTOR_RESERVE);
	spin_unlock(&store->lock);
	queue_delayed_work(lpns_wq, &collector->work, 1);
}

static void collector_work(struct work_struct *work)
{
	struct lpns_collector *collector = container_of(work, struct lpns_collector, work.work);
	struct lpns_store *store = collector->store;
	struct victim victim;
	u32 searched = 0;

	while (!must_stop(store)) {
		if (collector_pick(collector, &victim)) {
			WRITE_ONCE(store->exhausted, false);
			collector_collect(&victim);
			let_go(&victim);
			searched = 0;
		} else if (!READ_ONCE(store->space.nr_hungry)) {
			WRITE_ONCE(store->exhausted, false);
			break;
		} else if (searched < store->space.geo.segments) {
			searched += lpns_victim_sample(&store->space);
		} else {
			retry_later(collector);
			break;
		}
		cond_resched();
	}
	lpns_own_io_rest(store->client);
}

#define for_each_collector(each, store) \
	for ((each) = (store)->collectors; (each) < (store)->collectors + LPNS_MAX_COLLECTORS; \
	     (each)++)

/* Returns once the collectors have stopped and use no volume. */
void lpns_collector_pause(struct lpns_store *store)
{
	struct lpns_collector *collector;

	WRITE_ONCE(store->paused, true);
	wake_up_all(&store->progress);
	for_each_collector(collector, store)
		cancel_delayed_work_sync(&collector->work);
}

void lpns_collector_resume(struct lpns_store *store)
{
	WRITE_ONCE(store->paused, false);
	mod_delayed_work(lpns_wq, &store->collectors[0].work, 0);
}

/* The collectors start out paused. Call lpns_collector_exit() even if this fails. */
int lpns_collector_init(struct lpns_store *store)
{
	struct lpns_collector *collector;
	int err = 0;

	store->paused = true;
	for_each_collector(collector, store) {
		INIT_DELAYED_WORK(&collector->work, collector_work);
		collector->store = store;
		collector->buffer = vzalloc(LPNS_STRIPE_BYTES);
		err = collector->buffer ? err : -ENOMEM;
	}
	return err;
}

void lpns_collector_exit(struct lpns_store *store)
{
	struct lpns_collector *collector;

	for_each_collector(collector, store) {
		cancel_delayed_work_sync(&collector->work);
		vfree(collector->buffer);
	}
}
