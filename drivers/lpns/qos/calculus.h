/* SPDX-License-Identifier: GPL-2.0 */
/* The network calculus of LPNS section 4.3. Ω and work are in hundredths of a unit. */
#ifndef LPNS_QOS_CALCULUS_H
#define LPNS_QOS_CALCULUS_H

#include <linux/math64.h>

#include "job.h"

/**
 * struct lpns_weights - what a command costs, in percent
 * @size: of a unit, for each 4 KiB after the first
 * @write: of the same read, for a write
 */
struct lpns_weights {
	u32 size;
	u32 write;
};

static inline u32 lpns_cost(const struct lpns_weights *weights, u32 bytes, bool write)
{
	u32 cost = LPNS_BASE_COST + (bytes ? (bytes - 1) / LPNS_BASE_COST_BYTES : 0) * weights->size;

	return write ? div_u64((u64)cost * weights->write, 100) : cost;
}

u64 lpns_window(u32 omega, u32 depth, u32 latency_tenants);
u32 lpns_theta(u32 omega, u32 latency_tenants, u32 throughput_tenants);
u64 lpns_bound_ns(u32 omega, u32 depth, u64 service_iops, u64 service_latency_ns);

#endif /* LPNS_QOS_CALCULUS_H */
