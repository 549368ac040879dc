// SPDX-License-Identifier: GPL-2.0
/*
 * Keeps a bit for each block that a migration has still to send. The sender clears a bit before it
 * reads the block, and the poller sets it after a write has ended, even a failed one. So a write
 * that the read may have missed always leaves the bit set.
 */
#include <linux/bitmap.h>
#include <linux/math64.h>
#include <linux/slab.h>
#include <linux/timekeeping.h>
#include <linux/vmalloc.h>

#include "private.h"
#include "stream.h"

#define BLOCK_SECTORS	(LPNS_STREAM_BLOCK_BYTES >> LPNS_SECTOR_SHIFT)

/* bitmap_set() counts in an int, and a namespace can have more blocks than that. */
static void assign_bits(unsigned long *bits, unsigned long first, unsigned int nr, bool value)
{
	if (value)
		bitmap_set(bits + BIT_WORD(first), first % BITS_PER_LONG, nr);
	else
		bitmap_clear(bits + BIT_WORD(first), first % BITS_PER_LONG, nr);
}

static void changes_mark(struct lpns_changes *changes, struct lpns_changed_disk *disk,
			 unsigned long block, unsigned long end)
{
	end = min(end, disk->blocks);
	while ((block = find_next_zero_bit(disk->unsent, end, block)) < end) {
		unsigned long nr = find_next_bit(disk->unsent, end, block) - block;

		assign_bits(disk->unsent, block, nr, true);
		changes->nr_unsent += nr;
		block += nr;
	}
}

static void mark_sectors(struct lpns_changes *changes, const struct lpns_backing *backing,
			 u64 sector, u64 sectors)
{
	struct lpns_changed_disk *disk;

	for (disk = changes->disks; disk < changes->disks + LPNS_MAX_NAMESPACES; disk++)
		if (disk->backing == backing)
			changes_mark(changes, disk, sector / BLOCK_SECTORS,
				     DIV_ROUND_UP(sector + sectors, BLOCK_SECTORS));
}

void lpns_changes_note(struct lpns_changes *changes, struct list_head *ios)
{
	const struct lpns_io *io;
	unsigned int i;

	spin_lock(&changes->lock);
	list_for_each_entry(io, ios, node) {
		if (lpns_io_writes(io))
			mark_sectors(changes, io->backing, io->sector,
				     io->bytes >> LPNS_SECTOR_SHIFT);
		for (i = 0; io->op == LPNS_IO_DISCARD && i < io->nr; i++)
			mark_sectors(changes, io->backing, io->ranges[i].sector,
				     io->ranges[i].sectors);
	}
	spin_unlock(&changes->lock);
}

/* Begin with every block of the writable ones of @disks unsent. Returns 0 or -ENOMEM. */
int lpns_changes_start(struct lpns_changes *changes, const struct lpns_ns_info *disks)
{
	u32 slot;

	for (slot = 0; slot < LPNS_MAX_NAMESPACES; slot++) {
		struct lpns_changed_disk disk = {
			.backing = disks[slot].backing,
			.blocks = DIV_ROUND_UP(lpns_ns_bytes(&disks[slot]),
					       LPNS_STREAM_BLOCK_BYTES),
		};
		size_t bytes = BITS_TO_LONGS(disk.blocks) * sizeof(long);

		if (!lpns_is_carried(&disks[slot], true) || !disk.blocks)
			continue;
		disk.unsent = __vmalloc(bytes, GFP_KERNEL_ACCOUNT | __GFP_RETRY_MAYFAIL |
					       __GFP_NOWARN);
		if (!disk.unsent) {
			lpns_changes_stop(changes);
			return -ENOMEM;
		}
		memset(disk.unsent, 0xff, bytes);
		spin_lock(&changes->lock);
		changes->disks[slot] = disk;
		changes->nr_unsent += disk.blocks;
		spin_unlock(&changes->lock);
	}
	spin_lock(&changes->lock);
	changes->started_ns = ktime_get_ns();
	changes->nr_sent = 0;
	spin_unlock(&changes->lock);
	WRITE_ONCE(changes->path->changes, changes);
	return 0;
}

void lpns_changes_stop(struct lpns_changes *changes)
{
	u32 slot;

	WRITE_ONCE(changes->path->changes, NULL);
	for (slot = 0; slot < LPNS_MAX_NAMESPACES; slot++) {
		unsigned long *unsent = changes->disks[slot].unsent;

		spin_lock(&changes->lock);
		changes->disks[slot] = (struct lpns_changed_disk){};
		spin_unlock(&changes->lock);
		vfree(unsent);
	}
	spin_lock(&changes->lock);
	changes->nr_unsent = 0;
	spin_unlock(&changes->lock);
}

/*
 * Take the next run of unsent blocks of the namespace in @slot, at or after @block, which is moved
 * to the run's start. Returns the run's length, which is at most @most, or 0 if there is none.
 */
unsigned long lpns_changes_take(struct lpns_changes *changes, u32 slot, unsigned long *block,
				unsigned long most)
{
	struct lpns_changed_disk *disk = &changes->disks[slot];
	unsigned long nr;

	if (!disk->unsent)
		return 0;
	/* The search can be long, so it does without the lock. The poller only ever sets bits. */
	*block = data_race(find_next_bit(disk->unsent, disk->blocks, *block));
	if (*block == disk->blocks)
		return 0;

	spin_lock(&changes->lock);
	nr = find_next_zero_bit(disk->unsent, min(*block + most, disk->blocks), *block) - *block;
	assign_bits(disk->unsent, *block, nr, false);
	changes->nr_unsent -= nr;
	changes->nr_sent += nr;
	spin_unlock(&changes->lock);
	return nr;
}

/* Give back @nr blocks that were taken, and are not being sent after all. */
void lpns_changes_put_back(struct lpns_changes *changes, u32 slot, unsigned long block,
			   unsigned long nr)
{
	spin_lock(&changes->lock);
	changes_mark(changes, &changes->disks[slot], block, block + nr);
	changes->nr_sent -= nr;
	spin_unlock(&changes->lock);
}

u64 lpns_changes_bytes(struct lpns_changes *changes)
{
	u64 blocks;

	spin_lock(&changes->lock);
	blocks = changes->nr_unsent;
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
					      changes->nr_unsent, changes->nr_sent);
	spin_unlock(&changes->lock);
	return left_ms;
}
