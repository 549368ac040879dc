/* SPDX-License-Identifier: GPL-2.0 */
/* The load on the SSD that does not come from its tenants. */
#ifndef LPNS_QOS_HOST_LOAD_H
#define LPNS_QOS_HOST_LOAD_H

#include "cost.h"

/* Counts of reads and writes that have ended. */
struct lpns_traffic {
	u64 commands;
	u64 read_bytes;
	u64 written_bytes;
};

/**
 * struct lpns_host_load - an estimate of the host's own I/O
 * @ssd: the SSD's running totals, which the governor's caller updates before a period ends
 * @at_period: the value of @ssd when the current period began
 * @tenants: what the tenants have done in the current period
 * @written_blocks: the blocks of 4 KiB a second that the host wrote in the last period
 * @last_iops: the host's load in the last period, as 4 KiB reads a second
 * @iops: the estimate, in the same unit
 * @cost: the running total of the host's cost in all periods
 * @peak_iops: the highest @last_iops since its reader cleared it
 */
struct lpns_host_load {
	struct lpns_traffic ssd;
	struct lpns_traffic at_period;
	struct lpns_traffic tenants;
	u64 written_blocks;
	u64 last_iops;
	u64 iops;
	u64 cost;
	u64 peak_iops;
};

void lpns_host_load_restart(struct lpns_host_load *load);
void lpns_host_load_end_period(struct lpns_host_load *load, const struct lpns_weights *weights,
			       u64 elapsed_ns);

#endif /* LPNS_QOS_HOST_LOAD_H */
