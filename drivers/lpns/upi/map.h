/* SPDX-License-Identifier: GPL-2.0 */
/* A volume's map: the place of each of its blocks, or 0. It may be read while it grows. */
#ifndef LPNS_UPI_MAP_H
#define LPNS_UPI_MAP_H

#include <linux/slab.h>

#define LPNS_MAP_PAGE_ENTRIES	1024

/* Sizes come from the operator and the units, and must not call the OOM killer. */
#define LPNS_GFP_LARGE		(GFP_KERNEL | __GFP_RETRY_MAYFAIL | __GFP_NOWARN)

struct lpns_directory {
	struct lpns_directory *outgrown;	/* kept, since a reader may still be in it */
	u32 room;
	u32 *pages[];
};

/* All zeroes is an empty one. */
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
