/* SPDX-License-Identifier: GPL-2.0 */
/* How long a guest's queues can take to drain under its rate limits. */
#ifndef LPNS_QOS_BACKLOG_H
#define LPNS_QOS_BACKLOG_H

#include "arbiter.h"

/**
 * struct lpns_queue_sizes - how much a guest is told that it may queue
 * @queues: the number of I/O queues
 * @entries: the most entries in each, of which one always stays empty
 * @command_bytes: the largest transfer, a power of two
 */
struct lpns_queue_sizes {
	u32 queues;
	u32 entries;
	u32 command_bytes;
};

/* In both, @sharers is the number of tenants in @qos_set. */
struct lpns_queue_sizes lpns_backlog_fit(const struct lpns_arbiter *arbiter,
					 const struct lpns_arbiter_qos_set *qos_set, u32 sharers,
					 u32 queues);
u64 lpns_backlog_wait_ms(const struct lpns_arbiter *arbiter,
			 const struct lpns_arbiter_qos_set *qos_set, u32 sharers,
			 const struct lpns_queue_sizes *sizes);

#endif /* LPNS_QOS_BACKLOG_H */
