/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A mapper turns one tenant's I/Os on volumes into extents, which are I/Os on units that the
 * tenant's port can submit. Creating and destroying a mapper may sleep. Only the tenant's poller
 * calls the other functions, which never sleep.
 */
#ifndef LPNS_UPI_MAPPER_H
#define LPNS_UPI_MAPPER_H

#include "../io.h"

struct lpns_mapper;

/**
 * struct lpns_stalls - how a mapper tells its owner that an I/O is not keeping the SSD busy
 * @report: @io waits for the collector; this may be said of one I/O many times
 */
struct lpns_stalls {
	void (*report)(struct lpns_stalls *stalls, struct lpns_io *io);
};

struct lpns_mapper *lpns_mapper_create(struct lpns_stalls *stalls);
void lpns_mapper_destroy(struct lpns_mapper *mapper);

/*
 * Use this in place of lpns_io_is_multistep() for an I/O on a volume. A tenant may have only one
 * multi-step I/O in progress, whether that is on a volume or not.
 */
bool lpns_mapper_is_multistep(const struct lpns_io *io);

/* Replaces the I/Os on volumes in @ios by as many extents as can go now. Other I/Os stay. */
void lpns_mapper_submit(struct lpns_mapper *mapper, struct list_head *ios, u64 now_ns);

/*
 * Takes the ended extents out of @ios, and puts in the I/Os on volumes that have ended. Adds to
 * @extents those that are to be submitted next. Call this on every turn while the mapper has an
 * I/O, even if @ios is empty, because it also retries whatever had to wait. Returns whether it
 * has unmapped blocks or read some as zeroes, which is work that needs no bio.
 */
bool lpns_mapper_reap(struct lpns_mapper *mapper, struct list_head *ios, struct list_head *extents,
		      u64 now_ns);

#endif /* LPNS_UPI_MAPPER_H */
