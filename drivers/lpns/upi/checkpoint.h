/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A checkpoint brings the maps on the units up to date, so that the journal before it can be
 * overwritten. It is taken in steps, between which the maps may change and commits may go on:
 *
 *	commit, and lpns_checkpoint_begin()
 *	until lpns_checkpoint_is_copied():
 *		lpns_checkpoint_copy(), and commit
 *		lpns_checkpoint_write() while lpns_checkpoint_next_write()
 *	lpns_checkpoint_end()
 */
#ifndef LPNS_UPI_CHECKPOINT_H
#define LPNS_UPI_CHECKPOINT_H

#include "metadata.h"

/* A checkpoint is due when the rings are this full. */
#define LPNS_CHECKPOINT_PERCENT	50

void lpns_checkpoint_begin(struct lpns_metadata *metadata, struct lpns_space *space);
bool lpns_checkpoint_is_copied(const struct lpns_metadata *metadata);
int lpns_checkpoint_copy(struct lpns_metadata *metadata);
u32 lpns_checkpoint_next_write(const struct lpns_metadata *metadata);
int lpns_checkpoint_write(struct lpns_metadata *metadata);
int lpns_checkpoint_end(struct lpns_metadata *metadata);

/* These are for when nothing else changes the space. */
int lpns_checkpoint_take(struct lpns_metadata *metadata, struct lpns_space *space);
int lpns_metadata_take_over(struct lpns_metadata *metadata, struct lpns_space *space);

#endif /* LPNS_UPI_CHECKPOINT_H */
