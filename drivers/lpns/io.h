/* SPDX-License-Identifier: GPL-2.0 */
/* The form in which an I/O passes from nvme/ through sched/ and upi/ to host/, and back. */
#ifndef LPNS_IO_H
#define LPNS_IO_H

#include <linux/bvec.h>
#include <lpns/limits.h>

#include "qos/job.h"

#define LPNS_SECTOR_SHIFT	9

/* The most I/Os that a controller has in flight. Further commands wait in the guest's queues. */
#define LPNS_MAX_IOS		256

/* Hardware queues are numbered from 0. */
#define LPNS_NO_HWQ		0xff
/* An idle virtual queue has this in place of a hardware queue, until lpns_scheduler_wake(). */
#define LPNS_HWQ_ASLEEP		0xfe
/*
 * Background I/O has this, and ends by interrupt, since any poll queue may be a latency tenant's.
 */
#define LPNS_HWQ_NO_POLL	0xfd

struct lpns_backing;

enum lpns_io_op {
	LPNS_IO_READ,
	LPNS_IO_WRITE,
	LPNS_IO_COMPARE,
	LPNS_IO_FLUSH,
	LPNS_IO_ZERO,
	LPNS_IO_DISCARD,
};

#define LPNS_NR_IO_OPS		(LPNS_IO_DISCARD + 1)

/* A range of 512-byte sectors. */
struct lpns_range {
	u64 sector;
	u64 sectors;
};

/**
 * struct lpns_slicing - the progress of an I/O that goes in slices; see sched/slice.c
 * @device_ns: the time that the slices so far have spent in the device
 * @left_sectors: for a discard, what follows the current slice in its range
 * @done_bytes: for any other I/O, the length of the slices before the current one
 * @done_sectors: for a discard, the length of the slices that have ended
 * @cost: the cost of the slices so far
 * @earlier: the number of slices before the current one
 * @nr: the number of entries in the whole I/O's table of pages or ranges
 * @narrowed: the I/O describes only the current slice
 */
struct lpns_slicing {
	u64 device_ns;
	union {
		u64 left_sectors;
		u32 done_bytes;
	};
	u64 done_sectors;
	u32 cost;
	u32 earlier;
	u16 nr;
	bool narrowed;
};

/**
 * struct lpns_io - a validated command, which lies inside the bounds of its namespace
 * @job: the I/O as the throttle sees it
 * @node: links the I/O into a list of whichever stage holds it. It is the node of @job too, so a
 *	list of I/Os is also a list of jobs.
 * @backing: the block device or volume that holds the namespace
 * @sector: the first 512-byte sector, counted from the start of @backing
 * @bytes: the length; 0 for a flush or a discard
 * @op: the operation
 * @fua: a write must be durable when it completes
 * @may_unmap: zeroing may deallocate
 * @cancelled: the result is no longer wanted, so any stage may end the I/O with -ECANCELED
 * @background: the I/O is in a struct lpns_background_io, and nvme/ knows nothing of it
 * @nr: the number of entries in @vecs or @ranges
 * @vecs: the data, in pinned guest memory; no entry crosses a page
 * @ranges: the sectors that a discard covers
 * @error: 0 or a negative errno; -EBADMSG if a compare found a difference
 * @queue: the ID of the guest's submission queue; 0 if the controller made the I/O itself
 * @rung_ns: when the guest rang the doorbell for the I/O, as near as the poller can tell
 * @submitted_ns: when the poller submitted the I/O, after the throttle had admitted it
 * @reaped_ns: when the poller found that the I/O had ended
 * @slicing: how far the I/O has got, if it is done in slices
 * @multistep: the I/O is carried out in several steps, as zeroing, discarding and using part of
 *	a volume's or device's block are. A tenant runs one such I/O at a time.
 * @bounced: host/ copies the data through bounce buffers
 * @hwq: points to the hardware queue that the I/O's virtual queue is bound to. An I/O can wait
 *	long after its admission, and the binding can change meanwhile, so each bio reads it anew.
 * @splits: how many bios are in flight for the I/O. On a volume it counts extents instead, and one
 *	more until the last extent has been made.
 * @rest: the part that has no bio or extent yet. On submission, its position in @vecs is where the
 *	data starts.
 * @whole: for an extent, the I/O on a volume that it belongs to; otherwise NULL
 * @ticket: for a write to a volume, what it waits for the collector to earn; see upi/space.h
 * @stalled_ns: when a write to a volume was last seen waiting for the collector, or 0
 * @commit: for an I/O on a volume, the number of the journal commit that makes it durable
 *
 * The same structure also describes a part of a command. An extent is the part of an I/O on a
 * volume that lies in one piece on a unit, and a step is one part of a multi-step I/O.
 */
struct lpns_io {
	union {
		struct lpns_job job;
		struct list_head node;
	};
	struct lpns_backing *backing;
	u64 sector;
	u32 bytes;
	enum lpns_io_op op;
	bool fua;
	bool may_unmap;
	bool cancelled;
	bool background;
	u16 nr;
	union {
		struct bio_vec *vecs;
		struct lpns_range *ranges;
	};
	int error;
	u16 queue;

	u64 rung_ns;
	u64 submitted_ns;
	u64 reaped_ns;
	struct lpns_slicing slicing;
	bool multistep;
	bool bounced;
	u16 splits;
	const u8 *hwq;
	struct bvec_iter rest;
	struct lpns_io *whole;
	u64 ticket;
	u64 stalled_ns;
	u64 commit;
};

static_assert(offsetof(struct lpns_io, node) == offsetof(struct lpns_io, job.node));

static inline bool lpns_io_writes(const struct lpns_io *io)
{
	return io->op == LPNS_IO_WRITE || io->op == LPNS_IO_ZERO;
}

#endif /* LPNS_IO_H */
