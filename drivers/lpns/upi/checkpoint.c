// SPDX-License-Identifier: GPL-2.0
/*
 * A checkpoint is a copy of every volume's description and map on the units. Once it is complete,
 * the journal before it can be overwritten.
 *
 * The maps are copied while they change. The checkpoint's root is written only after a commit that
 * covers every change that the copy may have seen, and replay starts from where the journal stood
 * before the copying. The checkpoint and the journal together are therefore exact.
 */
#include "checkpoint.h"
#include "unit.h"

/* Notes which volumes the checkpoint will hold, and where the journal stands. */
void lpns_checkpoint_begin(struct lpns_store *store)
{
	struct lpns_checkpoint *cp = &store->journal.checkpoint;
	const struct lpns_volume *volume;

	cp->running = true;
	cp->next_start = store->journal.sequence;
	cp->nr_volumes = 0;
	cp->volume = 0;
	cp->described = false;
	cp->index = 0;

	spin_lock(&store->lock);
	lpns_for_each_volume(volume, &store->space) {
		if (volume->unlisted)
			continue;
		cp->volumes[cp->nr_volumes].volume = volume;
		cp->volumes[cp->nr_volumes].units = volume->allocation_set.units;
		cp->volumes[cp->nr_volumes++].blocks = volume->blocks;
	}
	spin_unlock(&store->lock);
}

static enum lpns_block_kind describe(struct lpns_checkpoint *cp, struct lpns_disk_volume *disk)
{
	const struct lpns_volume *volume = cp->volumes[cp->volume].volume;

	memcpy(disk->name, volume->name, sizeof(disk->name));
	disk->units = cpu_to_le64(cp->volumes[cp->volume].units);
	disk->blocks = cpu_to_le32(cp->volumes[cp->volume].blocks);
	disk->id = volume->id;
	disk->block_shift = volume->block_shift;
	cp->described = true;
	cp->block = 0;
	return LPNS_KIND_VOLUME;
}

static enum lpns_block_kind copy_map(struct lpns_checkpoint *cp, struct lpns_disk_table *table)
{
	const struct lpns_map *map = &cp->volumes[cp->volume].volume->map;
	u32 blocks = cp->volumes[cp->volume].blocks, i;

	for (i = 0; i < LPNS_TABLE_ENTRIES && cp->block < blocks; i++)
		table->entries[i] = cpu_to_le32(lpns_map_get(map, cp->block++));
	if (cp->block == blocks) {
		cp->volume++;
		cp->described = false;
	}
	return LPNS_KIND_MAP;
}

/* Writes the next stripe of the checkpoint. Returns false if there was none left. */
bool lpns_checkpoint_step(struct lpns_store *store)
{
	struct lpns_checkpoint *cp = &store->journal.checkpoint;
	const struct lpns_geometry *geo = &store->space.geo;
	u32 count;

	memset(store->journal.scratch, 0, LPNS_STRIPE_BYTES);
	for (count = 0; count < LPNS_STRIPE_BLOCKS && cp->volume < cp->nr_volumes; count++) {
		void *block = store->journal.scratch + count * LPNS_BLOCK_BYTES;

		lpns_seal(geo, block, cp->described ? copy_map(cp, block) : describe(cp, block),
			  cp->generation + 1);
	}
	if (count)
		lpns_store_write(store, lpns_checkpoint_spot(geo, cp->generation + 1, cp->index),
				 count, store->journal.scratch);
	cp->index += count;
	return count;
}

/*
 * Flushes the checkpoint and writes its root to every unit. The checkpoint is valid as soon as one
 * unit has the root, but the journal before it is given up only once all units have.
 */
int lpns_checkpoint_end(struct lpns_store *store)
{
	struct lpns_checkpoint *cp = &store->journal.checkpoint;
	struct lpns_spot spot = { .block = LPNS_ROOT_BLOCK(cp->generation + 1) };
	struct lpns_disk_root *root = store->journal.scratch;
	u64 units = lpns_all_units(store->nr_devices);
	int err = lpns_store_flush(store, units);

	memset(root, 0, LPNS_BLOCK_BYTES);
	root->settled = cpu_to_le64(cp->settled);
	root->journal_start = cpu_to_le64(cp->next_start);
	root->nr_volumes = cpu_to_le32(cp->nr_volumes);
	lpns_seal(&store->space.geo, root, LPNS_KIND_ROOT, cp->generation + 1);
	for (spot.unit = 0; spot.unit < store->nr_devices && !err; spot.unit++)
		err = lpns_store_write(store, spot, 1, root);
	err = err ?: lpns_store_flush(store, units);
	if (err)
		return err;

	WRITE_ONCE(cp->generation, cp->generation + 1);
	cp->settled = cp->generation;
	cp->journal_start = cp->next_start;
	cp->running = false;
	return 0;
}
