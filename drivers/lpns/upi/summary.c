// SPDX-License-Identifier: GPL-2.0
/* Makes the summary of a segment, and finds the valid blocks of one that is to be collected. */
#include <linux/kernel.h>
#include <linux/sched.h>
#include <linux/string.h>

#include "space.h"

void lpns_summary_make(const struct lpns_space *space, const struct lpns_head *head, void *block)
{
	struct lpns_disk_table *summary = memset(block, 0, LPNS_BLOCK_BYTES);
	u32 i;

	for (i = 0; i < head->used; i++)
		summary->entries[i] = cpu_to_le32(head->blocks[i]);
	lpns_seal(&space->geo, summary, LPNS_KIND_SUMMARY, head->segment);
}

void lpns_contents_init(struct lpns_contents *contents, const struct lpns_space *space, u32 segment)
{
	contents->volume = space->volumes[space->segments[segment].volume];
	contents->start = segment << space->geo.segment_shift;
}

/* Returns whether the map names the place at @offset in the segment. This needs no lock. */
bool lpns_contents_valid_at(const struct lpns_contents *contents, u32 offset)
{
	u32 block = contents->blocks[offset];

	return offset && block < lpns_offered_blocks(contents->volume) &&
	       lpns_map_get(&contents->volume->map, block) == contents->start + offset;
}

/*
 * Fills @contents from the segment's sealed @summary. Returns false if that does not account for
 * every valid block. The space must not change meanwhile.
 */
bool lpns_contents_read(struct lpns_contents *contents, const struct lpns_space *space,
			const struct lpns_disk_table *summary)
{
	u32 found = 0, offset;

	for (offset = 1; offset <= lpns_segment_blocks(space); offset++) {
		contents->blocks[offset] = le32_to_cpu(summary->entries[offset - 1]);
		found += lpns_contents_valid_at(contents, offset);
	}
	return found == lpns_segment_at(space, contents->start)->valid;
}

/* Fills @contents from the volume's map, which is slow but always right. This may sleep. */
void lpns_contents_search(struct lpns_contents *contents, const struct lpns_space *space)
{
	u32 blocks = lpns_offered_blocks(contents->volume), block;

	for (block = 0; block < blocks; block++) {
		u32 place = lpns_map_get(&contents->volume->map, block);

		if (place && place - contents->start <= lpns_segment_blocks(space))
			contents->blocks[place - contents->start] = block;
		if (!(block % LPNS_MAP_PAGE_ENTRIES))
			cond_resched();
	}
}
