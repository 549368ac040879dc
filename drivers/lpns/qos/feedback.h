/* SPDX-License-Identifier: GPL-2.0 */
/* Moving Ω by what the latency tenants measure. */
#ifndef LPNS_QOS_FEEDBACK_H
#define LPNS_QOS_FEEDBACK_H

#include "job.h"

#define LPNS_MAX_OMEGA		1000000

/* Commands that have ended, and their time in the device. */
struct lpns_sample {
	u64 commands;
	u64 device_ns;
};

/**
 * struct lpns_feedback_tenant - a latency tenant
 * @node: in the list of active ones
 * @target_ns: what it asks for; 0 if nothing
 * @idle_ns: its latency with nothing in its way; 0 until that is known
 * @unmeetable: its target is too close to @idle_ns, or below it
 * @sample: since the last step
 * @stale: its next commands were sent under another Ω
 * @load: its last mean latency, in thousandths of what is aimed at
 * @mean_ns: that latency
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
 * struct lpns_feedback - one for a pool
 * @tenants: the active latency tenants
 * @omega: in hundredths
 * @step_ns: when the last step ended
 * @streak: steps in a row that were far off: positive above the aim, negative below
 * @held_back: Ω has made a job wait since the last step
 * @crowded: other work has been in the device since the last step
 * @probe_ns: when the probe in progress began, or 0
 * @next_probe_ns: none begins before this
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
 * struct lpns_conditions - what the throttle has seen since the last tick
 * @steers: it is using our Ω
 * @held_back: Ω made a job wait
 * @crowded: other work was in the device
 * @overfull: well more of it than Ω allows, let in earlier
 * @min_omega: the least that means anything, in hundredths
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
void lpns_feedback_add_sample(struct lpns_feedback_tenant *tenant, const struct lpns_sample *sample, bool overfull);
void lpns_feedback_tick(struct lpns_feedback *feedback, const struct lpns_conditions *conditions,
			u64 now_ns);
u32 lpns_feedback_omega(const struct lpns_feedback *feedback);

#endif /* LPNS_QOS_FEEDBACK_H */
