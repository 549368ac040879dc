/* SPDX-License-Identifier: GPL-2.0 */
/* The state that the steps of loading share, and how they read. These functions may sleep. */
#ifndef LPNS_UPI_LOADER_H
#define LPNS_UPI_LOADER_H

#include <linux/bitops.h>
#include <linux/kernel.h>

#include "geometry.h"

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

#endif /* LPNS_UPI_LOADER_H */
