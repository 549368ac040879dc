// SPDX-License-Identifier: GPL-2.0
/*
 * The journal makes changes to the maps durable. Its worker also writes the summaries of full
 * segments, runs checkpoints, and frees empty segments.
 *
 * A commit cannot wait for the throttle, because the flush that asked for it holds room in the
 * window. So commits and summaries are charged afterwards. A checkpoint begins when the rings are
 * half full, and does wait, for as long as it is ahead of their filling. Commits go on between its
 * steps.
 */
#include <linux/vmalloc.h>

#include "../lpns.h"
#include "metadata.h"
#include "store.h"

/* A checkpoint begins when the rings are this full, and should end before they are that full. */
#define BEGIN_PERCENT	LPNS_CHECKPOINT_PERCENT
#define END_PERCENT	85

bool lpns_journal_has_room(const struct lpns_journal *journal, u32 records)
{
	return !journal->closed && journal->filling.nr + records <= LPNS_COMMIT_RECORDS;
}

/*
 * Records that @count blocks of @volume from @block on are now at consecutive places from @place
 * on, or are unmapped if @place is 0. The caller has checked lpns_journal_has_room().
 */
void lpns_journal_record(struct lpns_store *store, const struct lpns_volume *volume, u32 block,
			 u32 place, u32 count)
{
	lockdep_assert_held(&store->lock);

	lpns_records_add(&store->journal.filling, &store->space, volume, block, place, count);
	if (store->journal.filling.nr == LPNS_COMMIT_RECORDS / 2)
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

	if (!journal->filling.nr && store->space.first_dying == LPNS_NO_SEGMENT)
		return journal->commits.begun;
	store->space.changed |= !journal->commits.wanted;
	journal->commits.wanted = true;
	return journal->commits.begun + 1;
}

static struct lpns_store *store_of(struct lpns_metadata *metadata)
{
	return container_of(metadata, struct lpns_store, journal.metadata);
}

static int write_metadata(struct lpns_metadata *metadata, struct lpns_spot spot, u32 count,
			  void *buffer)
{
	struct lpns_store *store = store_of(metadata);
	int err = lpns_store_write(store, spot, count, buffer);

	if (err && !READ_ONCE(store->error))
		pr_warn_ratelimited("%s: cannot write UPI's metadata at block %u of %pg; the device may be failing\n",
				    store->who, spot.block, store->units[spot.unit]->handle.bdev);
	return err;
}

static int flush_metadata(struct lpns_metadata *metadata, u64 units)
{
	return lpns_store_flush(store_of(metadata), units);
}

/* Makes the store read-only if @err says that no copy of some metadata could be written. */
static int journal_check(struct lpns_store *store, int err)
{
	if (err)
		lpns_store_fail(store, "a write of metadata", err);
	return err;
}

/*
 * Frees the chain of durably empty segments that starts at @number. Pinned ones are kept for
 * later.
 */
static void journal_retire(struct lpns_store *store, u32 number)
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
			lpns_discard_and_free(store, number);
			lpns_store_unlock(store);
		}
		number = next;
		cond_resched();
	}
}

static void close_if_full(struct lpns_store *store)
{
	bool full = lpns_rings_are_full(&store->journal.metadata);

	spin_lock(&store->lock);
	store->journal.closed = full;
	spin_unlock(&store->lock);
}

/* Makes all records so far durable, and then frees the segments that they emptied. */
static int journal_commit(struct lpns_store *store)
{
	struct lpns_journal *journal = &store->journal;
	struct lpns_volume *volume;
	u32 dying;
	int err = 0;

	spin_lock(&store->lock);
	swap(journal->filling, journal->writing);
	dying = lpns_take_dying(&store->space);
	journal->avoid = lpns_latency_units(&store->space);
	journal->commits.wanted = false;
	journal->commits.begun++;
	lpns_for_each_volume(volume, &store->space)
		volume->unlisted = volume->hidden;
	spin_unlock(&store->lock);

	if (journal->writing.nr) {
		journal->debt_blocks += 2 * DIV_ROUND_UP(journal->writing.nr, LPNS_BLOCK_RECORDS);
		err = lpns_records_commit(&journal->writing, &journal->metadata, &store->space,
					  journal->avoid);
	}
	if (journal_check(store, err))
		return err;
	close_if_full(store);
	WRITE_ONCE(journal->commits.done, journal->commits.begun);
	journal_retire(store, dying);
	return 0;
}

/* A summary only saves the collector a search of the map, so it needs no flush, and may fail. */
static void write_summary(struct lpns_store *store, struct lpns_head *head)
{
	struct lpns_space *space = &store->space;
	struct lpns_journal *journal = &store->journal;

	lpns_summary_make(space, head, journal->summary);
	write_metadata(&journal->metadata,
		       lpns_place_spot(space, head->segment << space->geo.segment_shift), 1,
		       journal->summary);
	journal->debt_blocks++;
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

/* Has the throttle admit, in stripes, as much as was written without asking it. */
static void pay_debt(struct lpns_store *store)
{
	struct lpns_journal *journal = &store->journal;
	struct lpns_own_io *client = store->client;

	/* A debt is forgiven beyond this, since the SSD has long done that work. */
	journal->debt_blocks = min(journal->debt_blocks, 4U * LPNS_STRIPE_BLOCKS);
	while (journal->debt.asked ? lpns_own_io_poll(client, &journal->debt) :
				     journal->debt_blocks) {
		u32 blocks = min_t(u32, journal->debt_blocks, LPNS_STRIPE_BLOCKS);

		lpns_own_io_end(client, &journal->debt);
		if (blocks)
			lpns_own_io_ask(client, &journal->debt, LPNS_JOB_WRITE,
					blocks * LPNS_BLOCK_BYTES);
		journal->debt_blocks -= blocks;
	}
}

/* Returns whether the checkpoint must go on without the throttle, or writers would have to wait. */
static bool is_behind(struct lpns_store *store)
{
	const struct lpns_journal *journal = &store->journal;
	const struct lpns_checkpoint *cp = &journal->metadata.checkpoint;
	u64 used = lpns_rings_used_percent(&journal->metadata, journal->avoid);

	if (READ_ONCE(store->stopping) || used >= END_PERCENT)
		return true;
	return used > BEGIN_PERCENT &&
	       (used - BEGIN_PERCENT) * cp->total > (u64)(END_PERCENT - BEGIN_PERCENT) * cp->looked;
}

/* Takes the next step of the running checkpoint. Returns false if that waits for the throttle. */
static bool checkpoint_step(struct lpns_store *store)
{
	struct lpns_journal *journal = &store->journal;
	struct lpns_metadata *metadata = &journal->metadata;
	u32 blocks = lpns_checkpoint_next_write(metadata);
	struct lpns_own_io *client = store->client;

	if (blocks) {
		if (!journal->transfer.asked)
			lpns_own_io_ask(client, &journal->transfer, LPNS_JOB_WRITE,
					blocks * LPNS_BLOCK_BYTES);
		if (journal->awaited) {
			lpns_own_io_end(client, &journal->debt);
			lpns_own_io_waive(client, &journal->transfer);
		}
		if (!lpns_own_io_poll(client, &journal->transfer) && !is_behind(store))
			return false;
		journal_check(store, lpns_checkpoint_write(metadata));
		lpns_own_io_end(client, &journal->transfer);
	} else if (!lpns_checkpoint_is_copied(metadata)) {
		if (!journal_check(store, lpns_checkpoint_copy(metadata)))
			journal_commit(store);
	} else if (!journal_check(store, lpns_checkpoint_end(metadata))) {
		close_if_full(store);
		WRITE_ONCE(journal->checkpoints.done, journal->checkpoints.begun);
	}
	return true;
}

/*
 * Commits if that is due, and takes one step of a checkpoint if one is due or running. Returns
 * false if nothing could be done.
 */
static bool journal_advance(struct lpns_store *store)
{
	struct lpns_journal *journal = &store->journal;
	struct lpns_metadata *metadata = &journal->metadata;
	u32 used = lpns_rings_used_percent(metadata, journal->avoid);
	bool begin, commit_due;

	spin_lock(&store->lock);
	begin = !metadata->checkpoint.running &&
		(journal->checkpoints.wanted || used >= BEGIN_PERCENT);
	journal->awaited = (journal->awaited && !begin) || journal->checkpoints.wanted;
	if (begin) {
		journal->checkpoints.wanted = false;
		journal->checkpoints.begun++;
	}
	commit_due = journal->commits.wanted || lpns_dying_are_needed(&store->space);
	spin_unlock(&store->lock);

	if ((begin || commit_due) && journal_commit(store))
		return false;
	if (begin) {
		spin_lock(&store->lock);
		lpns_checkpoint_begin(metadata, &store->space);
		spin_unlock(&store->lock);
		/* A volume that is being removed may have heads to close first. */
		return true;
	}
	return (metadata->checkpoint.running && checkpoint_step(store)) || commit_due;
}

static void leave_throttle(struct lpns_store *store)
{
	lpns_own_io_end(store->client, &store->journal.transfer);
	lpns_own_io_end(store->client, &store->journal.debt);
	lpns_own_io_rest(store->client);
}

static void journal_work(struct work_struct *work)
{
	struct lpns_store *store = container_of(work, struct lpns_store, journal.work.work);
	struct lpns_journal *journal = &store->journal;
	bool more = true;

	while (more && !READ_ONCE(store->error)) {
		u32 retired = journal->retired;

		journal->retired = LPNS_NO_SEGMENT;
		journal_retire(store, retired);
		more = write_summaries(store);
		more |= journal_advance(store);
		pay_debt(store);
		wake_up_all(&store->progress);
		cond_resched();
	}
	if (!READ_ONCE(store->error) &&
	    (journal->retired != LPNS_NO_SEGMENT || journal->transfer.asked ||
	     (journal->debt.asked && !READ_ONCE(store->stopping))))
		queue_delayed_work(lpns_wq, &journal->work, 1);
	else
		leave_throttle(store);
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

/* Takes over the units that have been loaded. No worker may be running yet. */
int lpns_journal_start(struct lpns_store *store)
{
	return journal_check(store,
			     lpns_metadata_take_over(&store->journal.metadata, &store->space));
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
	do {
		flush_work(&store->discarder.work);
	} while (flush_delayed_work(&store->journal.work));
	if (!READ_ONCE(store->error))
		journal_check(store,
			      lpns_records_commit(&store->journal.writing, &store->journal.metadata,
						  &store->space, 0));
}

/* Call lpns_journal_exit() even if this fails. */
int lpns_journal_init(struct lpns_journal *journal)
{
	struct lpns_metadata *metadata = &journal->metadata;

	INIT_DELAYED_WORK(&journal->work, journal_work);
	journal->transfer.work = &journal->work;
	journal->debt.work = &journal->work;
	journal->retired = LPNS_NO_SEGMENT;
	journal->filling.blocks = vzalloc(LPNS_COMMIT_BLOCKS * LPNS_BLOCK_BYTES);
	journal->writing.blocks = vzalloc(LPNS_COMMIT_BLOCKS * LPNS_BLOCK_BYTES);
	journal->summary = vzalloc(LPNS_BLOCK_BYTES);
	metadata->write = write_metadata;
	metadata->flush = flush_metadata;
	metadata->header = vzalloc(LPNS_STRIPE_BYTES);
	metadata->checkpoint.batch = vzalloc(LPNS_BATCH_BLOCKS * LPNS_BLOCK_BYTES);
	return journal->filling.blocks && journal->writing.blocks && journal->summary &&
	       metadata->header && metadata->checkpoint.batch ? 0 : -ENOMEM;
}

void lpns_journal_exit(struct lpns_store *store)
{
	struct lpns_journal *journal = &store->journal;

	cancel_delayed_work_sync(&journal->work);
	leave_throttle(store);
	/* The throttle queues the worker for a transfer that it admits at the last moment. */
	cancel_delayed_work_sync(&journal->work);
	vfree(journal->filling.blocks);
	vfree(journal->writing.blocks);
	vfree(journal->summary);
	vfree(journal->metadata.header);
	vfree(journal->metadata.checkpoint.batch);
}
