/* SPDX-License-Identifier: GPL-2.0 */
/* The collector: it moves what is valid out of a segment, so that the segment dies. */
#ifndef LPNS_UPI_COLLECTOR_H
#define LPNS_UPI_COLLECTOR_H

#include <linux/workqueue.h>

#include "space.h"

struct lpns_store;

/**
 * struct lpns_pacer - what holds the collector back. It has one transfer in flight at most.
 * @begin: sleep until a transfer may go, or lpns_collector_must_hurry()
 * @end: it has ended
 * @rest: there will be none for a while
 */
struct lpns_pacer {
	void (*begin)(struct lpns_pacer *pacer, struct lpns_store *store, u32 bytes, bool write);
	void (*end)(struct lpns_pacer *pacer);
	void (*rest)(struct lpns_pacer *pacer);
};

/**
 * struct lpns_collector - the worker's, but for the two flags
 * @work: the worker
 * @pacer: see above
 * @paused: it must let go of every volume
 * @exhausted: a write waits, and unreadable segments hold all the space that could be won
 * @buffer: a stripe
 * @blocks: the volume's block at each place of the victim
 */
struct lpns_collector {
	struct delayed_work work;
	struct lpns_pacer *pacer;
	bool paused;
	bool exhausted;
	void *buffer;
	u32 blocks[1 << LPNS_MAX_SEGMENT_SHIFT];
};

/* These may sleep. It starts out paused. Exit even if init fails. */
int lpns_collector_init(struct lpns_collector *collector, struct lpns_pacer *pacer);
void lpns_collector_exit(struct lpns_collector *collector);
void lpns_collector_pause(struct lpns_store *store);
void lpns_collector_resume(struct lpns_store *store);

bool lpns_collector_must_hurry(const struct lpns_store *store);

#endif /* LPNS_UPI_COLLECTOR_H */
