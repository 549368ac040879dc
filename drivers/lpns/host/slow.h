/* SPDX-License-Identifier: GPL-2.0 */
/* Zeroing and discarding, which are taken in steps that the SSD can each do as one command. */
#ifndef LPNS_HOST_SLOW_H
#define LPNS_HOST_SLOW_H

#include "../io.h"

/* Where a device cannot zero by itself, each step writes this many pages of zeroes. */
#define LPNS_ZERO_PAGES	8

/**
 * struct lpns_slow - one slow I/O in progress
 * @io: it, or NULL
 * @step: its current step; a zero or a discard here fits one request
 * @rest: what is left of @io, or of its current extent
 * @extent: the next of a discard's extents
 * @by_writing: zeroes must be written as data
 * @zeroes: that data
 */
struct lpns_slow {
	struct lpns_io *io;
	struct lpns_io step;
	struct lpns_extent rest;
	unsigned int extent;
	bool by_writing;
	struct bio_vec zeroes[LPNS_ZERO_PAGES];
};

static inline bool lpns_io_is_slow(const struct lpns_io *io)
{
	return io->op == LPNS_IO_ZERO || io->op == LPNS_IO_DISCARD;
}

void lpns_slow_init(struct lpns_slow *slow);
bool lpns_io_is_offloaded(const struct lpns_io *io);

/* Each returns true if @slow->step is to be done next, and false if the I/O has ended. */
bool lpns_slow_begin(struct lpns_slow *slow, struct lpns_io *io);
bool lpns_slow_continue(struct lpns_slow *slow);

#endif /* LPNS_HOST_SLOW_H */
