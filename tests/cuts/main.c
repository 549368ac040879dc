// SPDX-License-Identifier: GPL-2.0
/*
 * lpns-cuts SEED CUTS UNIT... cuts the power under the code that writes UPI's metadata, in user
 * space, where thousands of cuts take seconds. The units are image files, which stay as they are.
 *
 * After each cut every block must hold what was last committed, or something later. Between the
 * cuts one block of metadata is damaged or becomes a bad sector, and the units are read with one
 * of them missing. It starts from the files again now and then, so that cuts fall in an upgrade.
 */
#include <err.h>

#include "disks.h"

#define CUTS_A_LIFE	12
#define VOLUMES		4

/**
 * struct history - what a block may hold
 * @first: the checksum of version 0, which it had when its volume was first seen
 * @committed: the oldest version that it may have
 * @written: the newest
 */
struct history {
	u32 first;
	u32 committed;
	u32 written;
};

/**
 * struct ledger - what is known of the volume with one ID
 * @blocks: the history of each block, or NULL if there can be no such volume
 * @serial: tells its data from that of every other volume
 * @certain: the volume must exist
 */
static struct ledger {
	struct history *blocks;
	u32 serial;
	bool certain;
} ledgers[LPNS_MAX_VOLUMES];

static struct units units;
static struct writer writer;
static u32 data[LPNS_BLOCK_BYTES / sizeof(u32)], cut, serials;
/* From this generation on, every unit is past the upgrade. */
static u64 upgraded;
/* The last fault may still have left a block with only one copy. */
static bool unmended;
static u32 in_upgrade, in_repair, bad_sectors, degraded, moved;

static void fill(const struct ledger *ledger, u32 block, u32 version)
{
	for (u32 i = 0; i < ARRAY_SIZE(data); i += 4) {
		data[i] = ledger->serial;
		data[i + 1] = block;
		data[i + 2] = version;
		data[i + 3] = i;
	}
}

static u32 read_block(const struct lpns_volume *volume, u32 block)
{
	u32 place = lpns_map_get(&volume->map, block);

	memset(data, 0, sizeof(data));
	if (place && !units_read(&units, place, 1, data))
		errx(EXIT_FAILURE, "cut %u: cannot read block %u of %s", cut, block, volume->name);
	return data[0] ^ data[ARRAY_SIZE(data) / 2 + 1] ^ data[ARRAY_SIZE(data) - 1];
}

static void open_ledger(const struct lpns_volume *volume, u32 id)
{
	free(ledgers[id].blocks);
	ledgers[id] = (struct ledger){
		.blocks = calloc(volume->blocks, sizeof(struct history)),
		.serial = ++serials,
	};
	for (u32 block = 0; block < volume->blocks; block++)
		ledgers[id].blocks[block].first = read_block(volume, block);
}

static void close_ledger(struct ledger *ledger)
{
	free(ledger->blocks);
	*ledger = (struct ledger){};
}

static u32 version_of(const struct lpns_volume *volume, u32 block)
{
	const struct ledger *ledger = &ledgers[volume->id];
	u32 sum = read_block(volume, block), found[ARRAY_SIZE(data)];

	memcpy(found, data, sizeof(found));
	fill(ledger, block, found[2]);
	if (found[2] && !memcmp(found, data, sizeof(found)))
		return found[2];
	return sum == ledger->blocks[block].first ? 0 : U32_MAX;
}

/* With @adopt, what is found is all that the units may hold from now on. */
static void verify(bool adopt)
{
	for (u32 id = 0; id < LPNS_MAX_VOLUMES; id++) {
		const struct lpns_volume *volume = units.space.volumes[id];
		struct ledger *ledger = &ledgers[id];

		if (volume ? !ledger->blocks : ledger->certain)
			errx(EXIT_FAILURE, "cut %u: volume %u has %s", cut, id,
			     volume ? "come back" : "gone");
		for (u32 block = 0; volume && block < volume->blocks; block++) {
			struct history *history = &ledger->blocks[block];
			u32 version;

			if (units.loader.missing && lpns_map_get(&volume->map, block) == LPNS_LOST)
				continue;
			version = version_of(volume, block);
			if (version < history->committed || version > history->written)
				errx(EXIT_FAILURE, "cut %u: block %u of %s has version %d, not %u to %u",
				     cut, block, volume->name, version, history->committed,
				     history->written);
			if (adopt) {
				history->committed = version;
				history->written = version;
			}
		}
		ledger->certain |= adopt && volume;
		if (adopt && !volume)
			close_ledger(ledger);
	}
}

static void load(u32 missing)
{
	if (disks_load(&units, missing))
		errx(EXIT_FAILURE, "cut %u, without unit %d: %s", cut, missing, units.loader.why);
	verify(false);
}

static int commit(void)
{
	const struct lpns_volume *volume;
	int err = writer_commit(&writer);

	lpns_for_each_volume(volume, &units.space) {
		struct history *history = ledgers[volume->id].blocks;

		for (u32 block = 0; block < volume->blocks && !err; block++)
			history[block].committed = history[block].written;
	}
	return err;
}

static int add_volume(u32 id)
{
	u32 room = lpns_space_room_for(&units.space, NULL);
	struct lpns_volume *volume;
	char name[16];
	int err;

	if (!room || id != lpns_space_free_id(&units.space))
		return 0;
	snprintf(name, sizeof(name), "v%u", serials);
	volume = lpns_volume_make(name, draw(2) ? room : 1 + draw(room), LPNS_BLOCK_SHIFT);
	open_ledger(volume, id);
	err = writer_add(&writer, volume);
	ledgers[id].certain = !err;
	return err;
}

static int remove_volume(struct lpns_volume *volume)
{
	struct ledger *ledger = &ledgers[volume->id];
	int err;

	ledger->certain = false;
	err = writer_remove(&writer, volume);
	if (!err)
		close_ledger(ledger);
	return err;
}

static int step(void)
{
	u32 id = draw(VOLUMES), block;
	struct lpns_volume *volume = units.space.volumes[id];
	int err = 0;

	if (!volume)
		return add_volume(id);
	if (!draw(400))
		return remove_volume(volume);
	for (u32 writes = 1 + draw(draw(20) ? 4 : 600); writes && !err; writes--) {
		block = draw(volume->blocks);
		fill(&ledgers[id], block, ++ledgers[id].blocks[block].written);
		moved -= volume->moved_blocks;
		err = writer_put(&writer, volume, block, 1, data);
		moved += volume->moved_blocks;
	}
	return err || draw(2) ? err : commit();
}

/* Draws a block of metadata, and mostly one that is in use. */
static struct lpns_spot draw_spot(void)
{
	const struct lpns_geometry *geo = &units.space.geo;
	u32 unit = draw(geo->nr_units), kind = draw(4);

	if (kind == 0)
		return (struct lpns_spot){ unit, draw(LPNS_STRIPE_BLOCKS) };
	if (kind == 1)
		return lpns_slot_spot(geo, draw(8), draw(2));
	return (struct lpns_spot){ unit, lpns_area_start(geo, LPNS_JOURNAL_AREA) +
		(units.metadata.start.heads[unit] + draw(kind == 2 ? 8 : 100)) %
		lpns_ring_blocks(geo) };
}

/* There is one fault at a time: a block that the last cut has torn counts as that one. */
static void add_a_fault(void)
{
	struct lpns_spot spot = draw_spot();

	if (unmended || units.loader.damaged || units.loader.generation < upgraded)
		return;
	load(draw(units.space.geo.nr_units));
	degraded++;
	unmended = true;
	if (draw(3)) {
		disks_damage(spot);
	} else {
		faults.bad = spot;
		bad_sectors++;
	}
	load(NO_UNIT);
}

static void run_until_cut(void)
{
	bool old = units.metadata.version == 1;
	int err;

	faults.ops_left = 1 + draw(draw(2) && !old ? 6000 : 12 + 5 * units.space.geo.nr_units);
	memset(&writer, 0, sizeof(writer));
	err = writer_start(&writer, &units);
	in_upgrade += err && old;
	in_repair += err && units.loader.damaged;
	if (!err) {
		verify(true);
		unmended = faults.bad.unit != NO_UNIT;
	}
	while (!err)
		err = step();
	if (!faults.off)
		errx(EXIT_FAILURE, "cut %u: writing failed: %s", cut, strerror(-err));
}

int main(int argc, char **argv)
{
	const struct lpns_volume *volume;

	if (argc < 5)
		errx(2, "usage: lpns-cuts SEED CUTS UNIT...");
	seed_draws(strtoull(argv[1], NULL, 0));
	for (; cut < strtoul(argv[2], NULL, 0); cut++) {
		faults.bad.unit = NO_UNIT;
		if (!(cut % CUTS_A_LIFE)) {
			disks_read(argv + 3, argc - 3);
			if (disks_load(&units, NO_UNIT))
				errx(EXIT_FAILURE, "%s", units.loader.why);
			for (u32 id = 0; id < LPNS_MAX_VOLUMES; id++)
				close_ledger(&ledgers[id]);
			lpns_for_each_volume(volume, &units.space)
				open_ledger(volume, volume->id);
			verify(true);
			upgraded = units.loader.generation + 3;
		}
		add_a_fault();
		run_until_cut();
		disks_restart();
		faults.bad.unit = NO_UNIT;
		load(NO_UNIT);
	}
	printf("{\"cuts\": %u, \"in_upgrade\": %u, \"in_repair\": %u, \"bad_sectors\": %u, \"degraded\": %u, \"torn\": %u, \"moved\": %u}\n",
	       cut, in_upgrade, in_repair, bad_sectors, degraded, faults.torn, moved);
	return 0;
}
