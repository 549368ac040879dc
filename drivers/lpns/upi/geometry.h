/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Where the metadata and the segments are on the units, and how a block of metadata is sealed with
 * a checksum. This code is pure.
 */
#ifndef LPNS_UPI_GEOMETRY_H
#define LPNS_UPI_GEOMETRY_H

#include <lpns/format.h>

/* At least this many segments are kept from volumes, for the collector and as open segments. */
#define LPNS_MIN_SPARE		8

/* The journal is area 0. The first and the second copies of the map blocks are the next two. */
#define LPNS_JOURNAL_AREA	0
#define LPNS_MAP_AREA(copy)	(1 + (copy))

/* The most journal blocks that one commit writes. */
#define LPNS_COMMIT_BLOCKS	LPNS_STRIPE_BLOCKS

/**
 * struct lpns_geometry - the layout of the units, as their superblocks record it
 * @uuid: the same on all units that were formatted together
 * @nr_units: how many units there are
 * @area_stripes: the stripes that the journal, and each copy of the maps, has on each unit
 * @segment_shift: log2 of the blocks in a segment, its summary included
 * @segments: how many segments each unit has
 * @capacity: how many of the segments of all units the volumes may reserve
 */
struct lpns_geometry {
	u8 uuid[16];
	u32 nr_units;
	u32 area_stripes;
	u32 segment_shift;
	u32 segments;
	u32 capacity;
};

/* A block's address: a unit, and the block's number from the start of that unit. */
struct lpns_spot {
	u32 unit;
	u32 block;
};

bool lpns_geometry_plan(struct lpns_geometry *geo, u64 unit_blocks, u32 spare_percent);
bool lpns_geometry_is_sound(const struct lpns_geometry *geo);
void lpns_geometry_write(const struct lpns_geometry *geo, u32 unit, struct lpns_disk_super *super);
void lpns_geometry_read(struct lpns_geometry *geo, const struct lpns_disk_super *super);

u32 lpns_area_stripes_for(u32 nr_units, u64 places);
u32 lpns_data_start(const struct lpns_geometry *geo);
u64 lpns_unit_blocks(const struct lpns_geometry *geo);
u32 lpns_area_blocks(const struct lpns_geometry *geo);
struct lpns_spot lpns_area_spot(const struct lpns_geometry *geo, u32 area, u32 index);
u32 lpns_area_start(const struct lpns_geometry *geo, u32 area);
struct lpns_spot lpns_slot_spot(const struct lpns_geometry *geo, u32 slot, u32 copy);
u32 lpns_slot_at(const struct lpns_geometry *geo, struct lpns_spot spot, u32 copy);

/* Returns the size of one unit's ring, which is its share of the journal. */
static inline u32 lpns_ring_blocks(const struct lpns_geometry *geo)
{
	return geo->area_stripes * LPNS_STRIPE_BLOCKS;
}

/* Returns how many map blocks a volume of @blocks has. */
static inline u32 lpns_map_blocks(u32 blocks)
{
	return blocks / LPNS_MAP_BLOCK_ENTRIES + !!(blocks % LPNS_MAP_BLOCK_ENTRIES);
}

/* Pass NULL as @geo for a superblock, which is checked before the UUID is known. */
void lpns_seal(const struct lpns_geometry *geo, void *block, enum lpns_block_kind kind, u64 stamp);
bool lpns_is_sealed(const struct lpns_geometry *geo, const void *block, enum lpns_block_kind kind);

static inline void *lpns_block_in(void *buffer, u32 index)
{
	return buffer + (size_t)index * LPNS_BLOCK_BYTES;
}

/* Returns the stamp of a sealed block. Its meaning depends on the block's kind. */
static inline u64 lpns_stamp(const void *block)
{
	return le64_to_cpu(((const struct lpns_disk_tag *)block)->stamp);
}

#endif /* LPNS_UPI_GEOMETRY_H */
