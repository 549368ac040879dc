// SPDX-License-Identifier: GPL-2.0
/* Allocates and frees the pages of a volume's map. */
#include <linux/kernel.h>
#include <linux/sched.h>
#include <linux/string.h>

#include "map.h"

/* Each directory is at least twice the last, so the outgrown ones together are smaller than it. */
static int grow_directory(struct lpns_map *map, u32 nr_pages)
{
	struct lpns_directory *old = map->directory, *new;
	u32 room = old ? max(nr_pages, 2 * old->room) : nr_pages;

	new = kvzalloc(struct_size(new, pages, room), LPNS_GFP_LARGE);
	if (!new)
		return -ENOMEM;
	new->outgrown = old;
	new->room = room;
	if (old)
		memcpy(new->pages, old->pages, map->nr_pages * sizeof(*old->pages));
	/* Pairs with the READ_ONCE() in lpns_map_entry(), by an address dependency. */
	smp_store_release(&map->directory, new);
	return 0;
}

/*
 * Gives @map entries for @blocks blocks. New entries are 0. After a failure the map is still
 * valid.
 */
int lpns_map_grow(struct lpns_map *map, u32 blocks)
{
	u32 nr_pages = DIV_ROUND_UP((u64)blocks, LPNS_MAP_PAGE_ENTRIES);

	if ((!map->directory || map->directory->room < nr_pages) && grow_directory(map, nr_pages))
		return -ENOMEM;
	while (map->nr_pages < nr_pages) {
		u32 *page = kcalloc(LPNS_MAP_PAGE_ENTRIES, sizeof(*page), LPNS_GFP_LARGE);

		if (!page)
			return -ENOMEM;
		map->directory->pages[map->nr_pages++] = page;
		cond_resched();
	}
	return 0;
}

void lpns_map_free(struct lpns_map *map)
{
	while (map->nr_pages) {
		kfree(map->directory->pages[--map->nr_pages]);
		cond_resched();
	}
	while (map->directory) {
		struct lpns_directory *directory = map->directory;

		map->directory = directory->outgrown;
		kvfree(directory);
	}
}
