// SPDX-License-Identifier: GPL-2.0
/*
 * Fuzzes the loading of UPI's metadata. The input is a list of edits to an image in a released
 * format. Most edited blocks get a good checksum again, so that the loader looks inside them.
 * Whatever the loader accepts must then take writes without running out of space.
 */
#include <err.h>

#include "../../drivers/lpns/upi/load.h"
#include "input.h"

#define VERSIONS	LPNS_FORMAT_VERSION
#define UNITS		2
#define UNIT_BLOCKS	1280
#define MAX_EDITS	32
#define WRITES		400

/**
 * struct edit - a change to one block, made whenever the loader reads that block
 * @block: the block's number on a unit
 * @units: a mask of the devices on which the block is changed
 * @reseal: give the changed block a good checksum
 * @offset: where in the block @data goes
 * @bytes: how much of @data is used; 0 makes the read fail instead
 * @data: the new bytes
 */
struct edit {
	u32 block;
	u8 units;
	bool reseal;
	u32 offset;
	u8 bytes;
	u8 data[16];
};

/**
 * struct image - the sample of one version of the format
 * @blocks: what its units hold
 * @geo: its geometry
 * @tagged: the blocks that hold metadata, for the edits to aim at
 * @nr_tagged: how many those are
 */
static struct image {
	u8 blocks[UNITS][UNIT_BLOCKS][LPNS_BLOCK_BYTES];
	struct lpns_geometry geo;
	u32 tagged[UNIT_BLOCKS];
	u32 nr_tagged;
} images[VERSIONS], *image;

static struct edit edits[MAX_EDITS];
static unsigned int nr_edits;

/* The file has the images one after the other. */
static void load_images(void)
{
	FILE *file = fopen(IMAGE, "r");

	for (image = images; image < images + VERSIONS; image++) {
		if (!file || !fread(image->blocks, sizeof(image->blocks), 1, file))
			errx(EXIT_FAILURE, "cannot read an image of each version from %s", IMAGE);
		lpns_geometry_read(&image->geo, (void *)image->blocks[0][0]);
		for (u32 block = 0; block < lpns_data_start(&image->geo); block++)
			if (lpns_stamp(image->blocks[0][block]) ||
			    lpns_stamp(image->blocks[1][block]))
				image->tagged[image->nr_tagged++] = block;
	}
	fclose(file);
}

static int read_edited(struct lpns_loader *loader, u32 device, u32 first, u32 count, void *buffer)
{
	assert(first + count <= loader->blocks[device] && count <= LPNS_LOAD_BLOCKS);
	memcpy(buffer, image->blocks[device % UNITS][first], count * LPNS_BLOCK_BYTES);
	for (const struct edit *edit = edits; edit < edits + nr_edits; edit++) {
		struct lpns_disk_tag *tag;

		if (edit->block - first >= count || !(edit->units & 1 << device))
			continue;
		if (!edit->bytes)
			return -EIO;
		tag = lpns_block_in(buffer, edit->block - first);
		memcpy((void *)tag + edit->offset, edit->data, edit->bytes);
		if (edit->reseal)
			lpns_seal(tag->kind == LPNS_KIND_SUPER ? NULL : &image->geo, tag,
				  tag->kind, tag->stamp);
	}
	return 0;
}

/* Does what the journal's worker would: closes the full segments, and frees the empty ones. */
static void tidy(struct lpns_space *space)
{
	while (!list_empty(&space->closing))
		lpns_head_closed(space, list_first_entry(&space->closing, struct lpns_head, node));
	for (u32 number = lpns_take_dying(space), next; number != LPNS_NO_SEGMENT; number = next) {
		next = space->segments[number].next;
		lpns_segment_free(space, number);
	}
}

/* Does what the collector would for one victim, without moving any data. */
static void collect(struct lpns_space *space)
{
	u32 victim = lpns_pick_victim(space), count = 1;
	struct lpns_volume *volume;

	if (victim == LPNS_NO_SEGMENT)
		return;
	volume = space->volumes[space->segments[victim].volume];
	for (u32 block = 0; block < volume->blocks; block++) {
		u32 place = lpns_map_get(&volume->map, block);

		if (!place || place == LPNS_LOST ||
		    lpns_segment_at(space, place) != &space->segments[victim])
			continue;
		place = lpns_take_relocation(space, volume, &block, &count);
		assert(place);
		lpns_place_written(space, volume, block, place);
	}
}

static void write_to(struct lpns_space *space, struct lpns_volume *volume)
{
	for (u32 i = 0; i < WRITES; i++) {
		u32 block = i * 7919 % volume->blocks, place, tries = 0;
		u32 count = min(4U, volume->blocks - block);

		while (!(place = lpns_take_places(space, volume, block, &count))) {
			assert(tries++ < 16 * lpns_nr_segments(space));
			tidy(space);
			collect(space);
		}
		while (count--)
			lpns_place_written(space, volume, block++, place++);
	}
	lpns_space_end_period(space);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t bytes)
{
	static u8 buffer[LPNS_LOAD_BLOCKS * LPNS_BLOCK_BYTES] __aligned(8);
	static u8 header[LPNS_STRIPE_BYTES] __aligned(8);
	struct lpns_metadata metadata = { .header = header };
	struct lpns_loader loader = { .read = read_edited, .buffer = buffer };
	struct input input = { data, bytes };
	struct lpns_space space = {};
	struct lpns_volume *volume;

	if (!image)
		load_images();
	image = &images[take(&input, 1) % VERSIONS];
	loader.nr_devices = (take(&input, 1) + 1) % 3 + 1;
	for (u32 i = 0; i < loader.nr_devices; i++) {
		loader.names[i] = "unit";
		loader.blocks[i] = UNIT_BLOCKS;
	}
	loader.degraded = take(&input, 1) & 1;
	for (nr_edits = 0; input.left && nr_edits < MAX_EDITS; nr_edits++) {
		struct edit *edit = &edits[nr_edits];
		u8 form = take(&input, 1);

		edit->units = ~form & 7;
		edit->reseal = !(form & 8);
		edit->block = form & 16 ? take(&input, 2) % UNIT_BLOCKS :
					  image->tagged[take(&input, 1) % image->nr_tagged];
		edit->offset = take(&input, form & 32 ? 2 : 1) %
			       (LPNS_BLOCK_BYTES - sizeof(edit->data));
		edit->bytes = take(&input, 1) % (sizeof(edit->data) + 1);
		take_bytes(&input, edit->data, edit->bytes);
	}

	if (lpns_load(&loader, &space, &metadata))
		assert(loader.why[0]);
	else
		lpns_for_each_volume(volume, &space)
			write_to(&space, volume);
	lpns_unload(&space, &metadata);
	return 0;
}
