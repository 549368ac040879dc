/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A volume's map gives the place of each of its blocks, or 0 for a block that holds no data. The
 * map is a directory of pages of entries, and may be read with no lock while it grows.
 */
#ifndef LPNS_UPI_MAP_H
#define LPNS_UPI_MAP_H

#include <linux/slab.h>

#define LPNS_MAP_PAGE_ENTRIES	1024

/* For allocations sized by the operator or by the units, which must not invoke the OOM killer. */
#define LPNS_GFP_LARGE		(GFP_KERNEL | __GFP_RETRY_MAYFAIL | __GFP_NOWARN)

/**
 * struct lpns_directory - the table of a map's pages
 * @outgrown: the smaller directory that this one replaced; kept, since a reader may still use it
 * @room: how many entries @pages has room for
 * @pages: each holds the places of %LPNS_MAP_PAGE_ENTRIES blocks
 */
struct lpns_directory {
	struct lpns_directory *outgrown;
	u32 room;
	u32 *pages[];
};

/* A zeroed structure is an empty map. */
struct lpns_map {
	struct lpns_directory *directory;
	u32 nr_pages;
};

/* These may sleep. */
int lpns_map_grow(struct lpns_map *map, u32 blocks);
void lpns_map_free(struct lpns_map *map);

static inline u32 *lpns_map_entry(const struct lpns_map *map, u32 block)
{
	u32 *page = READ_ONCE(map->directory)->pages[block / LPNS_MAP_PAGE_ENTRIES];

	return &page[block % LPNS_MAP_PAGE_ENTRIES];
}

static inline u32 lpns_map_get(const struct lpns_map *map, u32 block)
{
	return READ_ONCE(*lpns_map_entry(map, block));
}

#endif /* LPNS_UPI_MAP_H */
