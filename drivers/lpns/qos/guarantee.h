/* SPDX-License-Identifier: GPL-2.0 */
/* A guarantee is a rate of reads, and one of writes, below which a QoS set is never held back. */
#ifndef LPNS_QOS_GUARANTEE_H
#define LPNS_QOS_GUARANTEE_H

#include "cost.h"

/* Guarantees are kept in full at this percentage. */
#define LPNS_ALL_KEPT	100

/**
 * struct lpns_guarantee - what a QoS set is sure of; all zeroes means nothing
 * @iops: the reads of 4 KiB a second, at [false], and the writes; read these with READ_ONCE()
 * @due_ns: from when the guarantee covers the next job of each direction
 * @counted_in: the number of the last sum over a pool's tenants that has included it
 */
struct lpns_guarantee {
	u32 iops[2];
	u64 due_ns[2];
	u64 counted_in;
};

/**
 * struct lpns_demand - moving sums of what a tenant with a guarantee has done; start it zeroed
 * @elapsed_ns: the time that they cover
 * @commands: its commands that have ended
 * @whole_ns: their latencies
 * @device_ns: their time in the SSD
 * @default_ns: the latencies that default_slowdown would allow them
 * @turn_ns: for how long they use up its guarantee of each direction
 */
struct lpns_demand {
	u64 elapsed_ns;
	u64 commands;
	u64 whole_ns;
	u64 device_ns;
	u64 default_ns;
	u64 turn_ns[2];
};

static inline bool lpns_guarantee_is_set(const struct lpns_guarantee *guarantee)
{
	return READ_ONCE(guarantee->iops[false]) || READ_ONCE(guarantee->iops[true]);
}

u64 lpns_guarantee_turn_ns(const struct lpns_guarantee *guarantee, const struct lpns_job *job,
			   u32 size_weight, u32 kept_percent);
void lpns_guarantee_charge(struct lpns_guarantee *guarantee, bool write, u64 turn_ns, u64 now_ns);
void lpns_demand_add(struct lpns_demand *demand, const struct lpns_demand *tick);
u64 lpns_demand_aim_ns(const struct lpns_demand *demand);
u64 lpns_demand_need_percent(const struct lpns_demand *demand);
bool lpns_demand_is_starved(const struct lpns_demand *demand);

#endif /* LPNS_QOS_GUARANTEE_H */
