// SPDX-License-Identifier: GPL-2.0
/*
 * Loads a space from its units: finds the newest root, reads the checkpoint that it belongs to,
 * and replays the journal from where that checkpoint began.
 */
#include <linux/kernel.h>
#include <linux/sched.h>
#include <linux/string.h>
#include <lpns/name.h>

#include "load.h"
#include "segment_table.h"

/*
 * No generation or sequence number comes near this in a lifetime. Refusing larger ones keeps both
 * from wrapping.
 */
#define MAX_COUNT	(U64_MAX / 2)

/**
 * struct reader - the position of the loading on the units
 * @loader: the devices, and the buffer
 * @space: the space that is being filled
 * @spot: the block that was last asked for, which an error message names
 * @stripe: the first block of the stripe that is in the buffer
 * @index: the next block to read in the checkpoint
 */
struct reader {
	struct lpns_loader *loader;
	struct lpns_space *space;
	struct lpns_spot spot;
	struct lpns_spot stripe;
	u32 index;
};

static const char *name_of(const struct lpns_loader *loader, u32 unit)
{
	return loader->names[loader->device_of[unit]];
}

static int refuse_block(const struct reader *reader, const char *what)
{
	return lpns_load_fails(reader->loader, -EUCLEAN,
			       "%s has a damaged %s at block %u; restore the units from a backup",
			       name_of(reader->loader, reader->spot.unit), what,
			       reader->spot.block);
}

/* Points *@block at the block at @spot, and reads its stripe unless the buffer already has it. */
static int fetch(struct reader *reader, struct lpns_spot spot, const void **block)
{
	u32 offset = spot.block % LPNS_STRIPE_BLOCKS;
	struct lpns_loader *loader = reader->loader;

	reader->spot = spot;
	*block = loader->buffer + offset * LPNS_BLOCK_BYTES;
	if (spot.unit == reader->stripe.unit && spot.block - offset == reader->stripe.block)
		return 0;
	reader->stripe = (struct lpns_spot){ spot.unit, spot.block - offset };
	cond_resched();
	return lpns_loader_read(loader, loader->device_of[spot.unit], reader->stripe.block,
				LPNS_STRIPE_BLOCKS);
}

/*
 * Finds the newest sound root of the two on @unit. Damage to the newer one is no error, because
 * another unit's copy will do.
 */
static int newest_root_on(struct reader *reader, u32 unit, struct lpns_disk_root *newest)
{
	const struct lpns_disk_root *root;
	u32 slot;
	int err;

	newest->tag.stamp = 0;
	for (slot = 0; slot < 2; slot++) {
		err = fetch(reader, (struct lpns_spot){ unit, LPNS_ROOT_BLOCK(slot) },
			    (const void **)&root);
		if (err)
			return err;
		if (lpns_is_sealed(&reader->space->geo, root, LPNS_KIND_ROOT) &&
		    lpns_stamp(root) > lpns_stamp(newest) && lpns_stamp(root) < MAX_COUNT &&
		    le64_to_cpu(root->journal_start) < MAX_COUNT &&
		    le32_to_cpu(root->nr_volumes) <= LPNS_MAX_VOLUMES)
			*newest = *root;
	}
	return lpns_stamp(newest) ? 0 : refuse_block(reader, "root");
}

/*
 * Finds the newest root on any unit. Refuses a unit that lacks a generation that all should have.
 */
static int find_root(struct reader *reader, struct lpns_disk_root *newest)
{
	struct lpns_loader *loader = reader->loader;
	struct lpns_disk_root root;
	u32 unit, oldest = 0;
	int err;

	loader->settled = U64_MAX;
	for (unit = 0; unit < reader->space->geo.nr_units; unit++) {
		err = newest_root_on(reader, unit, &root);
		if (err)
			return err;
		if (lpns_stamp(&root) > lpns_stamp(newest))
			*newest = root;
		if (lpns_stamp(&root) < loader->settled) {
			loader->settled = lpns_stamp(&root);
			oldest = unit;
		}
	}
	if (loader->settled < le64_to_cpu(newest->settled))
		return lpns_load_fails(loader, -ESTALE,
				       "%s is out of date: it has checkpoint %llu, and the others %llu; give the current copy of that unit",
				       name_of(loader, oldest), loader->settled,
				       lpns_stamp(newest));
	loader->generation = lpns_stamp(newest);
	loader->journal_start = le64_to_cpu(newest->journal_start);
	return 0;
}

/*
 * Fetches the checkpoint's next block, which must be of @kind. The index needs no check: the
 * volumes were found to fit the capacity, and so their checkpoint fits its area.
 */
static int next_block(struct reader *reader, enum lpns_block_kind kind, const void **block)
{
	const struct lpns_geometry *geo = &reader->space->geo;
	u64 generation = reader->loader->generation;
	int err = fetch(reader, lpns_checkpoint_spot(geo, generation, reader->index++), block);

	if (!err && (!lpns_is_sealed(geo, *block, kind) || lpns_stamp(*block) != generation))
		return refuse_block(reader, "checkpoint");
	return err;
}

static int load_map(struct reader *reader, struct lpns_volume *volume)
{
	const struct lpns_disk_table *table;
	u32 block = 0, i;
	int err;

	while (block < volume->blocks) {
		err = next_block(reader, LPNS_KIND_MAP, (const void **)&table);
		if (err)
			return err;
		for (i = 0; i < LPNS_TABLE_ENTRIES && block < volume->blocks; i++)
			*lpns_map_entry(&volume->map, block++) = le32_to_cpu(table->entries[i]);
	}
	return 0;
}

static int load_volume(struct reader *reader)
{
	struct lpns_space *space = reader->space;
	char name[LPNS_VOLUME_NAME_BYTES + 1] = "";
	const struct lpns_disk_volume *disk;
	struct lpns_volume *volume;
	u32 blocks;
	int err = next_block(reader, LPNS_KIND_VOLUME, (const void **)&disk);

	if (err)
		return err;
	memcpy(name, disk->name, sizeof(disk->name));
	blocks = le32_to_cpu(disk->blocks);
	if (!lpns_name_is_valid(name) || lpns_space_find(space, name) || space->volumes[disk->id] ||
	    (disk->block_shift != 9 && disk->block_shift != LPNS_BLOCK_SHIFT) || !blocks ||
	    blocks > lpns_space_room_for(space, NULL))
		return refuse_block(reader, "volume");

	volume = lpns_volume_make(name, blocks, disk->block_shift);
	if (!volume)
		return -ENOMEM;
	volume->id = disk->id;
	volume->allocation_set.units = le64_to_cpu(disk->units);
	lpns_space_add(space, volume);
	return load_map(reader, volume);
}

/* Applies @record to its map. Returns false if it is too long, or outside every volume. */
static bool apply(struct lpns_space *space, const struct lpns_disk_record *record)
{
	u32 id = le32_to_cpu(record->volume), block = le32_to_cpu(record->block);
	u32 place = le32_to_cpu(record->place), count = le32_to_cpu(record->count), i;
	struct lpns_volume *volume = id < LPNS_MAX_VOLUMES ? space->volumes[id] : NULL;

	if (!volume || count > LPNS_RECORD_BLOCKS || (u64)block + count > volume->blocks)
		return false;
	for (i = 0; i < count; i++)
		*lpns_map_entry(&volume->map, block + i) = place ? place + i : 0;
	return true;
}

static int replay_block(struct reader *reader, const struct lpns_disk_journal *journal)
{
	u32 nr = le32_to_cpu(journal->nr_records), i;

	for (i = 0; i < nr; i++)
		if (i == LPNS_BLOCK_RECORDS || !apply(reader->space, &journal->records[i]))
			return refuse_block(reader, "journal");
	reader->loader->replayed++;
	return 0;
}

/*
 * Applies the journal to the maps. The journal ends at the first block that is not the next in
 * sequence. That is taken for an interrupted commit, unless a later block says that the missing
 * one had been durable, in which case the journal is damaged.
 */
static int replay(struct reader *reader)
{
	const struct lpns_geometry *geo = &reader->space->geo;
	struct lpns_loader *loader = reader->loader;
	const struct lpns_disk_journal *journal;
	u64 sequence = loader->journal_start;
	int err = 0;

	for (; sequence < loader->journal_start + lpns_area_blocks(geo) && !err; sequence++) {
		u64 end = loader->journal_start + loader->replayed;

		err = fetch(reader, lpns_journal_spot(geo, sequence), (const void **)&journal);
		if (err || !lpns_is_sealed(geo, journal, LPNS_KIND_JOURNAL))
			continue;
		if (sequence == end && lpns_stamp(journal) == end) {
			err = replay_block(reader, journal);
		} else if (le64_to_cpu(journal->durable) > end) {
			reader->spot = lpns_journal_spot(geo, end);
			err = refuse_block(reader, "journal");
		}
	}
	return err;
}

/*
 * Fills @space, which the caller has zeroed and must pass to lpns_space_exit() whatever the
 * result. Returns 0, or a negative errno with a message in @loader->why.
 */
int lpns_load(struct lpns_loader *loader, struct lpns_space *space)
{
	struct reader reader = { .loader = loader, .space = space, .stripe.unit = U32_MAX };
	struct lpns_disk_root root = {};
	struct lpns_geometry geo;
	u32 i;
	int err;

	err = lpns_identify_units(loader, &geo) ?: lpns_space_init(space, &geo) ?:
	      find_root(&reader, &root);
	for (i = 0; i < le32_to_cpu(root.nr_volumes) && !err; i++)
		err = load_volume(&reader);
	err = err ?: replay(&reader) ?: lpns_rebuild_segment_table(loader, space);
	if (err == -ENOMEM)
		return lpns_load_fails(loader, err,
				       "there is not enough memory for the maps of the volumes; free some and try again");
	return err;
}
