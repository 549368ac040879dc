/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The record of what "lpnsctl apply --keep-going" could not set up. It lasts until the next
 * reboot. Call take_turn() before changing it.
 */
#ifndef CTL_MISSING_H
#define CTL_MISSING_H

#include "config.h"

/*
 * Reads the configuration that was being applied into the empty @config. What is still missing is
 * marked TO_DO, and all else DONE. Returns false if there is no record.
 */
bool read_record(struct config *config);
/* Records all of @config that is not DONE, unless parts of another file are still missing. */
bool write_record(struct config *config);
/* Drops from the record what has been set up by now, or has lost its pool or controller. */
void update_record(void);
/* Returns a name for each part of @config that is not DONE, in an array that ends with NULL. */
char **missing_parts(struct config *config);

#endif /* CTL_MISSING_H */
