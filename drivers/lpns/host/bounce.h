/* SPDX-License-Identifier: GPL-2.0 */
/* Bounce buffers, for transfers that a device cannot do in the guest's own pages. */
#ifndef LPNS_HOST_BOUNCE_H
#define LPNS_HOST_BOUNCE_H

#include "backing.h"

#define LPNS_BOUNCE_PAGES	8
#define LPNS_BOUNCE_BYTES	(LPNS_BOUNCE_PAGES * PAGE_SIZE)

/**
 * struct lpns_bounce - one bounce buffer
 * @next_free: the next in the list of unused buffers
 * @vecs: the buffer's pages, as a table that a bio can use
 */
struct lpns_bounce {
	struct lpns_bounce *next_free;
	struct bio_vec vecs[LPNS_BOUNCE_PAGES];
};

/**
 * struct lpns_bounce_pool - one tenant's bounce buffers, which never hold another's data
 * @free: the list of buffers that are not in use
 * @nr: how many buffers there are, in use or not
 */
struct lpns_bounce_pool {
	struct lpns_bounce *free;
	unsigned int nr;
};

/* These two may sleep. */
int lpns_bounce_pool_init(struct lpns_bounce_pool *pool);
void lpns_bounce_pool_exit(struct lpns_bounce_pool *pool);

/* The tenant's poller calls these, and they do not sleep. */
struct lpns_bounce *lpns_bounce_get(struct lpns_bounce_pool *pool);
void lpns_bounce_put(struct lpns_bounce_pool *pool, struct lpns_bounce *bounce);
int lpns_bounce_exchange(struct lpns_bounce *bounce, const struct lpns_io *io,
			 struct bvec_iter guest);
int lpns_io_exchange(const struct lpns_io *io, struct bvec_iter *guest, void *data, u32 bytes);
bool lpns_io_is_misaligned(const struct lpns_io *io);

/* Whether what is left of @io is one whole page of memory. */
static inline bool lpns_io_rest_is_page(const struct lpns_io *io)
{
	return io->rest.bi_size == PAGE_SIZE && io->nr == io->rest.bi_idx + 1;
}

/*
 * Whether what is left of @io has to go through bounce buffers.
 *
 * A device that computes checksums or parity needs pages that do not change under it, and a
 * guest's can change at any time. That holds for reads too, since their checksums are verified
 * in memory, and a guest may give one page for several parts of a read.
 */
static inline bool lpns_io_needs_bounce(const struct lpns_io *io)
{
	if (io->op != LPNS_IO_READ && io->op != LPNS_IO_WRITE)
		return io->op == LPNS_IO_COMPARE;
	if (io->backing->hides_checksums || lpns_bdev_needs_stable_pages(io->backing->handle.bdev))
		return true;
	/* One whole page suits every device. */
	return !lpns_io_rest_is_page(io) && lpns_io_is_misaligned(io);
}

#endif /* LPNS_HOST_BOUNCE_H */
