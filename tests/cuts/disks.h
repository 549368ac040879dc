/* SPDX-License-Identifier: GPL-2.0 */
/* UPI units in memory, whose power can be cut. They take the place of tools/ctl/units.c. */
#ifndef CUTS_DISKS_H
#define CUTS_DISKS_H

#include "../../tools/ctl/units.h"

#define NO_UNIT		U32_MAX

/**
 * struct faults - what goes wrong
 * @ops_left: the power fails at this many more writes or flushes; 0 is never
 * @off: the power has failed, and so does every operation
 * @bad: a block that can be neither read nor written, unless its unit is %NO_UNIT
 * @torn: how many blocks the cuts have left half written
 */
struct faults {
	u32 ops_left;
	bool off;
	struct lpns_spot bad;
	u32 torn;
};

extern struct faults faults;

u32 draw(u32 below);
void seed_draws(u64 seed);

/* Reads the image files @paths, which are the units in their order, in place of earlier ones. */
void disks_read(char * const *paths, u32 nr);
/* Keeps a random part of each sector that was not flushed, and turns the power on again. */
void disks_restart(void);
void disks_damage(struct lpns_spot spot);
/* Loads all units but @missing into @units, which was zeroed or loaded before. */
int disks_load(struct units *units, u32 missing);

#endif /* CUTS_DISKS_H */
