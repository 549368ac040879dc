// SPDX-License-Identifier: GPL-2.0
/*
 * The collector's worker picks a segment, the victim, and copies its valid blocks to new places a
 * stripe at a time. The emptied segment is freed after the next commit.
 *
 * Only the map says which blocks are valid. The victim's summary suggests where in the map to
 * look; if a crash has lost the summary, the whole map is searched. A move takes effect only if
 * the map still names the old place, so a guest's write always wins.
 */
#include <linux/vmalloc.h>

#include "../lpns.h"
#include "collector.h"
#include "journal.h"
#include "unit.h"

/* The segment that is being collected. */
struct victim {
	struct lpns_store *store;
	struct lpns_volume *volume;
	struct lpns_segment *segment;
	u32 start;			/* the place of its summary */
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
	return READ_ONCE(store->collector.paused) || READ_ONCE(store->error);
}

/*
 * Returns whether the pacer must let the collector go at once: because it has to stop, or because
 * a write waits for space. Such a write keeps its room in the throttle's window, and may fill the
 * window, so the collector could wait for ever. Any thread may call this.
 */
bool lpns_collector_must_hurry(const struct lpns_store *store)
{
	return must_stop(store) || READ_ONCE(store->space.nr_hungry);
}

static int read_blocks(struct lpns_store *store, u32 place, u32 count)
{
	struct lpns_spot spot = lpns_place_spot(&store->space, place);
	struct lpns_pacer *pacer = store->collector.pacer;
	int err;

	pacer->begin(pacer, store, count * LPNS_BLOCK_BYTES, false);
	err = lpns_device_io(store->units[spot.unit], REQ_OP_READ, spot.block, count,
			     store->collector.buffer);
	pacer->end(pacer);
	return err;
}

static bool is_valid(const struct victim *victim, u32 offset)
{
	u32 block = victim->store->collector.blocks[offset];

	return block < lpns_offered_blocks(victim->volume) &&
	       lpns_map_get(&victim->volume->map, block) == victim->start + offset;
}

/*
 * Fills the collector's table of blocks from the victim's summary. Returns false if the summary is
 * unreadable, or does not account for every valid block.
 */
static bool read_summary(const struct victim *victim)
{
	struct lpns_store *store = victim->store;
	const struct lpns_disk_table *summary = store->collector.buffer;
	u32 size = lpns_segment_blocks(&store->space), found = 0, offset;
	bool whole;

	if (read_blocks(store, victim->start, 1) ||
	    !lpns_is_sealed(&store->space.geo, summary, LPNS_KIND_SUMMARY))
		return false;
	for (offset = 1; offset <= size; offset++)
		store->collector.blocks[offset] = le32_to_cpu(summary->entries[offset - 1]);

	spin_lock(&store->lock);
	for (offset = 1; offset <= size; offset++)
		found += is_valid(victim, offset);
	whole = found == victim->segment->valid;
	spin_unlock(&store->lock);
	return whole;
}

/* Fills the collector's table of blocks from the volume's map, which is slow but always right. */
static void search_map(const struct victim *victim)
{
	u32 blocks = lpns_offered_blocks(victim->volume), block;
	struct lpns_store *store = victim->store;

	for (block = 0; block < blocks; block++) {
		u32 place = lpns_map_get(&victim->volume->map, block);

		if (place && place - victim->start <= lpns_segment_blocks(&store->space))
			store->collector.blocks[place - victim->start] = block;
		if (!(block % LPNS_MAP_PAGE_ENTRIES))
			cond_resched();
	}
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
	struct lpns_pacer *pacer = store->collector.pacer;

	wait_event_idle(store->progress, try_place(victim, batch) || must_stop(store));
	if (!batch->nr_placed)
		return;
	pacer->begin(pacer, store, batch->nr_placed * LPNS_BLOCK_BYTES, true);
	lpns_store_scatter(store, batch->new_places, batch->nr_placed, store->collector.buffer);
	pacer->end(pacer);
	wait_event_idle(store->progress, try_land(victim, batch));
}

/* Moves the valid blocks among @count places of the victim. Returns false if the read fails. */
static bool move(const struct victim *victim, u32 offset, u32 count)
{
	struct lpns_collector *collector = &victim->store->collector;
	struct batch batch = {};
	u32 i;

	for (; count; count--, offset++) {
		if (!offset || !is_valid(victim, offset))
			continue;
		batch.blocks[batch.nr] = collector->blocks[offset];
		batch.places[batch.nr++] = victim->start + offset;
	}
	if (!batch.nr || must_stop(victim->store))
		return true;
	if (read_blocks(victim->store, batch.places[0],
			batch.places[batch.nr - 1] - batch.places[0] + 1))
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
static void collect(struct victim *victim)
{
	u32 size = lpns_segment_blocks(&victim->store->space), offset, i;

	if (!read_summary(victim))
		search_map(victim);
	for (offset = 0; offset <= size; offset += LPNS_STRIPE_BLOCKS)
		if (!move(victim, offset, LPNS_STRIPE_BLOCKS))
			for (i = 0; i < LPNS_STRIPE_BLOCKS; i++)
				victim->unreadable |= !move(victim, offset + i, 1);
	if (victim->unreadable)
		give_up(victim);
}

/* Chooses a victim and pins it, so that it is not reused if guests empty it first. */
static bool pick(struct lpns_store *store, struct victim *victim)
{
	struct lpns_space *space = &store->space;
	u32 number;

	spin_lock(&store->lock);
	number = lpns_pick_victim(space);
	if (number != LPNS_NO_SEGMENT) {
		*victim = (struct victim){
			.store = store,
			.volume = space->volumes[space->segments[number].volume],
			.segment = &space->segments[number],
			.start = number << space->geo.segment_shift,
		};
		atomic_inc(&victim->segment->pins);
	}
	lpns_store_unlock(store);
	return number != LPNS_NO_SEGMENT;
}

/*
 * A write waits for space, and no segment could be collected. Writes in flight or a commit will
 * usually change that, so the worker runs again shortly. If unreadable segments hold all the space
 * that could be won, the collector is marked as exhausted, and waiting writes fail.
 */
static void retry_later(struct lpns_store *store)
{
	const struct lpns_space *space = &store->space;

	spin_lock(&store->lock);
	WRITE_ONCE(store->collector.exhausted,
		   space->stuck && !space->dying && space->free <= LPNS_COLLECTOR_RESERVE);
	spin_unlock(&store->lock);
	queue_delayed_work(lpns_wq, &store->collector.work, 1);
}

static void collector_work(struct work_struct *work)
{
	struct lpns_store *store = container_of(work, struct lpns_store, collector.work.work);
	struct victim victim;
	u32 searched = 0;

	while (!must_stop(store)) {
		if (pick(store, &victim)) {
			WRITE_ONCE(store->collector.exhausted, false);
			collect(&victim);
			atomic_dec(&victim.segment->pins);
			searched = 0;
		} else if (!READ_ONCE(store->space.nr_hungry)) {
			WRITE_ONCE(store->collector.exhausted, false);
			break;
		} else if (searched < store->space.geo.segments) {
			searched += lpns_victim_sample(&store->space);
		} else {
			retry_later(store);
			break;
		}
		cond_resched();
	}
	store->collector.pacer->rest(store->collector.pacer);
}

/* Returns once the worker has stopped and uses no volume. */
void lpns_collector_pause(struct lpns_store *store)
{
	WRITE_ONCE(store->collector.paused, true);
	wake_up_all(&store->progress);
	cancel_delayed_work_sync(&store->collector.work);
}

void lpns_collector_resume(struct lpns_store *store)
{
	WRITE_ONCE(store->collector.paused, false);
	mod_delayed_work(lpns_wq, &store->collector.work, 0);
}

/* The collector starts out paused. Call lpns_collector_exit() even if this fails. */
int lpns_collector_init(struct lpns_collector *collector, struct lpns_pacer *pacer)
{
	INIT_DELAYED_WORK(&collector->work, collector_work);
	collector->pacer = pacer;
	collector->paused = true;
	collector->buffer = vzalloc(LPNS_STRIPE_BYTES);
	return collector->buffer ? 0 : -ENOMEM;
}

void lpns_collector_exit(struct lpns_collector *collector)
{
	cancel_delayed_work_sync(&collector->work);
	vfree(collector->buffer);
}
