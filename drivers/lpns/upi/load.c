// SPDX-License-Identifier: GPL-2.0
/*
 * Loads a space from its units: finds the newest root, reads the volumes that it lists and their
 * maps, and replays the journal from where that checkpoint began.
 */
#include <linux/bitops.h>
#include <linux/kernel.h>

#include "load.h"

static int load_volumes(struct lpns_loading *loading)
{
	struct lpns_metadata *metadata = loading->metadata;
	int err;

	metadata->slots = kvcalloc(BITS_TO_LONGS(lpns_area_blocks(metadata->geo)),
				   sizeof(*metadata->slots), LPNS_GFP_LARGE);
	err = metadata->slots ? lpns_load_root(loading) : -ENOMEM;
	if (err)
		return err;
	if (metadata->version == 1)
		return lpns_load_v1(loading);
	return lpns_load_list(loading) ?: lpns_load_maps(loading) ?: lpns_replay(loading);
}

/*
 * Fills @space, which the caller has zeroed, and @metadata. The caller must pass both to
 * lpns_unload() whatever the result. Returns 0, or a negative errno with a message in @loader->why.
 */
int lpns_load(struct lpns_loader *loader, struct lpns_space *space, struct lpns_metadata *metadata)
{
	struct lpns_loading loading = { .loader = loader, .space = space, .metadata = metadata };
	struct lpns_geometry geo;
	int err;

	metadata->geo = &space->geo;
	err = lpns_identify_units(loader, &geo) ?: lpns_space_init(space, &geo) ?:
	      load_volumes(&loading) ?: lpns_rebuild_segment_table(loader, space);
	if (err == -ENOMEM)
		return lpns_load_fails(loader, err,
				       "there is not enough memory for the maps of the volumes; free some and try again");
	if (err)
		return err;

	/* No block of an interrupted commit must ever seem to follow a new block. */
	metadata->rings = metadata->start;
	metadata->rings.sequence += lpns_area_blocks(&geo);
	return 0;
}

void lpns_unload(struct lpns_space *space, struct lpns_metadata *metadata)
{
	lpns_space_exit(space);
	kvfree(metadata->slots);
	metadata->slots = NULL;
}
