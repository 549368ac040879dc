/* SPDX-License-Identifier: GPL-2.0 */
/* A pool's whole policy: it keeps the arbiter in line with the settings and the measurements. */
#ifndef LPNS_QOS_GOVERNOR_H
#define LPNS_QOS_GOVERNOR_H

#include "arbiter.h"
#include "calculus.h"
#include "feedback.h"

#define LPNS_OMEGA_AUTO		U32_MAX

enum lpns_throttle_rule {
	LPNS_THROTTLE_WINDOW,
	LPNS_THROTTLE_RATIO,
	LPNS_THROTTLE_OFF,
};

/* A tenant's totals, from the detector. */
struct lpns_totals {
	u64 commands;
	u64 device_ns;
	u64 cost;
};

/**
 * struct lpns_governor_tenant - a tenant
 * @arbiter_view: its jobs
 * @feedback_view: its latency, if it is a latency tenant
 * @node: in the list of active ones
 * @totals: the caller brings these up to date before each tick
 * @at_tick: @totals as of the last tick
 * @at_period: and the last period
 * @misses: periods in which its mean latency was above its target
 */
struct lpns_governor_tenant {
	struct lpns_arbiter_tenant arbiter_view;
	struct lpns_feedback_tenant feedback_view;
	struct list_head node;
	struct lpns_totals totals;
	struct lpns_totals at_tick;
	struct lpns_totals at_period;
	u64 misses;
};

/* The operator's. After a change, retune. 0 is unlimited, or unset. */
struct lpns_settings {
	enum lpns_throttle_rule rule;
	u32 omega;			/* whole units, or LPNS_OMEGA_AUTO */
	u32 depth;
	u32 service_iops;
	u32 service_latency_ns;
	struct lpns_weights weights;
};

/**
 * struct lpns_governor - one for a pool
 * @settings: what is asked of it
 * @arbiter: what it steers
 * @feedback: its choice of Ω
 * @tenants: the active tenants
 * @active: how many are throughput tenants, and how many latency tenants
 * @period_ns: when the current period began
 * @saturated: the throttle has made a job wait in it
 * @round_trip_ns: how long throughput tenants' commands stay in the device
 * @service_iops: the estimate of R; 0 until there is one
 * @service_latency_ns: of L_h, likewise
 */
struct lpns_governor {
	struct lpns_settings settings;
	struct lpns_arbiter arbiter;
	struct lpns_feedback feedback;
	struct list_head tenants;
	unsigned int active[2];
	u64 period_ns;
	bool saturated;
	u64 round_trip_ns;
	u64 service_iops;
	u64 service_latency_ns;
};

void lpns_governor_init(struct lpns_governor *gov);
void lpns_governor_tenant_init(struct lpns_governor_tenant *tenant, struct lpns_arbiter_qos_set *set, bool latency);

/* After any of these, dispatch. Tick every LPNS_INTERVAL_NS while a tenant is active. */
void lpns_governor_retune(struct lpns_governor *gov);
void lpns_governor_add(struct lpns_governor *gov, struct lpns_governor_tenant *tenant, u64 now_ns);
void lpns_governor_remove(struct lpns_governor *gov, struct lpns_governor_tenant *tenant);
void lpns_governor_tick(struct lpns_governor *gov, u64 now_ns);

/* The values in force. Ω is in hundredths; each is 0 if it is unlimited or unknown. */
u32 lpns_governor_omega(const struct lpns_governor *gov);
u64 lpns_governor_service_iops(const struct lpns_governor *gov);
u64 lpns_governor_service_latency_ns(const struct lpns_governor *gov);
u64 lpns_governor_bound_ns(const struct lpns_governor *gov);

#endif /* LPNS_QOS_GOVERNOR_H */
