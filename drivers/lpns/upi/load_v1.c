// SPDX-License-Identifier: GPL-2.0
/*
 * Loads the checkpoint and the journal of format version 1, which has one copy of each. The
 * checkpoint has, for each volume, a block that describes it and then its map. The journal is one
 * ring that is dealt out to the units a stripe at a time.
 */
#include <linux/bitops.h>
#include <linux/kernel.h>

#include "load.h"

/**
 * struct reader - the position of the loading on the units
 * @loading: the state of the loading
 * @spot: the block that was last asked for, which an error message names
 * @stripe: the first block of the stripe that is in the loader's buffer
 * @index: the next block to read in the checkpoint
 * @unreadable: how many blocks could not be read
 */
struct reader {
	struct lpns_loading *loading;
	struct lpns_spot spot;
	struct lpns_spot stripe;
	u32 index;
	u32 unreadable;
};

/* Returns block @index of @area, and reads its stripe unless the buffer already has it. */
static const void *v1_fetch(struct reader *reader, u32 area, u32 index)
{
	struct lpns_spot spot = lpns_area_spot(&reader->loading->space->geo, area, index);
	struct lpns_loader *loader = reader->loading->loader;
	u32 offset = spot.block % LPNS_STRIPE_BLOCKS;

	reader->spot = spot;
	if (spot.unit != reader->stripe.unit || spot.block - offset != reader->stripe.block) {
		reader->stripe = (struct lpns_spot){ spot.unit, spot.block - offset };
		reader->unreadable += lpns_read_around(loader, loader->device_of[spot.unit],
						       reader->stripe.block, LPNS_STRIPE_BLOCKS,
						       loader->buffer);
	}
	return lpns_block_in(loader->buffer, offset);
}

/*
 * Returns the checkpoint's next block, or NULL if it is not a sound one of @kind. The index needs
 * no check: the volumes were found to fit the capacity, and so their checkpoint fits its area.
 */
static const void *next_block(struct reader *reader, enum lpns_block_kind kind)
{
	const struct lpns_metadata *metadata = reader->loading->metadata;
	const void *block = v1_fetch(reader, LPNS_MAP_AREA(metadata->generation % 2),
				     reader->index++);

	if (!lpns_is_sealed(metadata->geo, block, kind) ||
	    lpns_stamp(block) != metadata->generation)
		return NULL;
	return block;
}

static int load_volume(struct reader *reader)
{
	const struct lpns_disk_list *list = next_block(reader, LPNS_KIND_VOLUME_V1);
	struct lpns_loading *loading = reader->loading;
	const struct lpns_disk_table *table;
	struct lpns_volume *volume;
	u32 block = 0, i;
	int err;

	err = list ? lpns_load_volume(loading, list->volumes, reader->spot) :
		     lpns_refuse_damage(loading->loader, reader->spot, "checkpoint");
	if (err)
		return err;
	volume = loading->space->volumes[list->volumes[0].id];
	volume->born = 0;
	while (block < volume->blocks) {
		table = next_block(reader, LPNS_KIND_MAP_V1);
		if (!table)
			return lpns_refuse_damage(loading->loader, reader->spot, "checkpoint");
		for (i = 0; i < LPNS_TABLE_ENTRIES && block < volume->blocks; i++)
			*lpns_map_entry(&volume->map, block++) = le32_to_cpu(table->entries[i]);
	}
	return 0;
}

/* Returns whether the block that was last fetched is what the device has, and not just zeroes. */
static bool is_readable(const struct reader *reader)
{
	struct lpns_loader *loader = reader->loading->loader;
	struct lpns_spot spot = reader->spot;

	return !reader->unreadable ||
	       !lpns_read_around(loader, loader->device_of[spot.unit], spot.block, 1,
				 lpns_block_in(loader->buffer, spot.block % LPNS_STRIPE_BLOCKS));
}

/*
 * The journal ends at the first block that is not the next in sequence. That is taken for an
 * interrupted commit, unless a later block says that the missing one had been durable. Such a block
 * would be missed if more than a commit could not be read.
 */
static int v1_replay(struct reader *reader)
{
	struct lpns_loading *loading = reader->loading;
	const struct lpns_geometry *geo = &loading->space->geo;
	u64 start = loading->metadata->start.sequence, sequence;
	struct lpns_loader *loader = loading->loader;
	u32 size = lpns_area_blocks(geo);
	int err = 0;

	for (sequence = start; sequence < start + size && !err; sequence++) {
		const struct lpns_disk_journal *journal = v1_fetch(reader, LPNS_JOURNAL_AREA,
								   sequence % size);
		u64 end = start + loader->replayed;

		if (reader->unreadable >= LPNS_COMMIT_BLOCKS)
			return lpns_refuse_unreadable(loader, loader->device_of[reader->spot.unit],
						      reader->spot.block);
		if (sequence == end && !is_readable(reader))
			return lpns_refuse_unreadable(loader, loader->device_of[reader->spot.unit],
						      reader->spot.block);
		if (!lpns_is_sealed(geo, journal, LPNS_KIND_JOURNAL))
			continue;
		if (sequence == end && lpns_stamp(journal) == end)
			err = lpns_replay_block(loading, journal, reader->spot);
		else if (le64_to_cpu(journal->durable) > end)
			err = lpns_refuse_damage(loader,
						 lpns_area_spot(geo, LPNS_JOURNAL_AREA, end % size),
						 "journal");
	}
	return err;
}

int lpns_load_v1(struct lpns_loading *loading)
{
	struct reader reader = { .loading = loading, .stripe.unit = U32_MAX };
	int err = 0;
	u32 i;

	if (loading->loader->missing)
		return lpns_load_fails(loading->loader, -ENXIO,
				       "unit %u is missing, and format version 1 has no copy of its metadata; restore the units from a backup",
				       (u32)__ffs64(loading->loader->missing));
	for (i = 0; i < le32_to_cpu(loading->root->nr_volumes) && !err; i++)
		err = load_volume(&reader);
	return err ?: v1_replay(&reader);
}
