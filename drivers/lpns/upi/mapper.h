/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A mapper turns one tenant's I/Os on volumes into parts: I/Os on units, for its port. Its
 * poller alone calls the last three, which never sleep.
 */
#ifndef LPNS_UPI_MAPPER_H
#define LPNS_UPI_MAPPER_H

#include "../io.h"

struct lpns_mapper;

struct lpns_mapper *lpns_mapper_create(void);
void lpns_mapper_destroy(struct lpns_mapper *mapper);

/* In place of lpns_io_is_multistep(). Send one slow I/O at a time, whatever it is on. */
bool lpns_mapper_is_multistep(const struct lpns_io *io);

/* Replace the I/Os on volumes in @ios by as many of their parts as can go now. */
void lpns_mapper_submit(struct lpns_mapper *mapper, struct list_head *ios);

/* Replace the parts in @ios by the I/Os that have ended, and add to @extents what is to go next. */
void lpns_mapper_reap(struct lpns_mapper *mapper, struct list_head *ios, struct list_head *extents);

#endif /* LPNS_UPI_MAPPER_H */
