// SPDX-License-Identifier: GPL-2.0
/*
 * A backup hands the user the blocks of a namespace, some of them several times, so that the latest
 * of each make up the disk as it was at one instant.
 *
 *	COPYING -> DUE -> GUARDING -> DONE
 *	   ^                 |
 *	   +-----------------+
 *
 * COPYING   The backup goes through the unsent blocks in passes, as a migration does. The guest is
 *           not held up, and what it writes is unsent again.
 * DUE       Little is left, or a pass has failed to halve it. Either ends the passes, so together
 *           they read at most twice what the first one had to, however fast the guest writes.
 * GUARDING  The guest's commands in the SSD have been waited for, and that was the instant. The
 *           rest is read now. A write to one of those blocks waits for its read; see guard.c.
 *           If the guard has had to let such a write go, the backup returns to COPYING.
 */
#include <linux/sched/signal.h>
#include <linux/slab.h>
#include <linux/uaccess.h>

#include "lease.h"

#define BLOCK_BYTES	LPNS_BACKUP_BLOCK_BYTES

/* So many blocks fit one request with room to spare. No write then waits for the user's process. */
#define LAST_BLOCKS	(LPNS_BACKUP_EXTENTS / 2UL)
#define MAX_ZERO_BLOCKS	(LPNS_MAX_ZERO_BYTES / BLOCK_BYTES)
#define READ_BLOCKS	8U
#define MAX_WANTED	32U
#define MAX_LOSSES	5

/*
 * A guest's start waits for the batch that is in progress, and so does a guarded write. So batches
 * shrink if the throttle makes them take longer than this.
 */
#define COPYING_BATCH_NS	(50 * NSEC_PER_MSEC)
#define GUARDING_BATCH_NS	(10 * NSEC_PER_MSEC)
/* A request returns after this long, so that the user can show how far it has got. */
#define REQUEST_NS		(200 * NSEC_PER_MSEC)

enum backup_state { BACKUP_COPYING, BACKUP_DUE, BACKUP_GUARDING, BACKUP_DONE };

/**
 * struct lpns_backup - how far a backup has got
 * @state: see above
 * @unsent: the blocks of which the user does not have the right data yet
 * @guard: the writes that wait, while the state is GUARDING
 * @delta: what has been written since the instant; NULL once the namespace has it
 * @base: the backup whose image the user has started from
 * @owner: whose data was on a profile's disk at the start
 * @forgettings: the namespace's count of that name at the start
 * @handovers: the migration's count of that name for the namespace, at the start
 * @block: where the search for unsent blocks goes on
 * @pass_blocks: how many blocks were unsent when this pass began
 * @reads: how many reads the next batch may take
 * @losses: how many instants have been lost
 * @instant_ns: the time of the instant, since the epoch
 * @pause_ns: the longest time for which the guest's commands have waited
 * @wanted: the ranges of the oldest writes that wait
 */
struct lpns_backup {
	enum backup_state state;
	struct lpns_blocks unsent;
	struct lpns_guard guard;
	struct lpns_delta *delta;
	uuid_t base;
	uuid_t owner;
	u64 forgettings;
	u64 handovers;
	unsigned long block;
	unsigned long pass_blocks;
	unsigned int reads;
	unsigned int losses;
	u64 instant_ns;
	u64 pause_ns;
	struct lpns_range wanted[MAX_WANTED];
};

/**
 * struct backup_batch - the reads in &lpns_lease.copies
 * @nr: how many there are
 * @most: how many there may be
 * @blocks: how many blocks of &lpns_lease.data they take
 * @room: how many they may take
 */
struct backup_batch {
	unsigned int nr;
	unsigned int most;
	unsigned int blocks;
	unsigned int room;
};

static bool backup_batch_is_full(const struct backup_batch *batch)
{
	return batch->nr == batch->most || batch->blocks == batch->room;
}

/*
 * Add a read of the next unsent blocks from @block up to @end, and move @block past them. If they
 * are known to be zero, the read gets no data. Returns false if there are none.
 *
 * Guarded blocks stay in the set until they have been read, since that is what protects them.
 */
static bool backup_plan_read(struct lpns_lease *lease, struct backup_batch *batch,
			     unsigned long *block, unsigned long end)
{
	struct lpns_blocks *unsent = &lease->backup->unsent;
	unsigned long found = lpns_blocks_find(unsent, block, end, MAX_ZERO_BLOCKS), used;
	bool guarded = lease->backup->state == BACKUP_GUARDING;
	struct lpns_copy *copy = &lease->copies[batch->nr];

	if (!found)
		return false;
	if (!guarded)
		lpns_blocks_remove(unsent, *block, found);
	*copy = (struct lpns_copy){ lease->nsid, LPNS_IO_READ, *block * BLOCK_BYTES };
	copy->bytes = min_t(u64, found * BLOCK_BYTES, lease->bytes - copy->offset);
	used = lpns_unmapped_bytes(&lease->ns->backing, copy->offset, copy->bytes) / BLOCK_BYTES;
	if (!used) {
		used = min_t(unsigned long, found, batch->room - batch->blocks);
		copy->data = lease->data + batch->blocks * BLOCK_BYTES;
		batch->blocks += used;
	}
	copy->bytes = min_t(u64, copy->bytes, used * BLOCK_BYTES);
	*block += used;
	if (!guarded)
		lpns_blocks_add(unsent, *block, found - used);
	batch->nr++;
	return true;
}

/* Add reads of the unsent blocks from @block up to @end. Returns false if they do not all fit. */
static bool backup_plan(struct lpns_lease *lease, struct backup_batch *batch, unsigned long *block,
			unsigned long end)
{
	while (!backup_batch_is_full(batch))
		if (!backup_plan_read(lease, batch, block, end))
			return true;
	return false;
}

static void backup_begin_pass(struct lpns_backup *backup, bool worthwhile)
{
	backup->block = 0;
	backup->pass_blocks = lpns_blocks_count(&backup->unsent);
	backup->state = worthwhile && backup->pass_blocks > LAST_BLOCKS ? BACKUP_COPYING :
									  BACKUP_DUE;
}

static int backup_read_batch(struct lpns_lease *lease, const struct backup_batch *batch,
			     u64 longest_ns)
{
	struct lpns_backup *backup = lease->backup;
	u64 start_ns = ktime_get_ns();
	int err = lpns_lease_copy(lease, batch->nr);
	unsigned int reads = max(batch->nr, batch->blocks / READ_BLOCKS);

	if (ktime_get_ns() - start_ns > longest_ns)
		backup->reads = max(min(backup->reads, reads) / 2, 1U);
	else if (backup_batch_is_full(batch))
		backup->reads = min(2 * backup->reads, LPNS_BATCH_BLOCKS);
	return err;
}

static int backup_copy_batch(struct lpns_lease *lease, struct backup_batch *batch)
{
	struct lpns_backup *backup = lease->backup;
	bool ended = backup_plan(lease, batch, &backup->block, backup->unsent.size);
	int err = backup_read_batch(lease, batch, COPYING_BATCH_NS);

	if (ended)
		backup_begin_pass(backup,
				  lpns_blocks_count(&backup->unsent) <= backup->pass_blocks / 2);
	return err;
}

static void backup_stop_guard(struct lpns_backup *backup)
{
	lpns_guard_stop(&backup->unsent);
	backup->pause_ns = max(backup->pause_ns, backup->guard.longest_ns);
}

/* What the user has is still right, but for the blocks that have been written since the instant. */
static int backup_lose_instant(struct lpns_lease *lease)
{
	struct lpns_backup *backup = lease->backup;

	backup_stop_guard(backup);
	lpns_blocks_merge(&backup->unsent, &backup->delta->written);
	lpns_blocks_reset(&backup->delta->written);
	backup_begin_pass(backup, true);
	if (++backup->losses < MAX_LOSSES)
		return 0;
	return lpns_lease_refuse(lease, -ETIMEDOUT, "the backup keeps the guest's writes waiting for seconds, and has given up; use a faster place for the image, or set migrate_min_bps");
}

static int backup_guard_batch(struct lpns_lease *lease, struct backup_batch *batch)
{
	struct lpns_backup *backup = lease->backup;
	struct lpns_blocks *unsent = &backup->unsent;
	unsigned int nr_wanted = lpns_guard_wanted(unsent, backup->wanted, MAX_WANTED), i;
	int err;

	for (i = 0; i < nr_wanted; i++) {
		const struct lpns_range *range = &backup->wanted[i];
		unsigned long block = range->sector / LPNS_BLOCK_SECTORS;

		backup_plan(lease, batch, &block,
			    DIV_ROUND_UP(range->sector + range->sectors, LPNS_BLOCK_SECTORS));
	}
	if (!batch->nr)
		backup_plan(lease, batch, &backup->block, unsent->size);
	err = backup_read_batch(lease, batch, GUARDING_BATCH_NS);
	if (err)
		return err;
	for (i = 0; i < batch->nr; i++)
		lpns_blocks_remove(unsent, lease->copies[i].offset / BLOCK_BYTES,
				   DIV_ROUND_UP(lease->copies[i].bytes, BLOCK_BYTES));
	if (!lpns_guard_serve(unsent))
		return backup_lose_instant(lease);
	if (!lpns_blocks_count(unsent)) {
		backup_stop_guard(backup);
		backup->state = BACKUP_DONE;
	}
	return 0;
}

static int backup_refuse_half_copied(struct lpns_lease *lease)
{
	return lpns_lease_refuse(lease, -EIO, "the disk is half copied, by a migration or a restore, so it has nothing to back up");
}

/*
 * Choose the instant. The image gets each write that has been completed to the guest by now, and
 * none that the guest sends later. One that is under way may be in it in part, as after a crash.
 */
static int backup_choose_instant(struct lpns_lease *lease)
{
	struct lpns_backup *backup = lease->backup;
	struct lpns_vfio *dev = lease->tenant->vfio;
	u64 start_ns = ktime_get_ns();
	bool half_copied;

	mutex_lock(dev->lock);
	lpns_nvme_drain(dev->ctrl);
	half_copied = test_bit(lease->nsid - 1, &dev->ctrl->ns.withheld);
	lpns_blocks_track(&backup->delta->written);
	lpns_guard_start(&backup->unsent, &backup->guard);
	backup->instant_ns = ktime_get_real_ns();
	if (dev->open)
		backup->pause_ns = max(backup->pause_ns, ktime_get_ns() - start_ns);
	mutex_unlock(dev->lock);
	backup->state = BACKUP_GUARDING;
	backup->reads = DIV_ROUND_UP(backup->reads, COPYING_BATCH_NS / GUARDING_BATCH_NS);
	return half_copied ? backup_refuse_half_copied(lease) : 0;
}

static u64 backup_handovers(const struct lpns_lease *lease)
{
	lockdep_assert_held(&lease->tenant->lock);

	return lease->tenant->vfio->migration->handovers[lease->nsid - 1];
}

static int backup_run_batch(struct lpns_lease *lease, struct backup_batch *batch)
{
	struct lpns_backup *backup = lease->backup;
	int err = lpns_lease_lock_disk(lease);

	if (err)
		return err;
	if (backup_handovers(lease) != backup->handovers)
		err = lpns_lease_refuse(lease, -ESTALE, "the guest has been migrated or saved without its disks meanwhile, so lpns may not see its writes; start again where the guest runs now");
	else if (backup->state == BACKUP_DUE)
		err = backup_choose_instant(lease);
	batch->most = min(batch->most, backup->reads);
	batch->room = min3(batch->room, backup->reads * READ_BLOCKS, LPNS_BATCH_BLOCKS);
	if (!err && backup->state == BACKUP_GUARDING)
		err = backup_guard_batch(lease, batch);
	else if (!err)
		err = backup_copy_batch(lease, batch);
	lpns_lease_unlock_disk(lease);
	return err;
}

/* Append @batch to what the user has got in this request, whose data has @blocks so far. */
static int backup_hand_out(struct lpns_lease *lease, const struct backup_batch *batch,
			   struct lpns_backup_read_args *args, unsigned int blocks)
{
	struct lpns_backup_extent __user *extents = u64_to_user_ptr(args->extents);
	u8 __user *data = u64_to_user_ptr(args->data + blocks * BLOCK_BYTES);
	const struct lpns_copy *copy;

	for (copy = lease->copies; copy < lease->copies + batch->nr; copy++) {
		struct lpns_backup_extent extent = { copy->offset, copy->bytes, !copy->data };

		if (copy_to_user(&extents[args->nr_extents++], &extent, sizeof(extent)))
			return -EFAULT;
	}
	return copy_to_user(data, lease->data, batch->blocks * BLOCK_BYTES) ? -EFAULT : 0;
}

/* A profile starts to wipe an idle controller's disk without taking the namespace away. */
static int backup_check_owner(struct lpns_lease *lease)
{
	uuid_t owner;
	int err;

	if (!lpns_instance_find_owner(lease->tenant, &owner) ||
	    !uuid_equal(&owner, &lease->backup->owner))
		return lpns_lease_refuse(lease, -ESTALE, "the profile has given the disk's data up meanwhile");
	/* That was the owner of the right disk only if the namespace is still there. */
	err = lpns_lease_lock_disk(lease);
	if (!err)
		lpns_lease_unlock_disk(lease);
	return err;
}

/* Each batch would add to the time for which a migration keeps its guest stopped. */
static bool backup_must_give_way(struct lpns_tenant *tenant)
{
	return lpns_nvme_is_frozen(tenant->path.ctrl) &&
	       lpns_changes_bytes(&tenant->vfio->migration->changes);
}

/* The instant is chosen at the start of a request, which then has all its room for the rest. */
int lpns_backup_read(struct lpns_lease *lease, struct lpns_backup_read_args *args)
{
	struct lpns_backup *backup = lease->backup;
	u64 deadline_ns = ktime_get_ns() + REQUEST_NS;
	unsigned int blocks = 0;
	int err = 0;

	args->nr_extents = 0;
	while (!err && backup->state != BACKUP_DONE) {
		struct backup_batch batch = {
			.most = LPNS_BACKUP_EXTENTS - args->nr_extents,
			.room = LPNS_BACKUP_DATA_BYTES / BLOCK_BYTES - blocks,
		};

		if (backup_batch_is_full(&batch))
			break;
		if (backup_must_give_way(lease->tenant)) {
			schedule_timeout_interruptible(nsecs_to_jiffies(COPYING_BATCH_NS));
			break;
		}
		err = backup_run_batch(lease, &batch) ?:
		      backup_hand_out(lease, &batch, args, blocks);
		blocks += batch.blocks;
		if (backup->state == BACKUP_DUE || signal_pending(current) ||
		    ktime_get_ns() > deadline_ns)
			break;
		cond_resched();
	}
	args->done = backup->state == BACKUP_DONE;
	args->left_bytes = (u64)lpns_blocks_count(&backup->unsent) * BLOCK_BYTES;
	args->instant_ns = backup->instant_ns;
	args->pause_ns = backup->pause_ns;
	return err ?: args->done ? backup_check_owner(lease) : 0;
}

/* Only a guest's start looks for the mark, and a restore may have the tenant open without one. */
static int backup_check_mark(struct lpns_lease *lease)
{
	int err;

	if (lease->bytes < LPNS_MARK_BYTES)
		return 0;
	err = lpns_read_head(lease->tenant, &lease->ns->backing, lease->data);
	if (err)
		return lpns_lease_refuse(lease, err, "the disk cannot be read: %pe", ERR_PTR(err));
	return lpns_is_mark(lease->tenant, lease->data) ? backup_refuse_half_copied(lease) : 0;
}

static int backup_track(struct lpns_lease *lease, struct lpns_backup_start_args *args)
{
	struct lpns_backup *backup = lease->backup;
	struct lpns_delta *base = lpns_delta_find(lease->ns, &backup->base, lease->bytes);

	backup->delta = lpns_delta_create(lease->tenant, lease->ns, lease->bytes);
	if (!backup->delta ||
	    lpns_blocks_init(&backup->unsent, &lease->tenant->vfio->migration->changes,
			     &lease->ns->backing, lease->bytes, !base))
		return lpns_lease_refuse(lease, -ENOMEM, "there is too little memory to track the guest's writes");
	lpns_blocks_track(&backup->unsent);
	if (base)
		lpns_blocks_merge(&backup->unsent, &base->written);
	/*
	 * The poller changes a volume's map and then looks for tracked sets, with no barrier in
	 * between. This puts one on every CPU, so a write is either in the map or gets tracked.
	 */
	if (!base && lpns_is_volume(&lease->ns->backing))
		synchronize_rcu();
	backup->forgettings = lease->ns->forgettings;
	backup->handovers = backup_handovers(lease);
	backup->reads = 1;
	backup_begin_pass(backup, true);
	export_uuid(args->id, &backup->delta->id);
	args->incremental = !!base;
	return 0;
}

int lpns_backup_start(struct lpns_lease *lease, struct lpns_backup_start_args *args)
{
	int err;

	lease->backup = kzalloc(sizeof(*lease->backup), GFP_KERNEL_ACCOUNT);
	if (!lease->backup)
		return -ENOMEM;
	import_uuid(&lease->backup->base, args->base);
	if (!lpns_instance_find_owner(lease->tenant, &lease->backup->owner))
		return lpns_lease_refuse(lease, -ENODATA, "the profile keeps no guest's data on this disk, so it has nothing to back up");
	err = lpns_lease_lock_disk(lease);
	if (err)
		return err;
	err = lpns_lease_wake_device(lease) ?: backup_check_mark(lease) ?:
	      backup_track(lease, args);
	lpns_lease_unlock_disk(lease);
	return err;
}

/*
 * The user has stored the image in place of that of the base. Go on tracking for the next backup,
 * unless the host may have written to the disk, or may do so next.
 */
int lpns_backup_keep(struct lpns_lease *lease)
{
	struct lpns_backup *backup = lease->backup;
	struct lpns_namespace *ns = lease->ns;

	if (backup->state != BACKUP_DONE || !backup->delta)
		return -EINVAL;
	mutex_lock(&lease->tenant->lock);
	if (ns->forgettings == backup->forgettings &&
	    (lease->tenant->open || lpns_is_volume(&ns->backing))) {
		lpns_delta_destroy(lpns_delta_find(ns, &backup->base, lease->bytes));
		lpns_delta_keep(ns, backup->delta);
		backup->delta = NULL;
	}
	mutex_unlock(&lease->tenant->lock);
	return 0;
}

void lpns_backup_end(struct lpns_lease *lease)
{
	struct lpns_backup *backup = lease->backup;

	if (!backup)
		return;
	mutex_lock(&lease->tenant->lock);
	if (backup->state == BACKUP_GUARDING)
		lpns_guard_stop(&backup->unsent);
	lpns_blocks_exit(&backup->unsent);
	lpns_delta_destroy(backup->delta);
	mutex_unlock(&lease->tenant->lock);
	kfree(backup);
	lease->backup = NULL;
}
