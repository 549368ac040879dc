/* SPDX-License-Identifier: GPL-2.0 */
/* Zeroing and discarding, which are taken in steps that the SSD can each do as one command. */
#ifndef LPNS_HOST_MULTISTEP_H
#define LPNS_HOST_MULTISTEP_H

#include "../io.h"

/* Where a device cannot zero by itself, each step writes this many pages of zeroes. */
#define LPNS_ZERO_PAGES	8

/**
 * struct lpns_multistep - one slow I/O in progress
 * @io: it, or NULL
 * @step: its current step; a zero or a discard here fits one request
 * @rest: what is left of @io, or of its current extent
 * @range: the next of a discard's extents
 * @by_writing: zeroes must be written as data
 * @zeroes: that data
 */
struct lpns_multistep {
	struct lpns_io *io;
	struct lpns_io step;
	struct lpns_range rest;
	unsigned int range;
	bool by_writing;
	struct bio_vec zeroes[LPNS_ZERO_PAGES];
};

static inline bool lpns_io_is_multistep(const struct lpns_io *io)
{
	return io->op == LPNS_IO_ZERO || io->op == LPNS_IO_DISCARD;
}

void lpns_multistep_init(struct lpns_multistep *multistep);
bool lpns_io_is_offloaded(const struct lpns_io *io);

/* Each returns true if @multistep->step is to be done next, and false if the I/O has ended. */
bool lpns_multistep_begin(struct lpns_multistep *multistep, struct lpns_io *io);
bool lpns_multistep_continue(struct lpns_multistep *multistep);

#endif /* LPNS_HOST_MULTISTEP_H */
