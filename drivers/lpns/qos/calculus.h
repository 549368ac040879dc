/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The network calculus of section 4.3 of the LPNS paper. Costs, Ω and θ are all in hundredths:
 * LPNS_BASE_COST stands for one 4 KiB read.
 */
#ifndef LPNS_QOS_CALCULUS_H
#define LPNS_QOS_CALCULUS_H

#include "job.h"

u64 lpns_window(u32 omega, u32 depth, u32 latency_tenants);
u32 lpns_theta(u32 omega, u32 latency_tenants, u32 throughput_tenants);
u64 lpns_bound_ns(u32 omega, u32 depth, u64 service_iops, u64 service_latency_ns);

#endif /* LPNS_QOS_CALCULUS_H */
