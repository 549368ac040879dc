/* SPDX-License-Identifier: GPL-2.0 */
/* A piece is as much of an I/O as the device takes in one request. */
#ifndef LPNS_HOST_SPLIT_H
#define LPNS_HOST_SPLIT_H

#include <linux/bio.h>
#include <linux/llist.h>

#include "bounce.h"

/**
 * struct lpns_split - one bio
 * @ended_list: where it puts itself when it ends
 * @io: what it is part of
 * @iter: its part of that
 * @nr_vecs: entries of the I/O's table that it touches
 * @bounce: what the bio carries in place of those entries, or NULL
 * @flags: REQ_NOWAIT and REQ_POLLED, as it was last sent
 * @ended: it is in @ended_list, or about to be
 * @next_free: while it is not in use
 * @node: in one of its port's lists, while it is polled for
 * @handoff: to or from another thread
 * @bio: it
 */
struct lpns_split {
	struct llist_head *ended_list;
	struct lpns_io *io;
	struct bvec_iter iter;
	u16 nr_vecs;
	struct lpns_bounce *bounce;
	blk_opf_t flags;
	bool ended;
	struct lpns_split *next_free;
	struct hlist_node node;
	struct llist_node handoff;
	struct bio bio;
};

static inline bool lpns_io_emulates_fua(const struct lpns_io *io)
{
	struct block_device *bdev = io->backing->handle.bdev;

	return io->op == LPNS_IO_WRITE && io->fua && bdev_write_cache(bdev) && !bdev_fua(bdev);
}

int lpns_split_cut(struct lpns_split *split, struct lpns_io *io);
void lpns_split_skip(struct lpns_split *split);
bool lpns_split_fits_request(const struct lpns_split *split);
void lpns_split_submit_bio(struct lpns_split *split, blk_opf_t flags);
bool lpns_split_issue(struct lpns_split *split, struct request *rq, u64 now_ns);
void lpns_split_poll(struct lpns_split *split);

#endif /* LPNS_HOST_SPLIT_H */
