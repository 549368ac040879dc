// SPDX-License-Identifier: GPL-2.0
/*
 * Tracks which blocks are written, in sets that have a bit for each block. A migration has a set of
 * the blocks that it has still to send, and so has a backup. Between two backups, another set
 * collects what the second will have to read.
 *
 * The copy removes a block from its set before it reads the block, and the poller adds it after a
 * write has ended, even a failed one. So a write that the read may have missed always leaves the
 * block in the set.
 */
#include <linux/bitmap.h>
#include <linux/math64.h>
#include <linux/slab.h>
#include <linux/timekeeping.h>
#include <linux/vmalloc.h>

#include "private.h"
#include "stream.h"

/* The poller waits for the lock, so work on a whole set is done this many blocks at a time. */
#define CHUNK_BLOCKS	32768UL

void lpns_changes_init(struct lpns_changes *changes, struct lpns_datapath *path)
{
	changes->path = path;
	spin_lock_init(&changes->lock);
	INIT_LIST_HEAD(&changes->tracked);
	INIT_LIST_HEAD(&changes->released);
}

/* Put the blocks from @block up to @end into @set, or take them out. */
static void blocks_assign(struct lpns_blocks *set, unsigned long block, unsigned long end, bool in)
{
	/* The bitmap functions count in an int, and a namespace can have more blocks than that. */
	unsigned long *bits = set->bits + BIT_WORD(block);
	unsigned int first = block % BITS_PER_LONG, nr;

	lockdep_assert_held(&set->changes->lock);

	end = min(end, set->size);
	if (block >= end)
		return;
	nr = end - block;
	set->nr -= bitmap_weight(bits, first + nr);
	if (in)
		bitmap_set(bits, first, nr);
	else
		bitmap_clear(bits, first, nr);
	set->nr += bitmap_weight(bits, first + nr);
}

static unsigned long range_end_block(struct lpns_range range)
{
	return DIV_ROUND_UP(range.sector + range.sectors, LPNS_BLOCK_SECTORS);
}

/* Whether any sector of @range is in a block of @set. */
bool lpns_blocks_overlap(const struct lpns_blocks *set, struct lpns_range range)
{
	unsigned long end = min(range_end_block(range), set->size);

	lockdep_assert_held(&set->changes->lock);

	return find_next_bit(set->bits, end, range.sector / LPNS_BLOCK_SECTORS) < end;
}

/* No write of the guest's gets past a guard, but that of an arriving migration does. */
static void changes_note_range(struct lpns_changes *changes, const struct lpns_backing *backing,
			       struct lpns_range range)
{
	struct lpns_blocks *set;

	list_for_each_entry(set, &changes->tracked, node) {
		if (set->backing != backing)
			continue;
		if (set->guard)
			set->guard->lost |= lpns_blocks_overlap(set, range);
		else
			blocks_assign(set, range.sector / LPNS_BLOCK_SECTORS,
				      range_end_block(range), true);
	}
}

void lpns_changes_note(struct lpns_changes *changes, struct list_head *ios)
{
	const struct lpns_io *io;
	unsigned int i;

	spin_lock(&changes->lock);
	list_for_each_entry(io, ios, node) {
		struct lpns_range range = { io->sector, io->bytes >> LPNS_SECTOR_SHIFT };

		if (lpns_io_writes(io))
			changes_note_range(changes, io->backing, range);
		for (i = 0; io->op == LPNS_IO_DISCARD && i < io->nr; i++)
			changes_note_range(changes, io->backing, io->ranges[i]);
	}
	spin_unlock(&changes->lock);
}

/* Make @set for the first @bytes of @backing, with all blocks or none. Returns 0 or -ENOMEM. */
int lpns_blocks_init(struct lpns_blocks *set, struct lpns_changes *changes,
		     const struct lpns_backing *backing, u64 bytes, bool full)
{
	unsigned long size = DIV_ROUND_UP(bytes, LPNS_STREAM_BLOCK_BYTES);
	size_t bitmap_bytes = BITS_TO_LONGS(size) * sizeof(long);
	unsigned long *bits = __vmalloc(bitmap_bytes, GFP_KERNEL_ACCOUNT | __GFP_RETRY_MAYFAIL |
						      __GFP_NOWARN);

	if (!bits)
		return -ENOMEM;
	memset(bits, full ? 0xff : 0, bitmap_bytes);
	spin_lock(&changes->lock);
	*set = (struct lpns_blocks){
		.changes = changes,
		.backing = backing,
		.bits = bits,
		.size = size,
		.nr = full ? size : 0,
	};
	INIT_LIST_HEAD(&set->node);
	spin_unlock(&changes->lock);
	return 0;
}

/* Have the poller add each block to @set that is written from now on. */
void lpns_blocks_track(struct lpns_blocks *set)
{
	struct lpns_changes *changes = set->changes;

	spin_lock(&changes->lock);
	list_add(&set->node, &changes->tracked);
	WRITE_ONCE(changes->path->changes, changes);
	spin_unlock(&changes->lock);
}

static void blocks_untrack(struct lpns_blocks *set)
{
	struct lpns_changes *changes = set->changes;

	spin_lock(&changes->lock);
	list_del_init(&set->node);
	if (list_empty(&changes->tracked))
		WRITE_ONCE(changes->path->changes, NULL);
	set->nr = 0;
	spin_unlock(&changes->lock);
}

/* Stop tracking @set, and empty it. */
void lpns_blocks_reset(struct lpns_blocks *set)
{
	blocks_untrack(set);
	memset(set->bits, 0, BITS_TO_LONGS(set->size) * sizeof(long));
}

/* @set has no guard. It may also be one that is zeroed, or has been freed already. */
void lpns_blocks_exit(struct lpns_blocks *set)
{
	if (!set->bits)
		return;
	blocks_untrack(set);
	vfree(set->bits);
	set->bits = NULL;
}

/*
 * Find the next run of the blocks of @set from @block up to @end, and move @block to its start.
 * Returns the run's length, which is at most @most, or 0 if there is none.
 */
unsigned long lpns_blocks_find(struct lpns_blocks *set, unsigned long *block, unsigned long end,
			       unsigned long most)
{
	end = min(end, set->size);
	/* The search can be long, so it does without the lock. The poller only ever sets bits. */
	*block = data_race(find_next_bit(set->bits, end, *block));
	/* So the run can only have grown by the time that the caller uses it. */
	return data_race(find_next_zero_bit(set->bits, min(*block + most, end), *block)) - *block;
}

void lpns_blocks_add(struct lpns_blocks *set, unsigned long block, unsigned long nr)
{
	spin_lock(&set->changes->lock);
	blocks_assign(set, block, block + nr, true);
	spin_unlock(&set->changes->lock);
}

void lpns_blocks_remove(struct lpns_blocks *set, unsigned long block, unsigned long nr)
{
	spin_lock(&set->changes->lock);
	blocks_assign(set, block, block + nr, false);
	spin_unlock(&set->changes->lock);
}

/* Add the blocks of @other to @set, which is as large. If it is tracked, it misses no write. */
void lpns_blocks_merge(struct lpns_blocks *set, const struct lpns_blocks *other)
{
	unsigned long block;

	for (block = 0; block < set->size; block += CHUNK_BLOCKS) {
		unsigned int nr = min(set->size - block, CHUNK_BLOCKS);
		unsigned long *bits = set->bits + BIT_WORD(block);

		spin_lock(&set->changes->lock);
		set->nr -= bitmap_weight(bits, nr);
		bitmap_or(bits, bits, other->bits + BIT_WORD(block), nr);
		set->nr += bitmap_weight(bits, nr);
		spin_unlock(&set->changes->lock);
		cond_resched();
	}
}

unsigned long lpns_blocks_count(struct lpns_blocks *set)
{
	unsigned long nr;

	spin_lock(&set->changes->lock);
	nr = set->nr;
	spin_unlock(&set->changes->lock);
	return nr;
}

/* Begin with every block of the writable ones of @disks unsent. Returns 0 or -ENOMEM. */
int lpns_changes_start(struct lpns_changes *changes, const struct lpns_ns_info *disks)
{
	u32 slot;

	spin_lock(&changes->lock);
	changes->started_ns = ktime_get_ns();
	changes->nr_sent = 0;
	spin_unlock(&changes->lock);
	for (slot = 0; slot < LPNS_MAX_NAMESPACES; slot++) {
		if (!lpns_is_carried(&disks[slot], true) || !disks[slot].blocks)
			continue;
		if (lpns_blocks_init(&changes->unsent[slot], changes, disks[slot].backing,
				     lpns_ns_bytes(&disks[slot]), true)) {
			lpns_changes_stop(changes);
			return -ENOMEM;
		}
		lpns_blocks_track(&changes->unsent[slot]);
	}
	return 0;
}

void lpns_changes_stop(struct lpns_changes *changes)
{
	u32 slot;

	for (slot = 0; slot < LPNS_MAX_NAMESPACES; slot++)
		lpns_blocks_exit(&changes->unsent[slot]);
}

/*
 * Take the next run of unsent blocks of the namespace in @slot, at or after @block, which is moved
 * to the run's start. Returns the run's length, which is at most @most, or 0 if there is none.
 */
unsigned long lpns_changes_take(struct lpns_changes *changes, u32 slot, unsigned long *block,
				unsigned long most)
{
	struct lpns_blocks *unsent = &changes->unsent[slot];
	unsigned long nr;

	if (!unsent->bits)
		return 0;
	nr = lpns_blocks_find(unsent, block, unsent->size, most);
	spin_lock(&changes->lock);
	blocks_assign(unsent, *block, *block + nr, false);
	changes->nr_sent += nr;
	spin_unlock(&changes->lock);
	return nr;
}

/* Give back @nr blocks that were taken, and are not being sent after all. */
void lpns_changes_put_back(struct lpns_changes *changes, u32 slot, unsigned long block,
			   unsigned long nr)
{
	spin_lock(&changes->lock);
	blocks_assign(&changes->unsent[slot], block, block + nr, true);
	changes->nr_sent -= nr;
	spin_unlock(&changes->lock);
}

static u64 changes_nr_unsent(struct lpns_changes *changes)
{
	u64 blocks = 0;
	u32 slot;

	for (slot = 0; slot < LPNS_MAX_NAMESPACES; slot++)
		blocks += changes->unsent[slot].nr;
	return blocks;
}

u64 lpns_changes_bytes(struct lpns_changes *changes)
{
	u64 blocks;

	spin_lock(&changes->lock);
	blocks = changes_nr_unsent(changes);
	spin_unlock(&changes->lock);
	return blocks * LPNS_STREAM_BLOCK_BYTES;
}

/* Returns how long the unsent blocks take at the mean rate so far, or 0 if there is no telling. */
u64 lpns_changes_left_ms(struct lpns_changes *changes)
{
	u64 left_ms = 0;

	spin_lock(&changes->lock);
	if (changes->nr_sent)
		left_ms = mul_u64_u64_div_u64(div_u64(ktime_get_ns() - changes->started_ns,
						      NSEC_PER_MSEC),
					      changes_nr_unsent(changes), changes->nr_sent);
	spin_unlock(&changes->lock);
	return left_ms;
}
