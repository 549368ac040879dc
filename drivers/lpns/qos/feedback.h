/* SPDX-License-Identifier: GPL-2.0 */
/* The feedback adjusts Ω, the load allowed in the SSD, by the latency tenants' measurements. */
#ifndef LPNS_QOS_FEEDBACK_H
#define LPNS_QOS_FEEDBACK_H

#include "job.h"

/* The largest Ω, in whole base costs. */
#define LPNS_MAX_OMEGA		1000000

/* A number of commands that have ended, and their total time in the device. */
struct lpns_sample {
	u64 commands;
	u64 device_ns;
};

/**
 * struct lpns_feedback_tenant - the feedback's view of a latency tenant
 * @node: links the tenant into the feedback's list while it is active
 * @target_ns: the mean latency that the operator asks for; 0 if there is no target
 * @idle_ns: the tenant's latency with nothing else in the device; 0 until that is known
 * @unmeetable: @target_ns is below @idle_ns, or too close to it
 * @sample: the commands that have ended since the last step
 * @stale: the next commands to end were sent under a different Ω, and must not be counted
 * @load: @mean_ns in thousandths of the latency that the feedback aims at
 * @mean_ns: the tenant's mean latency in the last step in which it had commands
 */
struct lpns_feedback_tenant {
	struct list_head node;
	u64 target_ns;
	u64 idle_ns;
	bool unmeetable;
	struct lpns_sample sample;
	bool stale;
	u32 load;
	u64 mean_ns;
};

/**
 * struct lpns_feedback - the state of one pool's control loop
 * @tenants: the active latency tenants
 * @omega: Ω in hundredths; during a probe, half of this is in force
 * @step_ns: when the last step ended
 * @streak: the number of consecutive steps that were far from the aim; positive if latency was
 *	above it, and negative if below
 * @held_back: Ω has delayed a job since the last step
 * @crowded: commands other than urgent ones have been in the device since the last step
 * @probe_ns: when the probe in progress began, or 0 if there is none
 * @next_probe_ns: the earliest time at which another probe may begin
 */
struct lpns_feedback {
	struct list_head tenants;
	u32 omega;
	u64 step_ns;
	int streak;
	bool held_back;
	bool crowded;
	u64 probe_ns;
	u64 next_probe_ns;
};

/**
 * struct lpns_conditions - what the governor has observed since the last tick
 * @steers: the arbiter is enforcing the Ω that the feedback chose
 * @held_back: Ω delayed a job
 * @crowded: commands other than the latency tenants' urgent ones were in the device
 * @overfull: the device holds well more than the window allows, because it was admitted earlier
 * @min_omega: the lowest useful Ω, in hundredths: one base cost for each latency tenant, and one
 *	for all other tenants
 */
struct lpns_conditions {
	bool steers;
	bool held_back;
	bool crowded;
	bool overfull;
	u32 min_omega;
};

void lpns_feedback_init(struct lpns_feedback *feedback);
void lpns_feedback_add(struct lpns_feedback *feedback, struct lpns_feedback_tenant *tenant);
void lpns_feedback_remove(struct lpns_feedback_tenant *tenant);
void lpns_feedback_set_target(struct lpns_feedback_tenant *tenant, u64 target_ns);
void lpns_feedback_add_sample(struct lpns_feedback_tenant *tenant, const struct lpns_sample *sample,
			      bool overfull);
void lpns_feedback_tick(struct lpns_feedback *feedback, const struct lpns_conditions *conditions,
			u64 now_ns);
u32 lpns_feedback_omega(const struct lpns_feedback *feedback);

#endif /* LPNS_QOS_FEEDBACK_H */
