// SPDX-License-Identifier: GPL-2.0
/*
 * The formulas that relate Ω to the throttle's parameters and to the latency bound.
 *
 * Take i latency tenants, each with up to d commands in flight, and j throughput tenants, each
 * of which may send θ commands for one of a latency tenant's. Then Ω = j·θ + i, and the device
 * holds at most d·Ω commands, counted as 4 KiB reads. A first-in first-out device with rate R
 * and base latency L_h therefore serves any command within d·Ω/R + L_h.
 */
#include <linux/math64.h>
#include <linux/minmax.h>
#include <linux/time64.h>

#include "cost.h"

/* Returns j·θ, which is what remains of Ω after one base cost for each latency tenant. */
static u32 rest_of(u32 omega, u32 latency_tenants)
{
	return omega - min(omega, latency_tenants * LPNS_BASE_COST);
}

/*
 * Returns the part of d·Ω that is not reserved for the latency tenants. The result is never 0,
 * which the arbiter would take as no limit.
 */
u64 lpns_window(u32 omega, u32 depth, u32 latency_tenants)
{
	return (u64)depth * rest_of(omega, latency_tenants) ?: 1;
}

/*
 * Returns θ for the ratio rule. The result is never 0, which the arbiter would take as no
 * limit. @throughput_tenants must not be 0.
 */
u32 lpns_theta(u32 omega, u32 latency_tenants, u32 throughput_tenants)
{
	return rest_of(omega, latency_tenants) / throughput_tenants ?: 1;
}

/* Returns the latency bound d·Ω/R + L_h, where R is @service_iops, which must not be 0. */
u64 lpns_bound_ns(u32 omega, u32 depth, u64 service_iops, u64 service_latency_ns)
{
	return mul_u64_u64_div_u64((u64)depth * omega, NSEC_PER_SEC / LPNS_BASE_COST,
				   service_iops) +
	       service_latency_ns;
}
