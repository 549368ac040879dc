/* SPDX-License-Identifier: GPL-2.0 */
/* Every change that lpns-scribe has made to namespace 1, which began as zeroes, round by round. */
#ifndef SCRIBE_HISTORY_H
#define SCRIBE_HISTORY_H

#include <stddef.h>

#include "ledger.h"

/* Without this, the next two do nothing. */
void history_open(const char *path);
void history_add(__u32 sector, __u32 sectors, struct version version);
/* Call this before the round's commands are sent. */
void history_end_round(void);

/*
 * Whether the file @image is the disk at one instant, at which the history had at least
 * @least_bytes. Prints why not.
 */
bool history_has_image(const char *path, const char *image, size_t least_bytes);

#endif /* SCRIBE_HISTORY_H */
