/* SPDX-License-Identifier: GPL-2.0 */
/* The collector moves the valid blocks out of a segment, so that the segment can be reused. */
#ifndef LPNS_UPI_COLLECTOR_H
#define LPNS_UPI_COLLECTOR_H

#include "store_state.h"

/**
 * struct lpns_pacer - how the rest of the module limits the collector's I/O
 * @begin: sleeps until a transfer of @bytes may go, or until lpns_collector_must_hurry() is true
 * @end: reports that the transfer has ended
 * @rest: reports that there will be no transfer for a while
 *
 * Only the collector's worker calls these, and it has at most one transfer in flight.
 */
struct lpns_pacer {
	void (*begin)(struct lpns_pacer *pacer, struct lpns_store *store, u32 bytes, bool write);
	void (*end)(struct lpns_pacer *pacer);
	void (*rest)(struct lpns_pacer *pacer);
};

/* These may sleep. */
int lpns_collector_init(struct lpns_collector *collector, struct lpns_pacer *pacer);
void lpns_collector_exit(struct lpns_collector *collector);
void lpns_collector_pause(struct lpns_store *store);
void lpns_collector_resume(struct lpns_store *store);

bool lpns_collector_must_hurry(const struct lpns_store *store);

#endif /* LPNS_UPI_COLLECTOR_H */
