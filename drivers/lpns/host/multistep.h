/* SPDX-License-Identifier: GPL-2.0 */
/* I/Os that are taken in steps, each of which the device can do as it is. */
#ifndef LPNS_HOST_MULTISTEP_H
#define LPNS_HOST_MULTISTEP_H

#include "../io.h"
#include "backing.h"

/* Where a device cannot zero by itself, each step writes this many pages of zeroes. */
#define LPNS_ZERO_PAGES	8

/**
 * struct lpns_multistep - the progress of one multi-step I/O
 * @io: the I/O that is being carried out
 * @step: the current step; a zero or a discard here fits one request
 * @rest: the sectors that are left of @io or, for a discard, of its current range
 * @data: the part of the guest's buffer that belongs to @rest
 * @range: the index of a discard's next range
 * @by_writing: the device cannot zero by itself, so zeroes must be written as data
 * @block: a page of the host's, for a block of the device of which @io covers only a part
 * @zeroes: a table of zero pages, which is the data of such a write
 */
struct lpns_multistep {
	struct lpns_io *io;
	struct lpns_io step;
	struct lpns_range rest;
	struct bvec_iter data;
	unsigned int range;
	bool by_writing;
	struct bio_vec block;
	struct bio_vec zeroes[LPNS_ZERO_PAGES];
};

static inline bool lpns_io_is_multistep(const struct lpns_io *io)
{
	return io->op == LPNS_IO_ZERO || io->op == LPNS_IO_DISCARD;
}

/* Whether @io begins or ends within one of the device's blocks. */
static inline bool lpns_io_is_partial(const struct lpns_io *io)
{
	return (io->sector << LPNS_SECTOR_SHIFT | io->bytes) & io->backing->partial_mask;
}

int lpns_multistep_init(struct lpns_multistep *multistep);
void lpns_multistep_exit(struct lpns_multistep *multistep);
bool lpns_io_is_offloaded(const struct lpns_io *io);

/* Each returns true if @multistep->step is to be done next, and false if the I/O has ended. */
bool lpns_multistep_begin(struct lpns_multistep *multistep, struct lpns_io *io);
bool lpns_multistep_continue(struct lpns_multistep *multistep);

#endif /* LPNS_HOST_MULTISTEP_H */
