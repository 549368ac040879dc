/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The cost of a command, and the network calculus of section 4.3 of the LPNS paper. Costs, Ω
 * and θ are all in hundredths: LPNS_BASE_COST stands for one 4 KiB read.
 */
#ifndef LPNS_QOS_CALCULUS_H
#define LPNS_QOS_CALCULUS_H

#include <linux/math64.h>

#include "job.h"

/**
 * struct lpns_weights - how a command's cost depends on its size and direction
 * @size: the cost of each 4 KiB after the first, in percent of the base cost
 * @write: the cost of a write, in percent of the cost of a read of the same size
 */
struct lpns_weights {
	u32 size;
	u32 write;
};

static inline u32 lpns_cost(const struct lpns_weights *weights, u32 bytes, bool write)
{
	u32 cost = LPNS_BASE_COST +
		   (bytes ? (bytes - 1) / LPNS_BASE_COST_BYTES : 0) * weights->size;

	return write ? div_u64((u64)cost * weights->write, 100) : cost;
}

u64 lpns_window(u32 omega, u32 depth, u32 latency_tenants);
u32 lpns_theta(u32 omega, u32 latency_tenants, u32 throughput_tenants);
u64 lpns_bound_ns(u32 omega, u32 depth, u64 service_iops, u64 service_latency_ns);

#endif /* LPNS_QOS_CALCULUS_H */
