/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Writing a checkpoint, a stripe at a time. Only the journal's worker calls these functions. It
 * must commit just before lpns_checkpoint_begin(), and again just before lpns_checkpoint_end().
 */
#ifndef LPNS_UPI_CHECKPOINT_H
#define LPNS_UPI_CHECKPOINT_H

#include "store_state.h"

void lpns_checkpoint_begin(struct lpns_store *store);
bool lpns_checkpoint_step(struct lpns_store *store);
int lpns_checkpoint_end(struct lpns_store *store);

#endif /* LPNS_UPI_CHECKPOINT_H */
