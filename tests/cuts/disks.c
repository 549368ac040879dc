// SPDX-License-Identifier: GPL-2.0
#include <err.h>

#include "../../tools/lib/random.h"
#include "disks.h"

#define SECTOR_BYTES	512

/* Each unit has a cache of its own, so a flush of another does nothing for it. */
static struct disk {
	char *cached;
	char *durable;
	bool *unflushed;
	u32 blocks;
} disks[LPNS_MAX_UNITS];

static u32 nr_disks, absent;
static u64 state;
struct faults faults;

void seed_draws(u64 seed)
{
	state = seed;
}

u32 draw(u32 below)
{
	return random_below(&state, below);
}

void disks_read(char * const *paths, u32 nr)
{
	for (nr_disks = 0; nr_disks < nr; nr_disks++) {
		struct disk *disk = &disks[nr_disks];
		FILE *file = fopen(paths[nr_disks], "r");

		if (!file || fseek(file, 0, SEEK_END))
			err(EXIT_FAILURE, "%s", paths[nr_disks]);
		disk->blocks = ftell(file) / LPNS_BLOCK_BYTES;
		disk->cached = realloc(disk->cached, bytes_of(disk->blocks));
		disk->durable = realloc(disk->durable, bytes_of(disk->blocks));
		free(disk->unflushed);
		disk->unflushed = calloc(disk->blocks, sizeof(*disk->unflushed));
		rewind(file);
		if (!fread(disk->cached, bytes_of(disk->blocks), 1, file) || fclose(file))
			err(EXIT_FAILURE, "%s", paths[nr_disks]);
		memcpy(disk->durable, disk->cached, bytes_of(disk->blocks));
	}
}

static void settle(struct disk *disk, u32 block)
{
	char *cached = lpns_block_in(disk->cached, block);
	char *durable = lpns_block_in(disk->durable, block);
	u32 kept = draw(3) ? draw(2) * 0xff : draw(0x100);

	faults.torn += kept && kept != 0xff;
	for (u32 at = 0; at < LPNS_BLOCK_BYTES; at += SECTOR_BYTES, kept >>= 1)
		memcpy(kept & 1 ? durable + at : cached + at, kept & 1 ? cached + at : durable + at,
		       SECTOR_BYTES);
	disk->unflushed[block] = false;
}

void disks_restart(void)
{
	for (struct disk *disk = disks; disk < disks + nr_disks; disk++)
		for (u32 block = 0; block < disk->blocks; block++)
			if (disk->unflushed[block])
				settle(disk, block);
	faults.off = false;
	faults.ops_left = 0;
}

void disks_damage(struct lpns_spot spot)
{
	u64 at = bytes_of(spot.block) + draw(LPNS_BLOCK_BYTES);

	disks[spot.unit].durable[at] ^= 1 << draw(8);
	disks[spot.unit].cached[at] = disks[spot.unit].durable[at];
}

static bool fails(struct lpns_spot spot, u32 count)
{
	assert(spot.unit < nr_disks && spot.unit != absent);
	assert(spot.block + count <= disks[spot.unit].blocks);
	return faults.off ||
	       (spot.unit == faults.bad.unit && faults.bad.block - spot.block < count);
}

static void count_op(void)
{
	faults.off |= faults.ops_left && !--faults.ops_left;
}

static int read_spot(struct lpns_spot spot, u32 count, void *buffer)
{
	if (fails(spot, count))
		return -EIO;
	memcpy(buffer, lpns_block_in(disks[spot.unit].cached, spot.block), bytes_of(count));
	return 0;
}

static int write_spot(struct lpns_spot spot, u32 count, const void *buffer)
{
	count_op();
	if (fails(spot, count))
		return -EIO;
	memcpy(lpns_block_in(disks[spot.unit].cached, spot.block), buffer, bytes_of(count));
	memset(disks[spot.unit].unflushed + spot.block, true, count);
	return 0;
}

static int read_device(struct lpns_loader *loader, u32 device, u32 block, u32 count, void *buffer)
{
	return read_spot((struct lpns_spot){ device + (device >= absent), block }, count, buffer);
}

static int write_metadata(struct lpns_metadata *metadata, struct lpns_spot spot, u32 count,
			  void *buffer)
{
	assert(count && count <= LPNS_STRIPE_BLOCKS);
	assert(spot.block + count <= lpns_data_start(metadata->geo));
	return write_spot(spot, count, buffer);
}

static int flush(struct lpns_metadata *metadata, u64 units)
{
	for (; units; units &= units - 1) {
		struct disk *disk = &disks[__ffs64(units)];
		bool *next = disk->unflushed;

		count_op();
		if (faults.off)
			return -EIO;
		while ((next = memchr(next, true, disk->unflushed + disk->blocks - next))) {
			memcpy(lpns_block_in(disk->durable, next - disk->unflushed),
			       lpns_block_in(disk->cached, next - disk->unflushed),
			       LPNS_BLOCK_BYTES);
			*next = false;
		}
	}
	return 0;
}

bool units_read(const struct units *units, u32 place, u32 count, void *buffer)
{
	return !read_spot(lpns_place_spot(&units->space, place), count, buffer);
}

int units_write(const struct units *units, u32 place, const void *block)
{
	return write_spot(lpns_place_spot(&units->space, place), 1, block);
}

int disks_load(struct units *units, u32 missing)
{
	static u64 buffer[LPNS_LOAD_BLOCKS * LPNS_BLOCK_BYTES / sizeof(u64)];
	static u64 header[LPNS_STRIPE_BYTES / sizeof(u64)];
	struct lpns_loader *loader = &units->loader;

	lpns_unload(&units->space, &units->metadata);
	absent = missing;
	memset(header, 0, sizeof(header));
	*units = (struct units){
		.loader = { .read = read_device, .buffer = buffer, .degraded = missing != NO_UNIT },
		.metadata = { .write = write_metadata, .flush = flush, .header = header },
	};
	for (; loader->nr_devices < nr_disks - loader->degraded; loader->nr_devices++) {
		loader->names[loader->nr_devices] = "a unit";
		loader->blocks[loader->nr_devices] = disks[0].blocks;
	}
	return lpns_load(loader, &units->space, &units->metadata);
}
