/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Adding, growing, renaming and removing volumes. These functions may sleep, must not be called
 * concurrently, and log the cause of a refusal.
 */
#ifndef LPNS_UPI_VOLUME_H
#define LPNS_UPI_VOLUME_H

#include "store.h"

int lpns_store_check_writable(const struct lpns_store *store);
struct lpns_volume *lpns_volume_add(struct lpns_store *store, const char *name, u64 bytes,
				    u8 block_shift);
int lpns_volume_grow(struct lpns_store *store, struct lpns_volume *volume, u64 bytes);
int lpns_volume_rename(struct lpns_store *store, struct lpns_volume *volume, const char *name);
int lpns_volume_remove(struct lpns_store *store, struct lpns_volume *volume);

#endif /* LPNS_UPI_VOLUME_H */
