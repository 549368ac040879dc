// SPDX-License-Identifier: GPL-2.0
/*
 * With i latency tenants of depth d and j throughput tenants, Ω = j·θ + i. A
 * first-in first-out device of rate R and base latency L_h serves a command within
 * b/R + L_h if at most b = d·Ω units are in it, that command included.
 */
#include <linux/math64.h>
#include <linux/minmax.h>
#include <linux/time64.h>

#include "calculus.h"

/* j·θ: what is left of Ω once each latency tenant has its unit. */
static u32 rest_of(u32 omega, u32 latency_tenants)
{
	return omega - min(omega, latency_tenants * LPNS_BASE_COST);
}

/* The part of b that is not reserved. Never 0, which would mean no limit. */
u64 lpns_window(u32 omega, u32 depth, u32 latency_tenants)
{
	return (u64)depth * rest_of(omega, latency_tenants) ?: 1;
}

/* Never 0, likewise. */
u32 lpns_theta(u32 omega, u32 latency_tenants, u32 throughput_tenants)
{
	return rest_of(omega, latency_tenants) / throughput_tenants ?: 1;
}

u64 lpns_bound_ns(u32 omega, u32 depth, u64 service_iops, u64 service_latency_ns)
{
	return mul_u64_u64_div_u64((u64)depth * omega, NSEC_PER_SEC / LPNS_BASE_COST, service_iops) +
	       service_latency_ns;
}
