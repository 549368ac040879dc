/* SPDX-License-Identifier: GPL-2.0 */
/* A validated I/O on its way from nvme/ to host/ and back. */
#ifndef LPNS_IO_H
#define LPNS_IO_H

#include <linux/bvec.h>

#include "qos/job.h"

#define LPNS_SECTOR_SHIFT	9

/* I/Os a controller has in flight at most; more wait in the guest's queues. */
#define LPNS_MAX_IOS		256

/* Hardware queues are numbered from 0, and sets of them are bit masks. */
#define LPNS_MAX_HWQS		64
#define LPNS_NO_HWQ		0xff

struct lpns_backing;

enum lpns_io_op {
	LPNS_IO_READ,
	LPNS_IO_WRITE,
	LPNS_IO_COMPARE,
	LPNS_IO_FLUSH,
	LPNS_IO_ZERO,
	LPNS_IO_DISCARD,
};

struct lpns_range {
	u64 sector;
	u64 sectors;
};

/**
 * struct lpns_io - one command's work, inside the bounds of its namespace
 * @node: for whichever stage holds the I/O
 * @backing: where the namespace lives
 * @sector: the start within @backing
 * @bytes: the length; 0 for a flush or a discard
 * @op: what to do
 * @fua: a write must be durable when it completes
 * @may_unmap: zeroing may deallocate
 * @cancelled: nobody needs this any more; a stage may end it with -ECANCELED
 * @nr: entries in @vecs or @ranges
 * @vecs: pinned guest memory, no entry crossing a page
 * @ranges: what to discard
 * @error: 0 or an errno; -EBADMSG if a compare found a difference
 * @queue: the guest's submission queue; 0 if the controller made this itself
 * @fetched_ns: when the poller took it from nvme/
 * @submitted_ns: when it gave it to host/
 * @reaped_ns: when it had it back
 * @job: what qos/ knows of it
 * @multistep: host/ must take it in steps, one such I/O at a time
 * @bounced: host/ copies its data through bounce buffers
 * @hwq: the hardware queue to use, or %LPNS_NO_HWQ for any
 * @splits: bios that host/ has in flight for it
 * @rest: what host/ has not yet made a bio for; its place in @vecs is where the data starts
 * @whole: the I/O on a volume that this is a part of, or NULL
 * @commit: what an I/O on a volume waits for, to be durable
 */
struct lpns_io {
	struct list_head node;
	struct lpns_backing *backing;
	u64 sector;
	u32 bytes;
	enum lpns_io_op op;
	bool fua;
	bool may_unmap;
	bool cancelled;
	u16 nr;
	union {
		struct bio_vec *vecs;
		struct lpns_range *ranges;
	};
	int error;
	u16 queue;

	u64 fetched_ns;
	u64 submitted_ns;
	u64 reaped_ns;
	struct lpns_job job;
	bool multistep;
	bool bounced;
	u8 hwq;
	u16 splits;
	struct bvec_iter rest;
	struct lpns_io *whole;
	u64 commit;
};

#endif /* LPNS_IO_H */
