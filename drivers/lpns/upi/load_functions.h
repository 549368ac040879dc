/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Loading reads the metadata on the units back into a struct lpns_space. It trusts nothing on the
 * units, writes nothing to them, and may sleep. Both the module's assembly and lpnsctl run it.
 */
#ifndef LPNS_UPI_LOAD_H
#define LPNS_UPI_LOAD_H

#include "identify.h"
#include "load.h"
#include "metadata.h"
#include "space_functions.h"

int lpns_load(struct lpns_loader *loader, struct lpns_space *space, struct lpns_metadata *metadata);
void lpns_unload(struct lpns_space *space, struct lpns_metadata *metadata);

#endif /* LPNS_UPI_LOAD_H */
