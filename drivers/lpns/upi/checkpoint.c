// SPDX-License-Identifier: GPL-2.0
/*
 * Writes the map blocks that have changed. Each has a slot, with two copies on different units,
 * and is overwritten where it is. One copy is flushed before the other is touched, and a copy that
 * is not sound goes first, so a power cut always leaves one.
 *
 * A block on the units may thus be newer than the root, which does no harm: it holds only changes
 * that were committed before it was written, and replay makes the same changes again.
 */
#include <linux/bitops.h>
#include <linux/kernel.h>
#include <linux/sched.h>
#include <linux/string.h>

#include "metadata.h"

/* One step looks at no more map blocks than this, so that commits get their turn. */
#define MAX_LOOKS	65536

/* A block that cannot be written is tried in this many other slots. */
#define MAX_MOVES	4

static u64 stamp_of(const struct lpns_metadata *metadata)
{
	return metadata->generation + 1 + metadata->checkpoint.start.sequence;
}

/* Notes which volumes the checkpoint will hold, and where the journal stands. Does not sleep. */
void lpns_checkpoint_begin(struct lpns_metadata *metadata, struct lpns_space *space)
{
	struct lpns_checkpoint *cp = &metadata->checkpoint;
	struct lpns_volume *volume;

	cp->running = true;
	cp->start = metadata->rings;
	cp->nr_volumes = 0;
	cp->volume = 0;
	cp->map_block = 0;
	cp->nr = 0;
	cp->written = 0;
	cp->looked = 0;
	cp->total = 0;
	lpns_for_each_volume(volume, space) {
		if (volume->unlisted)
			continue;
		volume->born = volume->born ?: stamp_of(metadata);
		cp->volumes[cp->nr_volumes].volume = volume;
		memcpy(cp->volumes[cp->nr_volumes].name, volume->name, LPNS_VOLUME_NAME_BYTES);
		cp->volumes[cp->nr_volumes].units = volume->allocation_set.units;
		cp->volumes[cp->nr_volumes++].blocks = volume->blocks;
		cp->total += lpns_map_blocks(volume->blocks);
	}
}

bool lpns_checkpoint_is_copied(const struct lpns_metadata *metadata)
{
	return metadata->checkpoint.volume == metadata->checkpoint.nr_volumes;
}

/* Gives the map block of @entry a free slot. Its old slot stays taken until the checkpoint ends. */
static int take_slot(struct lpns_metadata *metadata, u32 *entry)
{
	for (; metadata->next_slot < lpns_area_blocks(metadata->geo); metadata->next_slot++) {
		if (!__test_and_set_bit(metadata->next_slot, metadata->slots)) {
			*entry = lpns_stored_in(metadata->next_slot) | (*entry & LPNS_STORED_CLEAN);
			return 0;
		}
	}
	return -ENOSPC;
}

/*
 * Gives the map block of @entry a slot in a later stripe, or failing that in any. Blocks that
 * cannot be written come in runs, and the next stripe lies on other units.
 */
static int take_distant_slot(struct lpns_metadata *metadata, u32 *entry)
{
	u32 lowest = metadata->next_slot;
	int err;

	metadata->next_slot = round_up(lpns_stored_slot(*entry) + 1, LPNS_STRIPE_BLOCKS);
	err = take_slot(metadata, entry);
	metadata->next_slot = lowest;
	return err ? take_slot(metadata, entry) : 0;
}

static void copy_block(struct lpns_metadata *metadata, struct lpns_disk_map *disk)
{
	const struct lpns_checkpoint *cp = &metadata->checkpoint;
	const struct lpns_volume *volume = cp->volumes[cp->volume].volume;
	u32 first = cp->map_block * LPNS_MAP_BLOCK_ENTRIES, i;
	u32 count = cp->volumes[cp->volume].blocks - first;

	disk->which = cpu_to_le32(cp->map_block * LPNS_MAX_VOLUMES + volume->id);
	for (i = 0; i < LPNS_MAP_BLOCK_ENTRIES; i++)
		disk->places[i] =
			cpu_to_le32(i < count ? lpns_map_get(&volume->map, first + i) : 0);
	lpns_seal(metadata->geo, disk, LPNS_KIND_MAP, stamp_of(metadata));
}

/* Copies the next changed map blocks into the batch. All of the last batch must be written. */
int lpns_checkpoint_copy(struct lpns_metadata *metadata)
{
	struct lpns_checkpoint *cp = &metadata->checkpoint;
	u32 looks;

	cp->nr = 0;
	cp->written = 0;
	for (looks = 0; looks < MAX_LOOKS && cp->nr < LPNS_BATCH_BLOCKS &&
	     !lpns_checkpoint_is_copied(metadata); looks++) {
		u32 *entry = lpns_map_entry(&cp->volumes[cp->volume].volume->stored, cp->map_block);

		if (!*entry && take_slot(metadata, entry))
			return -ENOSPC;
		if (!(*entry & LPNS_STORED_CLEAN)) {
			*entry |= LPNS_STORED_CLEAN;
			copy_block(metadata, &cp->batch[cp->nr]);
			cp->entries[cp->nr++] = entry;
		}
		if (++cp->map_block == lpns_map_blocks(cp->volumes[cp->volume].blocks)) {
			cp->volume++;
			cp->map_block = 0;
		}
	}
	cp->looked += looks;
	return 0;
}

/* While the root is of version 1, its checkpoint fills one area, and only the other may be used. */
static u32 nr_copies(const struct lpns_metadata *metadata)
{
	return metadata->version == 1 ? 1 : 2;
}

/* Returns which copy the write number @written of the batch goes to. */
static u32 copy_for(const struct lpns_metadata *metadata, u32 written)
{
	const struct lpns_checkpoint *cp = &metadata->checkpoint;
	u32 sound = *cp->entries[written % cp->nr] & LPNS_STORED_BOTH;

	if (nr_copies(metadata) == 1)
		return (metadata->generation + 1) % 2;
	return (sound == LPNS_STORED_SOUND(0)) != (written >= cp->nr);
}

/* Returns how many blocks lpns_checkpoint_write() would write, or 0 if the batch is written. */
u32 lpns_checkpoint_next_write(const struct lpns_metadata *metadata)
{
	const struct lpns_checkpoint *cp = &metadata->checkpoint;
	u32 first, slot, count = 1;

	if (cp->written == nr_copies(metadata) * cp->nr)
		return 0;
	first = cp->written % cp->nr;
	slot = lpns_stored_slot(*cp->entries[first]);
	while (first + count < cp->nr && (slot + count) % LPNS_STRIPE_BLOCKS &&
	       lpns_stored_slot(*cp->entries[first + count]) == slot + count &&
	       copy_for(metadata, cp->written + count) == copy_for(metadata, cp->written))
		count++;
	return count;
}

static int write_copy(struct lpns_metadata *metadata, u32 index, u32 count, u32 copy)
{
	struct lpns_checkpoint *cp = &metadata->checkpoint;
	struct lpns_spot spot = lpns_slot_spot(metadata->geo, lpns_stored_slot(*cp->entries[index]),
					       copy);

	cp->unflushed |= BIT_ULL(spot.unit);
	return metadata->write(metadata, spot, count, &cp->batch[index]);
}

/*
 * Writes one block of the batch by itself. If that fails, the block moves to another slot and gets
 * all its copies at once, which is safe because the old slot still has one that is sound.
 */
static int write_or_move(struct lpns_metadata *metadata, u32 index, u32 copy)
{
	int err = write_copy(metadata, index, 1, copy);
	u32 moves;

	for (moves = 0; err && moves < MAX_MOVES; moves++) {
		if (take_distant_slot(metadata, metadata->checkpoint.entries[index]))
			break;
		metadata->failed_writes++;
		err = write_copy(metadata, index, 1, copy);
		if (!err && nr_copies(metadata) == 2)
			err = write_copy(metadata, index, 1, !copy);
	}
	return err;
}

static int flush_written(struct lpns_metadata *metadata)
{
	u64 units = metadata->checkpoint.unflushed;

	metadata->checkpoint.unflushed = 0;
	return metadata->flush(metadata, units);
}

/* A block that has got only one copy is written again by the next checkpoint. */
static void mark_written(struct lpns_metadata *metadata)
{
	struct lpns_checkpoint *cp = &metadata->checkpoint;
	u32 i;

	for (i = 0; i < cp->nr; i++) {
		if (nr_copies(metadata) == 2)
			*cp->entries[i] |= LPNS_STORED_BOTH;
		else
			*cp->entries[i] = lpns_stored_in(lpns_stored_slot(*cp->entries[i])) |
					  LPNS_STORED_SOUND(copy_for(metadata, i));
	}
}

/* Writes one copy of the batch's next blocks. All that they hold must have been committed. */
int lpns_checkpoint_write(struct lpns_metadata *metadata)
{
	struct lpns_checkpoint *cp = &metadata->checkpoint;
	u32 count = lpns_checkpoint_next_write(metadata), copy = copy_for(metadata, cp->written);
	u32 first = cp->written % cp->nr, i;
	int err = cp->written == cp->nr ? flush_written(metadata) : 0;

	if (!err && write_copy(metadata, first, count, copy))
		for (i = 0; i < count && !err; i++)
			err = write_or_move(metadata, first + i, copy);
	cp->written += count;
	if (!err && !lpns_checkpoint_next_write(metadata))
		mark_written(metadata);
	return err;
}

/* Frees all slots but those that the checkpoint uses, and returns the highest plus one. */
static u32 mark_slots(struct lpns_metadata *metadata)
{
	const struct lpns_checkpoint *cp = &metadata->checkpoint;
	u32 nr_slots = 0, volume, index;

	memset(metadata->slots, 0,
	       BITS_TO_LONGS(lpns_area_blocks(metadata->geo)) * sizeof(*metadata->slots));
	metadata->next_slot = 0;
	for (volume = 0; volume < cp->nr_volumes; volume++) {
		const struct lpns_map *stored = &cp->volumes[volume].volume->stored;

		for (index = 0; index < lpns_map_blocks(cp->volumes[volume].blocks); index++) {
			u32 slot = lpns_stored_slot(lpns_map_get(stored, index));

			__test_and_set_bit(slot, metadata->slots);
			nr_slots = max(nr_slots, slot + 1);
		}
		cond_resched();
	}
	return nr_slots;
}

/*
 * Makes the checkpoint valid, and gives up the journal before it and the slots that it does not
 * use. After a failure nothing more may be written.
 */
int lpns_checkpoint_end(struct lpns_metadata *metadata)
{
	int err = flush_written(metadata) ?:
		  lpns_header_publish(metadata, mark_slots(metadata), nr_copies(metadata));

	if (err)
		return err;
	metadata->version = LPNS_FORMAT_VERSION;
	metadata->start = metadata->checkpoint.start;
	metadata->checkpoint.running = false;
	return 0;
}

/* Takes a whole checkpoint. All changes to the maps must have been committed. */
int lpns_checkpoint_take(struct lpns_metadata *metadata, struct lpns_space *space)
{
	int err = 0;

	lpns_checkpoint_begin(metadata, space);
	while (!err && !lpns_checkpoint_is_copied(metadata)) {
		err = lpns_checkpoint_copy(metadata);
		while (!err && lpns_checkpoint_next_write(metadata))
			err = lpns_checkpoint_write(metadata);
	}
	return err ?: lpns_checkpoint_end(metadata);
}

/*
 * Makes loaded units ready for commits: repairs what was damaged, upgrades the format, and leaves
 * an empty journal. The first flush is for what the loader read, because after a crash of the host
 * alone some of that may be only in the SSD's cache.
 */
int lpns_metadata_take_over(struct lpns_metadata *metadata, struct lpns_space *space)
{
	int err = metadata->flush(metadata, lpns_all_units(metadata->geo->nr_units)) ?:
		  lpns_header_repair(metadata);

	if (!err && metadata->version == 1)
		err = lpns_checkpoint_take(metadata, space);
	return err ?: lpns_checkpoint_take(metadata, space);
}
