// SPDX-License-Identifier: GPL-2.0
/* Writes the units' headers. A block that cannot be written is left to its copies elsewhere. */
#include <linux/bitops.h>
#include <linux/kernel.h>
#include <linux/string.h>

#include "metadata.h"

/* Puts both superblocks of @unit into @metadata->header. */
void lpns_header_label(struct lpns_metadata *metadata, u32 unit)
{
	struct lpns_disk_super *super = memset(metadata->header, 0, LPNS_BLOCK_BYTES);

	super->joined = cpu_to_le64(metadata->joined[unit]);
	lpns_geometry_write(metadata->geo, unit, super);
	memcpy(lpns_block_in(super, LPNS_SUPER_COPY_BLOCK), super, LPNS_BLOCK_BYTES);
}

/* Puts the roots of new units into the zeroed @metadata->header. Both are of no volumes. */
void lpns_header_format(struct lpns_metadata *metadata)
{
	struct lpns_disk_root *root = lpns_block_in(metadata->header, LPNS_ROOT_BLOCK(1));

	root->copies = cpu_to_le32(2);
	lpns_seal(metadata->geo, root, LPNS_KIND_ROOT, 1);
	memcpy(lpns_block_in(metadata->header, LPNS_ROOT_BLOCK(0)), root, LPNS_BLOCK_BYTES);
}

/* Writes @count blocks of the header to @units, and returns a mask of those on which that fails. */
static u64 write_to(struct lpns_metadata *metadata, u64 units, u32 block, u32 count)
{
	u64 failed = 0;

	for (; units && count; units &= units - 1) {
		struct lpns_spot spot = { __ffs64(units), block };

		if (block == LPNS_SUPER_BLOCK || block == LPNS_SUPER_COPY_BLOCK)
			lpns_header_label(metadata, spot.unit);
		if (metadata->write(metadata, spot, count, lpns_block_in(metadata->header, block)))
			failed |= BIT_ULL(spot.unit);
	}
	metadata->failed_writes += hweight64(failed);
	return failed;
}

/*
 * Writes the blocks that the loader found damaged or old. The first superblock comes last, after a
 * flush, because it may be the only one: that of version 1 has no copy.
 */
int lpns_header_repair(struct lpns_metadata *metadata)
{
	u32 block = LPNS_STRIPE_BLOCKS, unit;
	int err = 0;

	while (block-- && !err) {
		u64 units = 0, failed;

		for (unit = 0; unit < metadata->geo->nr_units; unit++)
			units |= metadata->outdated[unit] >> block & 1 ? BIT_ULL(unit) : 0;
		failed = write_to(metadata, units, block, 1);
		if (block == LPNS_ROOT_BLOCK(metadata->generation) && !failed)
			metadata->settled = metadata->generation;
		err = metadata->flush(metadata, units);
	}
	return err;
}

static void make_list(struct lpns_metadata *metadata, u64 generation, struct lpns_disk_root *root)
{
	void *blocks = lpns_block_in(metadata->header, LPNS_LIST_BLOCK(generation));
	const struct lpns_checkpoint *cp = &metadata->checkpoint;
	struct lpns_disk_list *list;
	u32 i;

	memset(blocks, 0, LPNS_LIST_BLOCKS * LPNS_BLOCK_BYTES);
	for (i = 0; i < cp->nr_volumes; i++) {
		const struct lpns_volume *volume = cp->volumes[i].volume;
		struct lpns_disk_volume *disk;

		list = lpns_block_in(blocks, i / LPNS_LIST_VOLUMES);
		disk = &list->volumes[i % LPNS_LIST_VOLUMES];
		memcpy(disk->name, cp->volumes[i].name, sizeof(disk->name));
		disk->units = cpu_to_le64(cp->volumes[i].units);
		disk->blocks = cpu_to_le32(cp->volumes[i].blocks);
		disk->id = volume->id;
		disk->block_shift = volume->block_shift;
		disk->born = cpu_to_le64(volume->born);
	}
	for (i = 0; i < lpns_list_blocks(cp->nr_volumes); i++) {
		list = lpns_block_in(blocks, i);
		lpns_seal(metadata->geo, list, LPNS_KIND_LIST, generation);
		root->list_crcs[i] = list->tag.crc;
	}
}

/*
 * Writes the list and then the root of the running checkpoint, whose map blocks are durable, to
 * every unit. The checkpoint is valid as soon as one unit has the root. This fails if more than one
 * unit takes no write, or if the same unit has missed two roots in a row.
 */
int lpns_header_publish(struct lpns_metadata *metadata, u32 nr_slots, u32 copies)
{
	const struct lpns_checkpoint *cp = &metadata->checkpoint;
	u64 generation = metadata->generation + 1, failed;
	struct lpns_disk_root *root = lpns_block_in(metadata->header, LPNS_ROOT_BLOCK(generation));
	u64 all = lpns_all_units(metadata->geo->nr_units);
	u32 unit;
	int err;

	memset(root, 0, LPNS_BLOCK_BYTES);
	make_list(metadata, generation, root);
	root->settled = cpu_to_le64(metadata->settled);
	root->journal_start = cpu_to_le64(cp->start.sequence);
	root->nr_volumes = cpu_to_le32(cp->nr_volumes);
	root->nr_slots = cpu_to_le32(nr_slots);
	root->copies = cpu_to_le32(copies);
	for (unit = 0; unit < metadata->geo->nr_units; unit++)
		root->ring_starts[unit] =
			cpu_to_le32(cp->start.heads[unit] % lpns_ring_blocks(metadata->geo));
	lpns_seal(metadata->geo, root, LPNS_KIND_ROOT, generation);

	failed = write_to(metadata, all, LPNS_LIST_BLOCK(generation),
			  lpns_list_blocks(cp->nr_volumes));
	err = hweight64(failed) > 1 ? -EIO : metadata->flush(metadata, all);
	if (err)
		return err;
	failed = write_to(metadata, all, LPNS_ROOT_BLOCK(generation), 1);
	err = hweight64(failed) > 1 || failed & metadata->behind ? -EIO :
								   metadata->flush(metadata, all);
	if (err)
		return err;
	metadata->behind = failed;
	metadata->settled = failed ? metadata->settled : generation;
	WRITE_ONCE(metadata->generation, generation);
	return 0;
}
