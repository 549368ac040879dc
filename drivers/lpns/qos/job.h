/* SPDX-License-Identifier: GPL-2.0 */
/*
 * qos/ owns the policy: it decides which I/O may go to the SSD, when, and on which hardware
 * queue.
 *
 *   arbiter.c   admits jobs under the rate limits and the window
 *   bucket.c    the token bucket behind every rate limit
 *   governor.c  derives the arbiter's parameters from settings and measurements
 *   feedback.c  adjusts Ω, the allowed load, until the latency targets are met
 *   calculus.c  the formulas that relate Ω to the window and to the latency bound
 *   binding.c   assigns hardware queues to the guests' queues
 *   detector.c  counts and times the commands of one guest queue
 *
 * The folder calls no other, and it is pure: time is an argument, and it touches no device,
 * lock or thread, so KUnit and lpns-sim run the same source as the module. It runs in its
 * caller's thread and never sleeps. In the module, the callers in sched/ serialize it.
 *
 * This header defines the job, which is all that the policy knows of a command.
 */
#ifndef LPNS_QOS_JOB_H
#define LPNS_QOS_JOB_H

#include <linux/list.h>

/*
 * The cost of a command is the load that it puts on the SSD. The base cost is that of one 4 KiB
 * read. Costs and Ω are counted in hundredths of the base cost.
 */
#define LPNS_BASE_COST		100
#define LPNS_BASE_COST_BYTES	4096

/**
 * struct lpns_job - the policy's view of a command
 * @node: links the job into its tenant's list of waiting or of granted jobs
 * @bytes: the number of tokens that the job takes from limits on bytes a second
 * @cost: the room that the job takes in the window
 * @write: the job counts against the limits on writes, not those on reads
 * @urgent: the job was admitted within a latency tenant's depth, and takes no room in the window
 */
struct lpns_job {
	struct list_head node;
	u32 bytes;
	u32 cost;
	bool write;
	bool urgent;
};

#endif /* LPNS_QOS_JOB_H */
