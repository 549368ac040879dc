/* SPDX-License-Identifier: GPL-2.0 */
/* How the rest of the module limits the I/O of a store's workers. */
#ifndef LPNS_UPI_PACER_H
#define LPNS_UPI_PACER_H

#include <linux/workqueue.h>

#include "../io.h"

/**
 * struct lpns_transfer - one I/O of a worker, as the pacer sees it
 * @io: stands for the transfer at the throttle, and is never submitted itself
 * @work: if not NULL, is queued when the transfer is admitted
 * @offloaded: the SSD zeroes by itself, so no data moves, and the transfer may be admitted in part
 * @asked: the worker has asked for the transfer, and has not ended it
 * @admitted: the transfer may go; only the pacer uses this
 */
struct lpns_transfer {
	struct lpns_io io;
	struct delayed_work *work;
	bool offloaded;
	bool asked;
	bool admitted;
};

/**
 * struct lpns_pacer - decides when the workers' transfers may go; several may call it at once
 * @ask: queues @transfer, of @bytes
 * @poll: returns whether @transfer may go
 * @wait: does the same, but first sleeps for a moment if it may not
 * @waive: frees @transfer from the rate limits; it still needs room in the window
 * @end: reports that @transfer has ended, or withdraws it; does nothing if it was not asked for
 * @rest: reports that the caller will have no transfer for a while
 */
struct lpns_pacer {
	void (*ask)(struct lpns_pacer *pacer, struct lpns_transfer *transfer,
		    enum lpns_job_kind kind, u32 bytes);
	bool (*poll)(struct lpns_pacer *pacer, struct lpns_transfer *transfer);
	bool (*wait)(struct lpns_pacer *pacer, struct lpns_transfer *transfer);
	void (*waive)(struct lpns_pacer *pacer, struct lpns_transfer *transfer);
	void (*end)(struct lpns_pacer *pacer, struct lpns_transfer *transfer);
	void (*rest)(struct lpns_pacer *pacer);
};

#endif /* LPNS_UPI_PACER_H */
