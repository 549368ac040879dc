/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Loading reads the metadata on the units back into a struct lpns_space. It trusts nothing on the
 * units, writes nothing to them, and may sleep. Both the module's assembly and lpnsctl run it.
 */
#ifndef LPNS_UPI_LOAD_H
#define LPNS_UPI_LOAD_H

#include <linux/bitops.h>
#include <linux/kernel.h>

#include "geometry.h"
#include "metadata.h"
#include "space.h"

/* The size of the loader's buffer, and of its largest read. */
#define LPNS_LOAD_BLOCKS	256

/**
 * struct lpns_loader - the devices to load a space from, and what was found on them
 * @nr_devices: how many devices the operator gave; they may be in any order
 * @names: the name of each device, for messages
 * @blocks: the size of each device
 * @degraded: one unit may be missing
 * @read: reads @count blocks into @buffer, which is a part of the one below; returns 0 or a
 *	negative errno
 * @report: if not NULL, is told of each damaged block that has a sound copy
 * @buffer: room for %LPNS_LOAD_BLOCKS blocks
 * @device_of: the index of the device that is each unit
 * @missing: a mask with the unit that has no device, if any
 * @joined: what each unit's superblock says of when it joined the others
 * @empty: a mask with the unit that is missing, or that has only just replaced one that was
 * @generation: the generation of the newest checkpoint
 * @replayed: how many journal blocks were replayed
 * @damaged: how many blocks were reported
 * @why: after a failure, its cause as a message for the operator
 *
 * The caller zeroes the structure, and then sets the members above @device_of.
 */
struct lpns_loader {
	u32 nr_devices;
	const char *names[LPNS_MAX_UNITS];
	u64 blocks[LPNS_MAX_UNITS];
	bool degraded;
	int (*read)(struct lpns_loader *loader, u32 device, u32 block, u32 count, void *buffer);
	void (*report)(struct lpns_loader *loader, const char *damage);
	void *buffer;

	u8 device_of[LPNS_MAX_UNITS];
	u64 missing;
	u64 joined[LPNS_MAX_UNITS];
	u64 empty;
	u64 generation;
	u32 replayed;
	u32 damaged;
	char why[256];
};

/* Puts a message for the operator in @loader->why, and yields @err. */
#define lpns_load_fails(loader, err, ...) \
	(snprintf((loader)->why, sizeof((loader)->why), __VA_ARGS__), (err))

#define lpns_for_each_present_unit(unit, loader, geo) \
	for ((unit) = lpns_present_from(loader, 0); (unit) < (geo)->nr_units; \
	     (unit) = lpns_present_from(loader, (unit) + 1))

static inline u32 lpns_present_from(const struct lpns_loader *loader, u32 unit)
{
	return unit + (unit < LPNS_MAX_UNITS && loader->missing & BIT_ULL(unit));
}

static inline const char *lpns_unit_name(const struct lpns_loader *loader, u32 unit)
{
	return loader->missing & BIT_ULL(unit) ? "the missing unit" :
						 loader->names[loader->device_of[unit]];
}

u32 lpns_read_around(struct lpns_loader *loader, u32 device, u32 block, u32 count, void *buffer);
void lpns_report_damage(struct lpns_loader *loader, struct lpns_spot spot, const char *what);
void lpns_report(struct lpns_loader *loader);
int lpns_refuse_damage(struct lpns_loader *loader, struct lpns_spot spot, const char *what);
int lpns_refuse_unreadable(struct lpns_loader *loader, u32 device, u32 block);

/* identify.c: The first step of loading: reading the superblocks. These functions may sleep. */

/**
 * struct lpns_label - what a unit's superblock says
 * @geo: the layout, which is the same on all units that were formatted together
 * @version: the version of the disk format
 * @unit: the unit's number, from 0
 * @joined: as in struct lpns_disk_super
 */
struct lpns_label {
	struct lpns_geometry geo;
	u32 version;
	u32 unit;
	u64 joined;
};

int lpns_identify_units(struct lpns_loader *loader, struct lpns_geometry *geo);
int lpns_read_label(struct lpns_loader *loader, u32 device, struct lpns_label *label);

int lpns_load(struct lpns_loader *loader, struct lpns_space *space, struct lpns_metadata *metadata);
void lpns_unload(struct lpns_space *space, struct lpns_metadata *metadata);

/* The steps of lpns_load(). Each that fails leaves a message in the loader. */

/**
 * struct lpns_loading - the state of one call of lpns_load()
 * @loader: the devices
 * @space: the space that is being filled
 * @metadata: the state of the metadata, which is being filled too
 * @root: the newest root, in @metadata->header
 * @oldest: the unit with the oldest generation
 * @oldest_generation: that generation; a damaged root counts as the one that is due
 * @unreadable: where a read of map blocks began that has failed; block 0 if none has
 */
struct lpns_loading {
	struct lpns_loader *loader;
	struct lpns_space *space;
	struct lpns_metadata *metadata;
	const struct lpns_disk_root *root;
	u32 oldest;
	u64 oldest_generation;
	struct lpns_spot unreadable;
};

/* load_header.c */
int lpns_load_root(struct lpns_loading *loading);
int lpns_load_list(struct lpns_loading *loading);
int lpns_load_volume(struct lpns_loading *loading, const struct lpns_disk_volume *disk,
		     struct lpns_spot spot);
int lpns_refuse_outdated(const struct lpns_loading *loading);

/* load_maps.c */
int lpns_load_maps(struct lpns_loading *loading);

/* replay.c */
int lpns_replay(struct lpns_loading *loading);
int lpns_replay_block(struct lpns_loading *loading, const struct lpns_disk_journal *journal,
		      struct lpns_spot spot);

/* load_v1.c */
int lpns_load_v1(struct lpns_loading *loading);

/*
 * segment_table.c: The last step of loading: rebuilding the segment table from the maps. It may
 * sleep.
 */
int lpns_rebuild_segment_table(struct lpns_loader *loader, struct lpns_space *space);

#endif /* LPNS_UPI_LOAD_H */
