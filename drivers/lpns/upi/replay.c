// SPDX-License-Identifier: GPL-2.0
/*
 * Applies the journal to the maps. The units' rings are read side by side, each from where the root
 * says, and merged by sequence number. The journal ends when no ring has the next block. That is
 * taken for an interrupted commit, unless a later block says that the missing one had been durable.
 */
#include <linux/bitops.h>
#include <linux/kernel.h>

#include "load.h"

/*
 * A ring has ended after this many blocks in a row that are not of this journal. Failed writes
 * leave gaps of up to half of that, and the rest allows for damage.
 */
#define MAX_GAP		(2 * LPNS_COMMIT_BLOCKS)

/**
 * struct cursor - the position of replay in one unit's ring
 * @spot: where @block is
 * @block: the ring's next journal block, or NULL if the ring has ended
 * @buffer: the unit's share of the loader's buffer
 * @first: the first block of the ring that is in @buffer
 * @count: how many are
 * @passed: how many blocks of the ring have been looked at
 * @unreadable: some of what was looked at could not be read
 */
struct cursor {
	struct lpns_spot spot;
	const struct lpns_disk_journal *block;
	void *buffer;
	u32 first;
	u32 count;
	u32 passed;
	bool unreadable;
};

/* Applies @record to its map. Returns false if it is too long, or outside every volume. */
static bool replay_apply(struct lpns_space *space, const struct lpns_disk_record *record)
{
	u32 id = le32_to_cpu(record->volume), block = le32_to_cpu(record->block);
	u32 place = le32_to_cpu(record->place), count = le32_to_cpu(record->count), i;
	struct lpns_volume *volume = id < LPNS_MAX_VOLUMES ? space->volumes[id] : NULL;

	if (!volume || count > LPNS_RECORD_BLOCKS || (u64)block + count > volume->blocks)
		return false;
	for (i = 0; i < count; i++)
		*lpns_map_entry(&volume->map, block + i) = place ? place + i : 0;
	lpns_mark_changed(volume, block, count);
	return true;
}

int lpns_replay_block(struct lpns_loading *loading, const struct lpns_disk_journal *journal,
		      struct lpns_spot spot)
{
	u32 nr = le32_to_cpu(journal->nr_records), i;

	for (i = 0; i < nr; i++)
		if (i == LPNS_BLOCK_RECORDS || !replay_apply(loading->space, &journal->records[i]))
			return lpns_refuse_damage(loading->loader, spot, "journal");
	loading->loader->replayed++;
	return 0;
}

/* Returns the ring's next block, whatever it holds. */
static const void *next_block(struct lpns_loading *loading, struct cursor *cursor)
{
	const struct lpns_geometry *geo = &loading->space->geo;
	u32 unit = cursor->spot.unit, size = lpns_ring_blocks(geo);
	u32 at = (loading->metadata->start.heads[unit] + cursor->passed++) % size;
	struct lpns_loader *loader = loading->loader;

	cursor->spot.block = lpns_area_start(geo, LPNS_JOURNAL_AREA) + at;
	if (at - cursor->first >= cursor->count) {
		cursor->first = at;
		cursor->count = min(size - at, LPNS_LOAD_BLOCKS / geo->nr_units);
		cursor->unreadable |= lpns_read_around(loader, loader->device_of[unit],
						       cursor->spot.block, cursor->count,
						       cursor->buffer);
	}
	return lpns_block_in(cursor->buffer, at - cursor->first);
}

/* Moves @cursor to the ring's next journal block whose sequence number is at least @sequence. */
static void replay_advance(struct lpns_loading *loading, struct cursor *cursor, u64 sequence)
{
	const struct lpns_geometry *geo = &loading->space->geo;
	u32 gap;

	for (gap = 0; gap < MAX_GAP && cursor->passed < lpns_ring_blocks(geo); gap++) {
		cursor->block = next_block(loading, cursor);
		if (lpns_stamp(cursor->block) >= sequence &&
		    lpns_is_sealed(geo, cursor->block, LPNS_KIND_JOURNAL))
			return;
	}
	cursor->block = NULL;
}

/* Reports that the journal blocks from @first on, which had been durable, have only one copy. */
static void report_lone(struct lpns_loader *loader, u64 first, u32 lone, u32 unit)
{
	for (; lone && !loader->empty; lone &= lone - 1) {
		snprintf(loader->why, sizeof(loader->why),
			 "journal block %llu is sound only on %s, and its copy is damaged",
			 first + __ffs64(lone), lpns_unit_name(loader, unit));
		lpns_report(loader);
	}
}

static int replay_merge(struct lpns_loading *loading, struct cursor *cursors)
{
	u64 sequence = loading->metadata->start.sequence, commit = sequence;
	u32 nr_units = loading->space->geo.nr_units, lone = 0, lone_unit = 0;
	struct cursor *cursor, *source;
	u32 copies;
	int err;

	for (;; sequence++) {
		for (copies = 0, cursor = cursors; cursor < cursors + nr_units; cursor++) {
			if (cursor->block && lpns_stamp(cursor->block) == sequence) {
				source = cursor;
				copies++;
			}
		}
		if (!copies)
			return 0;
		/* A unit with an older root than this block's writer knew of is an old copy. */
		if (le32_to_cpu(source->block->settled) == (u32)loading->metadata->generation &&
		    loading->oldest_generation < loading->metadata->generation)
			return lpns_refuse_outdated(loading);
		if (le64_to_cpu(source->block->durable) == sequence) {
			report_lone(loading->loader, commit, lone, lone_unit);
			commit = sequence;
			lone = 0;
		}
		if (copies == 1) {
			lone |= 1U << (sequence - commit) % LPNS_COMMIT_BLOCKS;
			lone_unit = source->spot.unit;
		}
		err = lpns_replay_block(loading, source->block, source->spot);
		if (err)
			return err;
		for (cursor = cursors; cursor < cursors + nr_units; cursor++)
			if (cursor->block && lpns_stamp(cursor->block) == sequence)
				replay_advance(loading, cursor, sequence + 1);
	}
}

/*
 * Checks that the journal really ends where replay stopped. It may go on unseen if two units, which
 * could have both copies of the next block, are missing or could not be read.
 */
static int check_end(struct lpns_loading *loading, struct cursor *cursors)
{
	struct lpns_loader *loader = loading->loader;
	u64 end = loading->metadata->start.sequence + loader->replayed;
	u32 blind = hweight64(loader->empty), unit;

	lpns_for_each_present_unit(unit, loader, &loading->space->geo) {
		struct cursor *cursor = &cursors[unit];

		for (; cursor->block; replay_advance(loading, cursor, end))
			if (le64_to_cpu(cursor->block->durable) > end)
				return lpns_load_fails(loader, -EUCLEAN,
						       "the units have a damaged journal: block %llu has no sound copy; restore the units from a backup",
						       end);
		blind += cursor->unreadable;
		if (blind > 1)
			return lpns_refuse_unreadable(loader, loader->device_of[unit],
						      cursor->spot.block);
	}
	return 0;
}

int lpns_replay(struct lpns_loading *loading)
{
	const struct lpns_geometry *geo = &loading->space->geo;
	struct cursor *cursors = kcalloc(geo->nr_units, sizeof(*cursors), GFP_KERNEL);
	struct lpns_metadata *metadata = loading->metadata;
	u32 unit;
	int err;

	if (!cursors)
		return -ENOMEM;
	lpns_for_each_present_unit(unit, loading->loader, geo) {
		metadata->start.heads[unit] = le32_to_cpu(loading->root->ring_starts[unit]);
		cursors[unit].spot.unit = unit;
		cursors[unit].buffer = lpns_block_in(loading->loader->buffer,
						     unit * (LPNS_LOAD_BLOCKS / geo->nr_units));
		replay_advance(loading, &cursors[unit], metadata->start.sequence);
	}
	err = replay_merge(loading, cursors) ?: check_end(loading, cursors);
	kfree(cursors);
	return err;
}
