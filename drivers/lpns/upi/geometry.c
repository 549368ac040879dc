// SPDX-License-Identifier: GPL-2.0
/*
 * Computes the layout of the units. A unit has one stripe for its header, then its share of three
 * areas (the journal, and two copies of the maps), and then its segments.
 */
#include <linux/crc32.h>
#include <linux/kernel.h>
#include <linux/math64.h>
#include <linux/string.h>

#include "geometry.h"

#define NR_AREAS		3

/* Segments are made smaller until a unit has this many, so that the collector has a choice. */
#define WANTED_SEGMENTS		256

/* A place has 32 bits. This limit leaves room to count one segment past the last. */
#define MAX_PLACES		(U32_MAX - (1U << LPNS_MAX_SEGMENT_SHIFT))

static_assert(sizeof(struct lpns_disk_table) == LPNS_BLOCK_BYTES);
static_assert(sizeof(struct lpns_disk_map) == LPNS_BLOCK_BYTES);
static_assert(sizeof(struct lpns_disk_list) <= LPNS_BLOCK_BYTES);
static_assert(sizeof(struct lpns_disk_journal) == LPNS_BLOCK_BYTES);

/*
 * Returns the stripes that an area needs on each unit. Each volume may leave the last block of its
 * map partly empty, and as many slots again can stand in for those that cannot be written. The
 * summaries take enough of @places to make up for a map block's one entry less than a table.
 */
u32 lpns_area_stripes_for(u32 nr_units, u64 places)
{
	u32 blocks = div_u64(places, LPNS_TABLE_ENTRIES) + 2 * LPNS_MAX_VOLUMES;

	return DIV_ROUND_UP(blocks, nr_units * LPNS_STRIPE_BLOCKS);
}

/*
 * Plans the layout of @geo->nr_units units of @unit_blocks each, with spare segments that come to
 * @spare_percent of the capacity. Returns false if the units are too small or too large.
 */
bool lpns_geometry_plan(struct lpns_geometry *geo, u64 unit_blocks, u32 spare_percent)
{
	u32 all;

	if (unit_blocks > MAX_PLACES / geo->nr_units)
		return false;
	geo->segment_shift = LPNS_MAX_SEGMENT_SHIFT;
	while (geo->segment_shift > LPNS_MIN_SEGMENT_SHIFT &&
	       unit_blocks >> geo->segment_shift < WANTED_SEGMENTS)
		geo->segment_shift--;
	geo->area_stripes = lpns_area_stripes_for(geo->nr_units, unit_blocks * geo->nr_units);
	if (unit_blocks <= lpns_data_start(geo))
		return false;

	geo->segments = (unit_blocks - lpns_data_start(geo)) >> geo->segment_shift;
	all = geo->segments * geo->nr_units;
	geo->capacity = min_t(u32, div_u64(100ULL * all, 100 + spare_percent),
			      all - LPNS_MIN_SPARE);
	return all > 2 * LPNS_MIN_SPARE && lpns_geometry_is_sound(geo);
}

/* Returns whether the rest of upi/ can rely on @geo, which may come from a damaged superblock. */
bool lpns_geometry_is_sound(const struct lpns_geometry *geo)
{
	u64 all = (u64)geo->segments * geo->nr_units;

	if (geo->nr_units < LPNS_MIN_UNITS || geo->nr_units > LPNS_MAX_UNITS ||
	    geo->segment_shift < LPNS_MIN_SEGMENT_SHIFT ||
	    geo->segment_shift > LPNS_MAX_SEGMENT_SHIFT || all << geo->segment_shift > MAX_PLACES)
		return false;
	return geo->capacity && (u64)geo->capacity + LPNS_MIN_SPARE <= all &&
	       geo->area_stripes >= lpns_area_stripes_for(geo->nr_units,
							  all << geo->segment_shift) &&
	       geo->area_stripes <= lpns_area_stripes_for(geo->nr_units, MAX_PLACES);
}

/* Makes the superblock of @unit in @super, which must be a whole zeroed block. */
void lpns_geometry_write(const struct lpns_geometry *geo, u32 unit, struct lpns_disk_super *super)
{
	memcpy(super->magic, LPNS_FORMAT_MAGIC, sizeof(LPNS_FORMAT_MAGIC));
	memcpy(super->uuid, geo->uuid, sizeof(super->uuid));
	super->unit = cpu_to_le32(unit);
	super->nr_units = cpu_to_le32(geo->nr_units);
	super->area_stripes = cpu_to_le32(geo->area_stripes);
	super->segment_shift = cpu_to_le32(geo->segment_shift);
	super->segments = cpu_to_le32(geo->segments);
	super->capacity = cpu_to_le32(geo->capacity);
	lpns_seal(NULL, super, LPNS_KIND_SUPER, LPNS_FORMAT_VERSION);
}

void lpns_geometry_read(struct lpns_geometry *geo, const struct lpns_disk_super *super)
{
	memcpy(geo->uuid, super->uuid, sizeof(geo->uuid));
	geo->nr_units = le32_to_cpu(super->nr_units);
	geo->area_stripes = le32_to_cpu(super->area_stripes);
	geo->segment_shift = le32_to_cpu(super->segment_shift);
	geo->segments = le32_to_cpu(super->segments);
	geo->capacity = le32_to_cpu(super->capacity);
}

/* Returns the block at which a unit's first segment starts, aligned to the size of a segment. */
u32 lpns_data_start(const struct lpns_geometry *geo)
{
	return round_up((1 + NR_AREAS * geo->area_stripes) * LPNS_STRIPE_BLOCKS,
			1U << geo->segment_shift);
}

/* Returns how many blocks of each unit the layout uses. */
u64 lpns_unit_blocks(const struct lpns_geometry *geo)
{
	return lpns_data_start(geo) + ((u64)geo->segments << geo->segment_shift);
}

/* Returns the size of an area on all units together, which is also how many slots there are. */
u32 lpns_area_blocks(const struct lpns_geometry *geo)
{
	return geo->area_stripes * geo->nr_units * LPNS_STRIPE_BLOCKS;
}

/* Returns the block at which each unit's share of @area starts. */
u32 lpns_area_start(const struct lpns_geometry *geo, u32 area)
{
	return (1 + area * geo->area_stripes) * LPNS_STRIPE_BLOCKS;
}

/* Returns block @index of @area, whose stripes are dealt out to the units in turn. */
struct lpns_spot lpns_area_spot(const struct lpns_geometry *geo, u32 area, u32 index)
{
	u32 stripe = index / LPNS_STRIPE_BLOCKS;

	return (struct lpns_spot){
		.unit = stripe % geo->nr_units,
		.block = lpns_area_start(geo, area) + stripe / geo->nr_units * LPNS_STRIPE_BLOCKS +
			 index % LPNS_STRIPE_BLOCKS,
	};
}

/* Returns where @copy, 0 or 1, of the map block in @slot is. The second is on the next unit. */
struct lpns_spot lpns_slot_spot(const struct lpns_geometry *geo, u32 slot, u32 copy)
{
	struct lpns_spot spot = lpns_area_spot(geo, LPNS_MAP_AREA(copy), slot);

	spot.unit = (spot.unit + copy) % geo->nr_units;
	return spot;
}

/* The inverse of lpns_slot_spot(). */
u32 lpns_slot_at(const struct lpns_geometry *geo, struct lpns_spot spot, u32 copy)
{
	u32 block = spot.block - lpns_area_start(geo, LPNS_MAP_AREA(copy));
	u32 stripe = block / LPNS_STRIPE_BLOCKS * geo->nr_units +
		     (spot.unit + geo->nr_units - copy) % geo->nr_units;

	return stripe * LPNS_STRIPE_BLOCKS + block % LPNS_STRIPE_BLOCKS;
}

/*
 * The checksum covers the UUID first, so that blocks left by an earlier format of the units do not
 * pass. It is CRC-32 because CRC-32C is a module in stock kernels, which insmod would need loaded.
 */
static __le32 geometry_checksum(const struct lpns_geometry *geo, const void *block)
{
	u32 crc = geo ? crc32_le(~0U, geo->uuid, sizeof(geo->uuid)) : ~0U;

	return cpu_to_le32(~crc32_le(crc, block + sizeof(crc), LPNS_BLOCK_BYTES - sizeof(crc)));
}

/* Fills in the tag at the start of @block. The rest of the block must be final. */
void lpns_seal(const struct lpns_geometry *geo, void *block, enum lpns_block_kind kind, u64 stamp)
{
	struct lpns_disk_tag *tag = block;

	tag->kind = cpu_to_le32(kind);
	tag->stamp = cpu_to_le64(stamp);
	tag->crc = geometry_checksum(geo, block);
}

bool lpns_is_sealed(const struct lpns_geometry *geo, const void *block, enum lpns_block_kind kind)
{
	const struct lpns_disk_tag *tag = block;

	return tag->kind == cpu_to_le32(kind) && tag->crc == geometry_checksum(geo, block);
}
