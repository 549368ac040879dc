/* SPDX-License-Identifier: GPL-2.0 */
/*
 * I/O that is more than a transfer between the guest's pages and the SSD. It is
 * taken in steps, each of which the SSD can do as it stands.
 */
#ifndef LPNS_HOST_SLOW_H
#define LPNS_HOST_SLOW_H

#include <linux/mmzone.h>

#include "../io.h"

/* The largest allocation that the page allocator does not give up on. */
#define LPNS_BOUNCE_ORDER	PAGE_ALLOC_COSTLY_ORDER

/**
 * struct lpns_slow - one slow I/O in progress
 * @io: it, or NULL
 * @step: its current step; a zero or a discard here fits one request
 * @rest: what is left of @io, or of its current extent
 * @guest: the place in the guest's buffer
 * @extent: the next of a discard's extents
 * @by_writing: zeroes must be written as data
 * @bounce: a buffer
 * @vecs: its pages
 */
struct lpns_slow {
	struct lpns_io *io;
	struct lpns_io step;
	struct lpns_extent rest;
	struct bvec_iter guest;
	unsigned int extent;
	bool by_writing;
	struct page *bounce;
	struct bio_vec vecs[1 << LPNS_BOUNCE_ORDER];
};

int lpns_slow_init(struct lpns_slow *slow);
void lpns_slow_exit(struct lpns_slow *slow);
bool lpns_io_is_slow(const struct lpns_io *io);
bool lpns_io_is_offloaded(const struct lpns_io *io);
int lpns_io_exchange(const struct lpns_io *io, struct bvec_iter *guest, void *data, u32 bytes);

/* Each returns true if @slow->step is to be done next, and false if the I/O has ended. */
bool lpns_slow_begin(struct lpns_slow *slow, struct lpns_io *io);
bool lpns_slow_continue(struct lpns_slow *slow);

#endif /* LPNS_HOST_SLOW_H */
