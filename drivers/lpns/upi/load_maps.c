// SPDX-License-Identifier: GPL-2.0
/*
 * Loads the volumes' maps. A map block says whose it is, so each unit's share of the slots is
 * simply read from start to end, and the newest copy of each block wins.
 */
#include <linux/bitops.h>
#include <linux/kernel.h>
#include <linux/sched.h>

#include "load.h"

/**
 * struct slot - what was found in a slot
 * @stamps: the stamp of each of its copies, which need not be of the same map block
 * @sealed: a mask of its copies that are map blocks at all, whatever their age
 */
struct slot {
	u64 stamps[2];
	u8 sealed;
};

static void load_take(struct lpns_volume *volume, u32 index, const struct lpns_disk_map *disk)
{
	u32 first = index * LPNS_MAP_BLOCK_ENTRIES, i;

	for (i = 0; i < min_t(u32, LPNS_MAP_BLOCK_ENTRIES, volume->blocks - first); i++)
		*lpns_map_entry(&volume->map, first + i) = le32_to_cpu(disk->places[i]);
}

static u64 stamp_taken(const struct slot *slots, u32 entry)
{
	return slots[lpns_stored_slot(entry)].stamps[!(entry & LPNS_STORED_SOUND(0))];
}

/*
 * A block that is newer than the root is of a checkpoint that was interrupted. It is taken all the
 * same, since the older copy may be the one that is torn.
 */
static void load_consider(struct lpns_space *space, struct slot *slots, u32 slot, u32 copy,
			  const struct lpns_disk_map *disk)
{
	struct lpns_volume *volume = space->volumes[le32_to_cpu(disk->which) % LPNS_MAX_VOLUMES];
	u32 index = le32_to_cpu(disk->which) / LPNS_MAX_VOLUMES, *entry;
	u64 stamp = lpns_stamp(disk);

	if (!lpns_is_sealed(&space->geo, disk, LPNS_KIND_MAP))
		return;
	slots[slot].sealed |= LPNS_STORED_SOUND(copy);
	if (!volume || stamp < volume->born || index >= lpns_map_blocks(volume->blocks))
		return;
	entry = lpns_map_entry(&volume->stored, index);
	slots[slot].stamps[copy] = stamp;
	if (!*entry || stamp > stamp_taken(slots, *entry)) {
		load_take(volume, index, disk);
		*entry = lpns_stored_in(slot) | LPNS_STORED_SOUND(copy);
	} else if (lpns_stored_slot(*entry) == slot && stamp == stamp_taken(slots, *entry)) {
		*entry |= LPNS_STORED_SOUND(copy);
	}
}

static void load_scan(struct lpns_loading *loading, struct slot *slots, u32 rows, u32 unit,
		      u32 copy)
{
	const struct lpns_geometry *geo = &loading->space->geo;
	struct lpns_spot spot = { unit, lpns_area_start(geo, LPNS_MAP_AREA(copy)) };
	u32 end = spot.block + rows * LPNS_STRIPE_BLOCKS, count, i;
	struct lpns_loader *loader = loading->loader;

	while (spot.block < end) {
		count = min_t(u32, end - spot.block, LPNS_LOAD_BLOCKS);
		if (lpns_read_around(loader, loader->device_of[unit], spot.block, count,
				     loader->buffer))
			loading->unreadable = spot;
		for (i = 0; i < count; i++, spot.block++)
			load_consider(loading->space, slots, lpns_slot_at(geo, spot, copy), copy,
				      lpns_block_in(loader->buffer, i));
	}
}

static int refuse_unreadable(struct lpns_loading *loading)
{
	struct lpns_loader *loader = loading->loader;

	return lpns_refuse_unreadable(loader, loader->device_of[loading->unreadable.unit],
				      loading->unreadable.block);
}

/* Checks that all of the map was found. A block with only one sound copy is left to be written. */
static int check_map(struct lpns_loading *loading, const struct slot *slots,
		     struct lpns_volume *volume)
{
	bool two_copies = le32_to_cpu(loading->root->copies) == 2;
	u32 index, copy;

	for (index = 0; index < lpns_map_blocks(volume->blocks); index++) {
		u32 *entry = lpns_map_entry(&volume->stored, index);
		u32 slot = lpns_stored_slot(*entry);

		/* The fault may pass, so do not send the operator for a backup. */
		if (!*entry && loading->unreadable.block)
			return refuse_unreadable(loading);
		if (!*entry || __test_and_set_bit(slot, loading->metadata->slots))
			return lpns_load_fails(loading->loader, -EUCLEAN,
					       "the map of volume %s has no sound copy at its block %u; restore the units from a backup",
					       volume->name, index * LPNS_MAP_BLOCK_ENTRIES);
		if ((*entry & LPNS_STORED_BOTH) == LPNS_STORED_BOTH)
			*entry |= LPNS_STORED_CLEAN;
		for (copy = 0; copy < 2 && two_copies; copy++)
			if (!(slots[slot].sealed & LPNS_STORED_SOUND(copy)))
				lpns_report_damage(loading->loader,
						   lpns_slot_spot(&loading->space->geo, slot, copy),
						   "map block");
	}
	cond_resched();
	return 0;
}

int lpns_load_maps(struct lpns_loading *loading)
{
	const struct lpns_geometry *geo = &loading->space->geo;
	u32 row_slots = geo->nr_units * LPNS_STRIPE_BLOCKS, unit;
	u32 rows = DIV_ROUND_UP(le32_to_cpu(loading->root->nr_slots), row_slots);
	struct slot *slots = kvcalloc(rows * row_slots + 1, sizeof(*slots), LPNS_GFP_LARGE);
	struct lpns_volume *volume;
	int err = 0;

	if (!slots)
		return -ENOMEM;
	lpns_for_each_present_unit(unit, loading->loader, geo) {
		load_scan(loading, slots, rows, unit, 0);
		load_scan(loading, slots, rows, unit, 1);
	}
	lpns_for_each_volume(volume, loading->space)
		err = err ?: check_map(loading, slots, volume);
	kvfree(slots);
	return err;
}
