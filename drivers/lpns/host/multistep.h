/* SPDX-License-Identifier: GPL-2.0 */
/* Zeroing and discarding, which are taken in steps that the SSD can each do as one command. */
#ifndef LPNS_HOST_MULTISTEP_H
#define LPNS_HOST_MULTISTEP_H

#include "../io.h"

/* Where a device cannot zero by itself, each step writes this many pages of zeroes. */
#define LPNS_ZERO_PAGES	8

/**
 * struct lpns_multistep - the progress of one multi-step I/O
 * @io: the Write Zeroes or Deallocate that is being carried out
 * @step: the current step; a zero or a discard here fits one request
 * @rest: the sectors that are left of @io or, for a discard, of its current range
 * @range: the index of a discard's next range
 * @by_writing: the device cannot zero by itself, so zeroes must be written as data
 * @zeroes: a table of zero pages, which is the data of such a write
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
