// SPDX-License-Identifier: GPL-2.0
/*
 * Loads the newest root and its list of volumes, each from any unit that has a sound copy. It puts
 * together the header that every unit should have, and notes in which blocks each unit differs.
 */
#include <linux/kernel.h>
#include <linux/string.h>
#include <lpns/name.h>

#include "load.h"
#include "metadata.h"
#include "space.h"

/*
 * No generation or sequence number comes near this in a lifetime. Refusing larger ones keeps both,
 * and their sum, from wrapping.
 */
#define MAX_COUNT	(U64_MAX / 4)

/* Reads the header of @unit into the loader's buffer. Returns whether all of it could be read. */
static bool read_header(struct lpns_loader *loader, u32 unit)
{
	return !lpns_read_around(loader, loader->device_of[unit], 0, LPNS_STRIPE_BLOCKS,
				 loader->buffer);
}

/* Returns the generation of @root, or 0 if it is not sound. */
static u64 generation_of(const struct lpns_geometry *geo, const struct lpns_disk_root *root)
{
	if ((!lpns_is_sealed(geo, root, LPNS_KIND_ROOT) &&
	     !lpns_is_sealed(geo, root, LPNS_KIND_ROOT_V1)) || lpns_stamp(root) >= MAX_COUNT ||
	    le64_to_cpu(root->journal_start) >= MAX_COUNT ||
	    le32_to_cpu(root->nr_volumes) > LPNS_MAX_VOLUMES ||
	    le32_to_cpu(root->nr_slots) > lpns_area_blocks(geo))
		return 0;
	return lpns_stamp(root);
}

/*
 * Returns the generation of the newer list in @header, or 0. A list is written after the maps of
 * its checkpoint, so it shows as well as a root does that a unit is not out of date.
 */
static u64 listed_generation(const struct lpns_geometry *geo, void *header)
{
	u64 newest = 0;
	u32 slot;

	for (slot = 0; slot < 2; slot++) {
		const void *list = lpns_block_in(header, LPNS_LIST_BLOCK(slot));

		if (lpns_is_sealed(geo, list, LPNS_KIND_LIST) && lpns_stamp(list) < MAX_COUNT)
			newest = max(newest, lpns_stamp(list));
	}
	return newest;
}

/* Takes the newer root of the header in the loader's buffer, if that is the newest so far. */
static int consider_roots(struct lpns_loading *loading, u32 unit)
{
	struct lpns_metadata *metadata = loading->metadata;
	u64 newest = 0, oldest = U64_MAX;
	u32 slot;

	for (slot = 0; slot < 2; slot++) {
		const void *root = lpns_block_in(loading->loader->buffer, LPNS_ROOT_BLOCK(slot));
		u64 generation = generation_of(metadata->geo, root);

		newest = max(newest, generation);
		oldest = min(oldest, generation);
		if (generation <= metadata->generation)
			continue;
		metadata->generation = generation;
		loading->root = memcpy(lpns_block_in(metadata->header, LPNS_ROOT_BLOCK(generation)),
				       root, LPNS_BLOCK_BYTES);
	}
	metadata->settled = min(metadata->settled, newest);
	newest = newest ? newest + !oldest :
			  listed_generation(metadata->geo, loading->loader->buffer);
	if (!newest)
		return lpns_load_fails(loading->loader, -EUCLEAN,
				       "%s has a damaged root at block 1 and at block 2, so it may be out of date; leave it out, or restore the units from a backup",
				       lpns_unit_name(loading->loader, unit));
	if (newest < loading->oldest_generation) {
		loading->oldest_generation = newest;
		loading->oldest = unit;
	}
	return 0;
}

int lpns_refuse_outdated(const struct lpns_loading *loading)
{
	return lpns_load_fails(loading->loader, -ESTALE,
			       "%s is out of date: it has checkpoint %llu, and the others %llu; give the current copy of that unit",
			       lpns_unit_name(loading->loader, loading->oldest),
			       loading->oldest_generation, loading->metadata->generation);
}

/*
 * Compares @block of the header of @unit, which is in the loader's buffer, with what it should be.
 * A block that differs is damaged, unless it is @merely_old.
 */
static void load_compare(struct lpns_loading *loading, u32 unit, u32 block, bool merely_old,
			 const char *what)
{
	if (!memcmp(lpns_block_in(loading->loader->buffer, block),
		    lpns_block_in(loading->metadata->header, block), LPNS_BLOCK_BYTES))
		return;
	loading->metadata->outdated[unit] |= 1 << block;
	if (!merely_old)
		lpns_report_damage(loading->loader, (struct lpns_spot){ unit, block }, what);
}

static int compare_labels_and_root(struct lpns_loading *loading, u32 unit)
{
	struct lpns_metadata *metadata = loading->metadata;
	u32 root = LPNS_ROOT_BLOCK(metadata->generation);
	void *found = loading->loader->buffer;

	read_header(loading->loader, unit);
	if (generation_of(metadata->geo, lpns_block_in(found, root)) == metadata->generation &&
	    memcmp(lpns_block_in(found, root), loading->root, LPNS_BLOCK_BYTES))
		return lpns_load_fails(loading->loader, -ESTALE,
				       "%s was used without the units before it, and has another checkpoint %llu; give only units that were last used together",
				       lpns_unit_name(loading->loader, unit), metadata->generation);
	lpns_header_label(metadata, unit);
	load_compare(loading, unit, LPNS_SUPER_BLOCK, lpns_is_sealed(NULL, found, LPNS_KIND_SUPER),
		     "superblock");
	load_compare(loading, unit, LPNS_SUPER_COPY_BLOCK, metadata->version == 1, "superblock");
	load_compare(loading, unit, root, generation_of(metadata->geo, lpns_block_in(found, root)),
		     "root");
	return 0;
}

/*
 * Finds the newest root on any unit. Refuses a unit that lacks a generation that all should have.
 * If no header can be read whole, a newer root may be hidden, so that is refused too.
 */
int lpns_load_root(struct lpns_loading *loading)
{
	struct lpns_metadata *metadata = loading->metadata;
	struct lpns_loader *loader = loading->loader;
	bool whole = false;
	u32 unit;
	int err;

	metadata->settled = U64_MAX;
	loading->oldest_generation = U64_MAX;
	lpns_for_each_present_unit(unit, loader, metadata->geo) {
		whole |= read_header(loader, unit);
		err = consider_roots(loading, unit);
		if (err)
			return err;
	}
	if (!whole)
		return lpns_refuse_unreadable(loader, 0, LPNS_ROOT_BLOCK(0));
	if (!loading->root)
		return lpns_refuse_damage(loader, (struct lpns_spot){ loading->oldest, 1 }, "root");
	if (loading->oldest_generation < le64_to_cpu(loading->root->settled))
		return lpns_refuse_outdated(loading);

	loader->generation = metadata->generation;
	metadata->version = loading->root->tag.kind == cpu_to_le32(LPNS_KIND_ROOT) ? 2 : 1;
	metadata->start.sequence = le64_to_cpu(loading->root->journal_start);
	loader->empty = loader->missing;
	lpns_for_each_present_unit(unit, loader, metadata->geo) {
		metadata->joined[unit] = loader->joined[unit];
		loader->empty |= loader->joined[unit] >= metadata->generation ? BIT_ULL(unit) : 0;
		err = compare_labels_and_root(loading, unit);
		if (err)
			return err;
	}
	if (hweight64(loader->empty) > 1)
		return lpns_load_fails(loader, -ENXIO,
				       "one unit has only just been replaced, so lpns cannot do without another; give all the units");
	return 0;
}

/* Adds the volume that @disk describes to the space, with an empty map. */
int lpns_load_volume(struct lpns_loading *loading, const struct lpns_disk_volume *disk,
		     struct lpns_spot spot)
{
	char name[LPNS_VOLUME_NAME_BYTES + 1] = "";
	struct lpns_space *space = loading->space;
	u32 blocks = le32_to_cpu(disk->blocks);
	struct lpns_volume *volume;

	memcpy(name, disk->name, sizeof(disk->name));
	if (!lpns_name_is_valid(name) || lpns_space_find(space, name) || space->volumes[disk->id] ||
	    (disk->block_shift != 9 && disk->block_shift != LPNS_BLOCK_SHIFT) || !blocks ||
	    blocks > lpns_space_room_for(space, NULL))
		return lpns_refuse_damage(loading->loader, spot, "volume");

	volume = lpns_volume_make(name, blocks, disk->block_shift);
	if (!volume)
		return -ENOMEM;
	volume->id = disk->id;
	volume->born = le64_to_cpu(disk->born);
	volume->allocation_set.units = le64_to_cpu(disk->units);
	lpns_space_add(space, volume);
	return 0;
}

/* Copies block @index of the list from a unit that has it, and notes the units that do not. */
static int find_list_block(struct lpns_loading *loading, u32 index, struct lpns_spot *spot)
{
	struct lpns_metadata *metadata = loading->metadata;
	u32 block = LPNS_LIST_BLOCK(metadata->generation) + index, unit;
	struct lpns_loader *loader = loading->loader;
	const struct lpns_disk_list *list = loader->buffer;
	bool found = false;

	lpns_for_each_present_unit(unit, loader, metadata->geo) {
		*spot = (struct lpns_spot){ unit, block };
		lpns_read_around(loader, loader->device_of[unit], block, 1, loader->buffer);
		if (lpns_is_sealed(metadata->geo, list, LPNS_KIND_LIST) &&
		    list->tag.crc == loading->root->list_crcs[index]) {
			memcpy(lpns_block_in(metadata->header, block), list, LPNS_BLOCK_BYTES);
			found = true;
		} else {
			metadata->outdated[unit] |= 1 << block;
			lpns_report_damage(loader, *spot, "list of volumes");
		}
	}
	return found ? 0 : lpns_refuse_damage(loader, *spot, "list of volumes");
}

int lpns_load_list(struct lpns_loading *loading)
{
	const struct lpns_disk_list *list;
	struct lpns_spot spot = {};
	int err = 0;
	u32 i;

	for (i = 0; i < le32_to_cpu(loading->root->nr_volumes) && !err; i++) {
		if (!(i % LPNS_LIST_VOLUMES))
			err = find_list_block(loading, i / LPNS_LIST_VOLUMES, &spot);
		list = lpns_block_in(loading->metadata->header, spot.block);
		err = err ?: lpns_load_volume(loading, &list->volumes[i % LPNS_LIST_VOLUMES], spot);
	}
	return err;
}
