// SPDX-License-Identifier: GPL-2.0
/*
 * After a backup's instant, a guard keeps each block as it is until the backup has read it. A write
 * to such a block waits here, ahead of the throttle, where it takes nothing from other tenants. The
 * backup reads the blocks of the waiting writes before any others.
 *
 * While one write waits, later ones to the same disk wait too, for the batch of reads that is in
 * progress. They would otherwise compete with those reads at the throttle, where a guest with a
 * large weight would starve its own write. All other I/O goes on.
 *
 * The guest comes first. If the backup stalls, or is far too slow, the guard lets all writes go and
 * the instant is lost.
 */
#include "private.h"

/* No write waits for longer than this for a backup that reads nothing, as when it is stopped. */
#define STALL_NS	NSEC_PER_SEC
/* No write waits for longer than this at all. Windows resets a controller after about 10 s. */
#define PATIENCE_NS	(5 * NSEC_PER_SEC)

/* A discard comes back to the guard for each further slice, so only its next slice counts. */
static struct lpns_range guard_range_of(const struct lpns_io *io)
{
	if (io->op == LPNS_IO_DISCARD)
		return (struct lpns_range){ io->ranges->sector,
					    io->job.left_bytes >> LPNS_SECTOR_SHIFT };
	return (struct lpns_range){ io->sector, io->bytes >> LPNS_SECTOR_SHIFT };
}

static bool guard_concerns(const struct lpns_blocks *set, const struct lpns_io *io)
{
	return io->backing == set->backing && !set->guard->lost &&
	       (lpns_io_writes(io) || (io->op == LPNS_IO_DISCARD && io->nr));
}

static bool guard_must_hold(const struct lpns_blocks *set, const struct lpns_io *io)
{
	return guard_concerns(set, io) && lpns_blocks_overlap(set, guard_range_of(io));
}

/*
 * A held I/O has the time at which it began to wait in @submitted_ns. The wait is taken out of its
 * latency: to meet the guest's target, the throttle would slow the very reads that it waits for.
 */
static void guard_release(struct lpns_blocks *set, struct lpns_io *io, u64 now_ns)
{
	u64 waited_ns = now_ns - min(io->submitted_ns, now_ns);

	set->guard->longest_ns = max(set->guard->longest_ns, waited_ns);
	io->rung_ns += waited_ns;
	list_move_tail(&io->node, &set->changes->released);
}

static void guard_release_unneeded(struct lpns_blocks *set, u64 now_ns)
{
	struct lpns_io *io, *next;

	list_for_each_entry_safe(io, next, &set->guard->held, node)
		if (!guard_must_hold(set, io))
			guard_release(set, io, now_ns);
}

static bool guard_is_overdue(struct lpns_guard *guard, u64 now_ns)
{
	const struct lpns_io *oldest = list_first_entry_or_null(&guard->held, struct lpns_io, node);

	return oldest && (now_ns > oldest->submitted_ns + PATIENCE_NS ||
			  now_ns > max(oldest->submitted_ns, guard->served_ns) + STALL_NS);
}

/*
 * Take the writes out of @fresh that have to wait, and put those in that have waited enough. Once
 * no guard is left, this tells the poller that it need not call again.
 */
void lpns_guards_hold(struct lpns_changes *changes, struct list_head *fresh, u64 now_ns)
{
	struct lpns_io *io, *next;
	struct lpns_blocks *set;
	bool guarded = false;

	spin_lock(&changes->lock);
	list_for_each_entry(set, &changes->tracked, node) {
		if (!set->guard)
			continue;
		guarded = true;
		set->guard->lost |= guard_is_overdue(set->guard, now_ns);
		if (set->guard->lost)
			guard_release_unneeded(set, now_ns);
		list_for_each_entry_safe(io, next, fresh, node) {
			if (list_empty(&set->guard->held) ? !guard_must_hold(set, io) :
							    !guard_concerns(set, io))
				continue;
			io->submitted_ns = now_ns;
			list_move_tail(&io->node, &set->guard->held);
		}
	}
	list_splice_init(&changes->released, fresh);
	if (!guarded)
		WRITE_ONCE(changes->path->guarded, NULL);
	spin_unlock(&changes->lock);
}

/* Put the cancelled writes into @fresh, from where the caller ends them. */
void lpns_guards_cancel(struct lpns_changes *changes, struct list_head *fresh)
{
	struct lpns_io *io, *next;
	struct lpns_blocks *set;

	spin_lock(&changes->lock);
	list_for_each_entry(set, &changes->tracked, node) {
		if (!set->guard)
			continue;
		list_for_each_entry_safe(io, next, &set->guard->held, node)
			if (io->cancelled)
				list_move_tail(&io->node, fresh);
	}
	list_splice_init(&changes->released, fresh);
	spin_unlock(&changes->lock);
}

bool lpns_guards_have_released(struct lpns_changes *changes)
{
	bool released;

	spin_lock(&changes->lock);
	released = !list_empty(&changes->released);
	spin_unlock(&changes->lock);
	return released;
}

/* Guard the tracked @set. The caller has the controller's lock, and the poller has no command. */
void lpns_guard_start(struct lpns_blocks *set, struct lpns_guard *guard)
{
	struct lpns_changes *changes = set->changes;

	*guard = (struct lpns_guard){};
	INIT_LIST_HEAD(&guard->held);
	spin_lock(&changes->lock);
	set->guard = guard;
	WRITE_ONCE(changes->path->guarded, changes);
	spin_unlock(&changes->lock);
}

/* Fill in the @ranges of up to @most waiting writes, with the oldest first. Returns how many. */
unsigned int lpns_guard_wanted(struct lpns_blocks *set, struct lpns_range *ranges,
			       unsigned int most)
{
	const struct lpns_io *io;
	unsigned int nr = 0;

	spin_lock(&set->changes->lock);
	list_for_each_entry(io, &set->guard->held, node) {
		if (nr == most)
			break;
		if (guard_must_hold(set, io))
			ranges[nr++] = guard_range_of(io);
	}
	spin_unlock(&set->changes->lock);
	return nr;
}

/*
 * Let the writes go whose blocks have been removed from @set. Returns whether every block that has
 * been read so far was as it had been at the instant.
 */
bool lpns_guard_serve(struct lpns_blocks *set)
{
	struct lpns_changes *changes = set->changes;
	u64 now_ns = ktime_get_ns();
	bool intact;

	spin_lock(&changes->lock);
	set->guard->served_ns = now_ns;
	guard_release_unneeded(set, now_ns);
	intact = !set->guard->lost;
	spin_unlock(&changes->lock);
	if (lpns_guards_have_released(changes))
		lpns_poller_wake(&changes->path->poller_view);
	return intact;
}

/* Let all writes go, and have them add to @set again. */
void lpns_guard_stop(struct lpns_blocks *set)
{
	spin_lock(&set->changes->lock);
	set->guard->lost = true;
	spin_unlock(&set->changes->lock);
	lpns_guard_serve(set);
	spin_lock(&set->changes->lock);
	set->guard = NULL;
	spin_unlock(&set->changes->lock);
}
