/* SPDX-License-Identifier: GPL-2.0 */
/* A split is as much of an I/O as the device takes in one request. */
#ifndef LPNS_HOST_SPLIT_H
#define LPNS_HOST_SPLIT_H

#include <linux/bio.h>
#include <linux/llist.h>

#include "bounce.h"
#include "poller.h"

/**
 * struct lpns_endings - where a port's splits report that their bios have ended
 * @splits: the list of those splits; any CPU may add to it
 * @tenant: is woken by the end of a bio that nobody polls for
 */
struct lpns_endings {
	struct llist_head splits;
	struct lpns_poller_tenant *tenant;
};

/**
 * struct lpns_split - one bio of an I/O
 * @endings: where the split adds itself when its bio ends
 * @io: the I/O that the split belongs to
 * @iter: the sectors and the data of @io that the split covers
 * @nr_vecs: how many of the I/O's bio_vecs the split touches; 0 if it carries no data
 * @hwq: the hardware queue that the split was meant for, or %LPNS_NO_HWQ
 * @bounce: the bounce buffer that the bio carries in place of those entries, or NULL
 * @flags: REQ_NOWAIT and REQ_POLLED, as the bio was last sent
 * @ended: the split is in @endings, or is about to be
 * @next_free: the next in the port's list of unused splits
 * @node: links the split into one of the port's poll lists, while it is polled for
 * @handoff: links the split into a list between threads: that of @endings, or that of the detour
 * @bio: the bio that goes to the block layer
 */
struct lpns_split {
	struct lpns_endings *endings;
	struct lpns_io *io;
	struct bvec_iter iter;
	u16 nr_vecs;
	u8 hwq;
	struct lpns_bounce *bounce;
	blk_opf_t flags;
	bool ended;
	struct lpns_split *next_free;
	struct hlist_node node;
	struct llist_node handoff;
	struct bio bio;
};

/* Whether @io is a FUA write that the block layer has to follow with a flush of its own. */
static inline bool lpns_io_emulates_fua(const struct lpns_io *io)
{
	struct block_device *bdev = io->backing->handle.bdev;

	return io->op == LPNS_IO_WRITE && io->fua && bdev_write_cache(bdev) && !bdev_fua(bdev);
}

int lpns_split_cut(struct lpns_split *split, struct lpns_io *io);
void lpns_split_skip(struct lpns_split *split);
bool lpns_split_suits_request(const struct lpns_split *split);
void lpns_split_submit_bio(struct lpns_split *split, blk_opf_t flags);
bool lpns_split_issue(struct lpns_split *split, struct request *rq, u64 now_ns);
void lpns_split_poll(struct lpns_split *split);

#endif /* LPNS_HOST_SPLIT_H */
