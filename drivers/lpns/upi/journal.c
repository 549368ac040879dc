// SPDX-License-Identifier: GPL-2.0
/*
 * The journal makes changes to the maps durable. Its worker also writes the summaries of full
 * segments, runs checkpoints, and frees empty segments.
 *
 * Data never overwrites data that a durable map names. A write's record is made when the write has
 * ended, and a commit is
 *
 *	flush the data -> write the records -> flush the records
 *
 * so whatever survives of the journal after a power cut names only data that survived too. A
 * segment is reused only after the commit that says it is empty.
 *
 * The journal is a ring. A checkpoint, which copies the maps so that older records are not needed
 * any more, begins when the ring is half full. Commits go on between the checkpoint's steps.
 */
#include <linux/vmalloc.h>

#include "../lpns.h"
#include "checkpoint.h"
#include "journal.h"
#include "unit.h"

/*
 * Ordinary commits stop short of the end of the ring by this much. That leaves room for the commit
 * that ends the running checkpoint, and for the two that begin and end the next.
 */
#define KEPT_BLOCKS	(4 * LPNS_COMMIT_BLOCKS)

static struct lpns_disk_record *record_at(const struct lpns_journal *journal, u32 index)
{
	return &journal->filling[index / LPNS_BLOCK_RECORDS].records[index % LPNS_BLOCK_RECORDS];
}

bool lpns_journal_has_room(const struct lpns_journal *journal, u32 records)
{
	return journal->nr_records + records <= LPNS_COMMIT_RECORDS;
}

/*
 * Lengthens the record @last if the new blocks and places follow its own. Returns whether it did.
 */
static bool extend(struct lpns_disk_record *last, u32 id, u32 block, u32 place, u32 count)
{
	u32 had = le32_to_cpu(last->count);

	if (le32_to_cpu(last->volume) != id || le32_to_cpu(last->block) + had != block || !place ||
	    !last->place || le32_to_cpu(last->place) + had != place)
		return false;
	le32_add_cpu(&last->count, count);
	return true;
}

/*
 * Records that @count blocks of @volume from @block on are now at consecutive places from @place
 * on, or are unmapped if @place is 0. The caller has checked lpns_journal_has_room().
 */
void lpns_journal_record(struct lpns_store *store, const struct lpns_volume *volume, u32 block,
			 u32 place, u32 count)
{
	struct lpns_journal *journal = &store->journal;

	lockdep_assert_held(&store->lock);

	if (journal->nr_records &&
	    extend(record_at(journal, journal->nr_records - 1), volume->id, block, place, count))
		return;
	*record_at(journal, journal->nr_records++) = (struct lpns_disk_record){
		.volume = cpu_to_le32(volume->id),
		.block = cpu_to_le32(block),
		.place = cpu_to_le32(place),
		.count = cpu_to_le32(count),
	};
	if (place)
		journal->touched |= BIT_ULL(lpns_segment_at(&store->space, place)->unit);
	if (journal->nr_records == LPNS_COMMIT_RECORDS / 2)
		lpns_journal_want_commit(store);
}

/*
 * Asks for a commit if there is anything to commit; lpns_store_unlock() then wakes the worker. All
 * that has been recorded so far is durable once the journal's commits.done reaches the result.
 */
u64 lpns_journal_want_commit(struct lpns_store *store)
{
	struct lpns_journal *journal = &store->journal;

	lockdep_assert_held(&store->lock);

	if (!journal->nr_records && store->space.first_dying == LPNS_NO_SEGMENT)
		return journal->commits.begun;
	store->space.changed |= !journal->commits.wanted;
	journal->commits.wanted = true;
	return journal->commits.begun + 1;
}

/* Writes and flushes the records in @journal->writing. With no records, writes one empty block. */
static int write_records(struct lpns_store *store, u32 nr_records)
{
	u32 nr = DIV_ROUND_UP(nr_records, LPNS_BLOCK_RECORDS) ?: 1, count, i;
	const struct lpns_geometry *geo = &store->space.geo;
	struct lpns_journal *journal = &store->journal;
	u64 units = 0;
	int err = 0;

	for (i = 0; i < nr; i++, nr_records -= count) {
		count = min_t(u32, nr_records, LPNS_BLOCK_RECORDS);
		journal->writing[i].durable = cpu_to_le64(journal->sequence);
		journal->writing[i].nr_records = cpu_to_le32(count);
		lpns_seal(geo, &journal->writing[i], LPNS_KIND_JOURNAL, journal->sequence + i);
	}
	for (i = 0; i < nr && !err; i += count) {
		struct lpns_spot spot = lpns_journal_spot(geo, journal->sequence + i);

		count = min(nr - i, LPNS_STRIPE_BLOCKS - spot.block % LPNS_STRIPE_BLOCKS);
		err = lpns_store_write(store, spot, count, &journal->writing[i]);
		units |= BIT_ULL(spot.unit);
	}
	memset(journal->writing, 0, nr * sizeof(*journal->writing));
	journal->sequence += nr;
	return err ?: lpns_store_flush(store, units);
}

/*
 * Frees the chain of durably empty segments that starts at @number. Pinned ones are kept for
 * later.
 */
static void retire(struct lpns_store *store, u32 number)
{
	while (number != LPNS_NO_SEGMENT) {
		struct lpns_segment *segment = &store->space.segments[number];
		u32 next = segment->next;

		/* Order the changes to the maps before the test; pairs with lpns_pin(). */
		smp_mb();
		if (atomic_read(&segment->pins)) {
			segment->next = store->journal.retired;
			store->journal.retired = number;
		} else {
			spin_lock(&store->lock);
			lpns_segment_free(&store->space, number);
			lpns_store_unlock(store);
		}
		number = next;
		cond_resched();
	}
}

/* Makes all records so far durable, and then frees the segments that they emptied. */
static int commit(struct lpns_store *store)
{
	struct lpns_journal *journal = &store->journal;
	struct lpns_volume *volume;
	u32 nr_records, dying;
	u64 touched;
	int err = 0;

	spin_lock(&store->lock);
	swap(journal->filling, journal->writing);
	nr_records = journal->nr_records;
	touched = journal->touched;
	dying = lpns_take_dying(&store->space);
	journal->nr_records = 0;
	journal->touched = 0;
	journal->commits.wanted = false;
	journal->commits.begun++;
	lpns_for_each_volume(volume, &store->space)
		volume->unlisted = volume->hidden;
	spin_unlock(&store->lock);

	if (nr_records)
		err = lpns_store_flush(store, touched) ?: write_records(store, nr_records);
	if (err)
		return err;
	WRITE_ONCE(journal->commits.done, journal->commits.begun);
	retire(store, dying);
	return 0;
}

/* A summary only saves the collector a search of the map, so it needs no flush. */
static void write_summary(struct lpns_store *store, struct lpns_head *head)
{
	const struct lpns_geometry *geo = &store->space.geo;
	struct lpns_disk_table *summary = store->journal.scratch;
	u32 i;

	memset(summary, 0, sizeof(*summary));
	for (i = 0; i < head->used; i++)
		summary->entries[i] = cpu_to_le32(head->blocks[i]);
	lpns_seal(geo, summary, LPNS_KIND_SUMMARY, head->segment);
	lpns_store_write(store, lpns_place_spot(&store->space, head->segment << geo->segment_shift),
			 1, summary);
}

/*
 * Writes the summaries of the heads that are closing now, but of none that close meanwhile, since
 * a commit may be waiting. Returns false if there were none.
 */
static bool write_summaries(struct lpns_store *store)
{
	struct lpns_head *head, *next;
	LIST_HEAD(heads);

	spin_lock(&store->lock);
	list_splice_init(&store->space.closing, &heads);
	spin_unlock(&store->lock);
	if (list_empty(&heads))
		return false;

	list_for_each_entry_safe(head, next, &heads, node) {
		write_summary(store, head);
		spin_lock(&store->lock);
		lpns_head_closed(&store->space, head);
		lpns_store_unlock(store);
	}
	return true;
}

/*
 * Commits if that is due, and takes one step of a checkpoint if one is due or running. Returns
 * false if there was nothing to do, or if the commit that was due has failed.
 */
static bool advance(struct lpns_store *store)
{
	u32 ring = lpns_area_blocks(&store->space.geo);
	struct lpns_journal *journal = &store->journal;
	u64 used = journal->sequence - journal->checkpoint.journal_start;
	bool begin, commit_due;

	spin_lock(&store->lock);
	begin = !journal->checkpoint.running && (journal->checkpoints.wanted || used >= ring / 2);
	if (begin) {
		journal->checkpoints.wanted = false;
		journal->checkpoints.begun++;
	}
	commit_due = journal->commits.wanted || lpns_dying_are_needed(&store->space);
	spin_unlock(&store->lock);

	if ((begin || (commit_due && used + KEPT_BLOCKS <= ring)) && commit(store))
		return false;
	if (begin)
		lpns_checkpoint_begin(store);
	else if (!journal->checkpoint.running)
		return commit_due;
	else if (!lpns_checkpoint_step(store) && !commit(store) && !lpns_checkpoint_end(store))
		WRITE_ONCE(journal->checkpoints.done, journal->checkpoints.begun);
	return true;
}

static void journal_work(struct work_struct *work)
{
	struct lpns_store *store = container_of(work, struct lpns_store, journal.work.work);
	struct lpns_journal *journal = &store->journal;
	bool more = true;

	while (more && !READ_ONCE(store->error)) {
		u32 retired = journal->retired;

		journal->retired = LPNS_NO_SEGMENT;
		retire(store, retired);
		more = write_summaries(store);
		more |= advance(store);
		wake_up_all(&store->progress);
		cond_resched();
	}
	if (journal->retired != LPNS_NO_SEGMENT && !READ_ONCE(store->error))
		queue_delayed_work(lpns_wq, &journal->work, 1);
}

/*
 * Waits until a checkpoint that began after this call is on every unit. Returns -EIO if the store
 * fails first.
 */
int lpns_journal_checkpoint(struct lpns_store *store)
{
	struct lpns_rounds *checkpoints = &store->journal.checkpoints;
	u64 round;

	spin_lock(&store->lock);
	checkpoints->wanted = true;
	round = checkpoints->begun + 1;
	store->space.changed = true;
	lpns_store_unlock(store);

	wait_event_idle(store->progress,
			READ_ONCE(checkpoints->done) >= round || READ_ONCE(store->error));
	if (READ_ONCE(checkpoints->done) >= round)
		return 0;
	/* The caller may free a volume that the worker was writing out. */
	flush_delayed_work(&store->journal.work);
	return -EIO;
}

/*
 * Takes over from @loader, and writes a first checkpoint.
 *
 * The sequence numbers go on a whole ring further, so that no block of an interrupted commit can
 * ever seem to follow a new block. The flush is for what the loader read: after a crash of the
 * host alone, some of that may be only in the SSD's cache.
 */
int lpns_journal_start(struct lpns_store *store, const struct lpns_loader *loader)
{
	struct lpns_journal *journal = &store->journal;

	journal->sequence = loader->journal_start + lpns_area_blocks(&store->space.geo);
	journal->checkpoint.generation = loader->generation;
	journal->checkpoint.settled = loader->settled;
	journal->checkpoint.journal_start = journal->sequence;
	return lpns_store_flush(store, lpns_all_units(store->nr_devices)) ?:
	       lpns_journal_checkpoint(store);
}

/*
 * Closes the open segments and commits. The pollers and the other workers must have stopped. A
 * final empty block states that the last commit was durable, so that the loader does not mistake
 * damage to that commit for a crash.
 */
void lpns_journal_stop(struct lpns_store *store)
{
	struct lpns_volume *volume;

	spin_lock(&store->lock);
	lpns_for_each_volume(volume, &store->space)
		lpns_close_heads(&store->space, volume, U64_MAX);
	lpns_journal_want_commit(store);
	lpns_store_unlock(store);
	while (flush_delayed_work(&store->journal.work))
		cond_resched();
	if (!store->error)
		write_records(store, 0);
}

/* Call lpns_journal_exit() even if this fails. */
int lpns_journal_init(struct lpns_journal *journal)
{
	INIT_DELAYED_WORK(&journal->work, journal_work);
	journal->retired = LPNS_NO_SEGMENT;
	journal->filling = vzalloc(LPNS_COMMIT_BLOCKS * LPNS_BLOCK_BYTES);
	journal->writing = vzalloc(LPNS_COMMIT_BLOCKS * LPNS_BLOCK_BYTES);
	journal->scratch = vzalloc(LPNS_STRIPE_BYTES);
	return journal->filling && journal->writing && journal->scratch ? 0 : -ENOMEM;
}

void lpns_journal_exit(struct lpns_journal *journal)
{
	cancel_delayed_work_sync(&journal->work);
	vfree(journal->filling);
	vfree(journal->writing);
	vfree(journal->scratch);
}
