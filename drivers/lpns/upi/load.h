/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Reading units back into a struct lpns_space. It trusts nothing on them and writes nothing
 * to them. Assembly and "lpnsctl upi check" both run it. It may sleep.
 */
#ifndef LPNS_UPI_LOAD_H
#define LPNS_UPI_LOAD_H

#include "space.h"

/**
 * struct lpns_loader - the caller zeroes it, and sets the first five
 * @nr_devices: as the operator gave them, in any order
 * @names: of each
 * @blocks: the size of each
 * @read: up to a stripe, into @buffer
 * @buffer: a stripe
 * @device_of: for each unit
 * @generation: of the newest checkpoint
 * @settled: the newest that every unit has
 * @journal_start: where replay began
 * @replayed: journal blocks
 * @why: the cause of a failure
 */
struct lpns_loader {
	u32 nr_devices;
	const char *names[LPNS_MAX_UNITS];
	u64 blocks[LPNS_MAX_UNITS];
	int (*read)(struct lpns_loader *loader, u32 device, u32 block, u32 count);
	void *buffer;

	u8 device_of[LPNS_MAX_UNITS];
	u64 generation;
	u64 settled;
	u64 journal_start;
	u32 replayed;
	char why[256];
};

/* What a superblock says. */
struct lpns_label {
	struct lpns_geometry geo;
	u32 version;
	u32 unit;
};

/* load.c. @space is zeroed, and needs lpns_space_exit() whatever the result. */
int lpns_load(struct lpns_loader *loader, struct lpns_space *space);

/* identify.c: its first step, which finds @geo and @device_of. */
int lpns_identify_units(struct lpns_loader *loader, struct lpns_geometry *geo);
int lpns_read_label(struct lpns_loader *loader, u32 device, struct lpns_label *label);
int lpns_loader_read(struct lpns_loader *loader, u32 device, u32 block, u32 count);

/* census.c: its last, which works out the segments from the maps. */
int lpns_rebuild_segment_table(struct lpns_loader *loader, struct lpns_space *space);

#define lpns_load_fails(loader, err, ...) \
	(snprintf((loader)->why, sizeof((loader)->why), __VA_ARGS__), (err))

#endif /* LPNS_UPI_LOAD_H */
