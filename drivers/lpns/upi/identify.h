/* SPDX-License-Identifier: GPL-2.0 */
/* The first step of loading: reading the superblocks. These functions may sleep. */
#ifndef LPNS_UPI_IDENTIFY_H
#define LPNS_UPI_IDENTIFY_H

#include "geometry.h"
#include "load.h"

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

#endif /* LPNS_UPI_IDENTIFY_H */
