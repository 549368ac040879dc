/* SPDX-License-Identifier: GPL-2.0 */
/* The steps of lpns_load(). Each that fails leaves a message in the loader. */
#ifndef LPNS_UPI_LOAD_STEPS_H
#define LPNS_UPI_LOAD_STEPS_H

#include "load.h"
#include "metadata.h"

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

#endif /* LPNS_UPI_LOAD_STEPS_H */
