/* SPDX-License-Identifier: GPL-2.0 */
/*
 * qos/ decides which I/O may go to the SSD, when, and on which queue. It is pure:
 * time is an argument, and it touches no device, lock or thread, so that KUnit and
 * lpns-sim run the same source. Its callers serialize it.
 *
 * This file is what it knows of a command.
 */
#ifndef LPNS_QOS_JOB_H
#define LPNS_QOS_JOB_H

#include <linux/list.h>

/* Work, and Ω, are counted in hundredths of a unit. One 4 KiB read is one unit. */
#define LPNS_BASE_COST		100
#define LPNS_BASE_COST_BYTES		4096

/**
 * struct lpns_job - a command
 * @node: in its flow
 * @bytes: what byte rates charge
 * @cost: what the window charges
 * @write: it counts against the limits on writes
 * @urgent: it was admitted on a latency tenant's reserve, outside the window
 */
struct lpns_job {
	struct list_head node;
	u32 bytes;
	u32 cost;
	bool write;
	bool urgent;
};

#endif /* LPNS_QOS_JOB_H */
