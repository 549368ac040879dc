/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The client for the I/O that lpns does by itself: migrations, backups, wipes, and UPI's journal
 * and collector. own_io.c explains it. Several threads may use one client at once.
 */
#ifndef LPNS_CORE_OWN_IO_H
#define LPNS_CORE_OWN_IO_H

#include <linux/workqueue.h>

#include "../sched/throttle.h"

/**
 * struct lpns_transfer - one of lpns's own I/Os, as the throttle sees it
 * @io: stands for the transfer at the throttle, and is never submitted itself
 * @work: if not NULL, is queued when the transfer is admitted
 * @offloaded: the SSD zeroes by itself, so no data moves, and the transfer may be admitted in part
 * @asked: the transfer has been asked for, and has not been ended
 * @admitted: the transfer may go; only own_io.c uses this
 */
struct lpns_transfer {
	struct lpns_io io;
	struct delayed_work *work;
	bool offloaded;
	bool asked;
	bool admitted;
};

/**
 * struct lpns_own_io - a client, which is one throughput tenant at the throttle
 * @throttle: the pool's throttle
 * @granted: its users sleep here until a transfer is admitted; any thread may wake it
 * @collect_grants: tells the transfers that the throttle has admitted
 * @rest: calls lpns_own_io_rest() a while after the last lpns_own_io_release()
 * @lock: lets one user at a time do what a tenant's poller would; guards the members below
 * @throttle_view: the client as a tenant of the throttle
 * @nr_asked: how many transfers have been asked for and have not ended
 */
struct lpns_own_io {
	struct lpns_throttle *throttle;
	wait_queue_head_t granted;
	struct work_struct collect_grants;
	struct delayed_work rest;
	spinlock_t lock;	/* is taken before the throttle's lock */
	struct lpns_throttle_tenant throttle_view;
	u32 nr_asked;
};

void lpns_own_io_init(struct lpns_own_io *client, struct lpns_throttle *throttle,
		      struct lpns_arbiter_qos_set *qos_set);
void lpns_own_io_exit(struct lpns_own_io *client);

/* These are for a user that has other work while it waits. Only lpns_own_io_wait() sleeps. */
void lpns_own_io_ask(struct lpns_own_io *client, struct lpns_transfer *transfer,
		     enum lpns_job_kind kind, u32 bytes);
bool lpns_own_io_poll(struct lpns_own_io *client, struct lpns_transfer *transfer);
bool lpns_own_io_wait(struct lpns_own_io *client, struct lpns_transfer *transfer);
void lpns_own_io_waive(struct lpns_own_io *client, struct lpns_transfer *transfer);
void lpns_own_io_end(struct lpns_own_io *client, struct lpns_transfer *transfer);
void lpns_own_io_rest(struct lpns_own_io *client);

/* These are for one that has not. */
int lpns_own_io_admit(struct lpns_own_io *client, struct lpns_transfer *transfer,
		      enum lpns_job_kind kind, u32 bytes, u64 deadline_ns, const bool *stop);
void lpns_own_io_release(struct lpns_own_io *client, struct lpns_transfer *transfer);

int lpns_own_io_transfer(struct block_device *bdev, blk_opf_t opf, u64 offset, void *data,
			 u32 bytes);

#endif /* LPNS_CORE_OWN_IO_H */
