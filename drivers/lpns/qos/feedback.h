/* SPDX-License-Identifier: GPL-2.0 */
/* The feedback moves Ω, and the costs of commands, by what the latency tenants measure. */
#ifndef LPNS_QOS_FEEDBACK_H
#define LPNS_QOS_FEEDBACK_H

#include "cost.h"
#include "goal.h"

#define LPNS_MAX_OMEGA		1000000
#define LPNS_MIN_PERCENTILE	5000
#define LPNS_DEFAULT_PERCENTILE	9900

/* Idle latency is kept for each power of two of a command's size, from 4 KiB to 1 MiB. */
#define LPNS_SIZE_CLASSES	9

/**
 * struct lpns_sample - measurements of some commands that have ended
 * @commands: how many there were
 * @bytes: their total length
 * @device_ns: their total time in the device
 * @latency_ns: their total time from the doorbell to the completion
 * @late: how many of them took longer than the tenant's tail target
 * @late_in_device: how many of them did so in the device alone
 */
struct lpns_sample {
	u64 commands;
	u64 bytes;
	u64 device_ns;
	u64 latency_ns;
	u64 late;
	u64 late_in_device;
};

/**
 * struct lpns_targets - what the operator asks for a latency tenant
 * @mean_ns: the target for its mean latency, or 0
 * @tail_ns: the latency that @percentile of its commands must stay under, or 0
 * @percentile: in hundredths of a percent
 */
struct lpns_targets {
	u64 mean_ns;
	u64 tail_ns;
	u32 percentile;
};

/**
 * struct lpns_feedback_tenant - the feedback's view of a latency tenant
 * @node: links the tenant into the feedback's list while it is active
 * @targets: what it asks for
 * @mean_unmeetable: it would miss @targets.mean_ns even with the SSD to itself
 * @tail_unmeetable: it would miss @targets.tail_ns even with the SSD to itself
 * @unrestrained: none of its commands waits for the window; the governor sets this
 * @sample: its commands since the last step
 * @stale: its next commands were sent before the load last changed, and do not count
 * @sampled_ns: when a step last found commands in @sample
 * @busy: it then had only short gaps between its commands
 * @scouted: scouts stand in for it; the governor sets this
 * @probed: it had a command in the latest probe, or has yet to see one
 * @size_class: the class of the mean size of its commands, as of the last step
 * @device_ns: its mean time in the device, as of the last step
 * @idle_ns: for each size class, that time with nothing in the way; 0 until it is known
 * @idle: its commands that had nothing in their way, with the older ones faded
 * @mean: the control loop for its mean latency
 * @tail: the control loop for its tail
 */
struct lpns_feedback_tenant {
	struct list_head node;
	struct lpns_targets targets;
	bool mean_unmeetable;
	bool tail_unmeetable;
	bool unrestrained;
	struct lpns_sample sample;
	bool stale;
	u64 sampled_ns;
	bool busy;
	bool scouted;
	bool probed;
	u8 size_class;
	u64 device_ns;
	u64 idle_ns[LPNS_SIZE_CLASSES];
	struct lpns_sample idle;
	struct lpns_goal mean;
	struct lpns_goal tail;
};

/**
 * struct lpns_probe - the experiment that holds all other work back, to measure idle latency
 * @start_ns: when the one in progress began, or 0 if there is none
 * @rounds: the number of measurements that it has taken
 * @end_ns: when the last one ended
 * @gap_ns: how long after that one the next routine one is due
 * @cut: by how much the load has been cut from its highest level since the last one
 */
struct lpns_probe {
	u64 start_ns;
	unsigned int rounds;
	u64 end_ns;
	u64 gap_ns;
	s64 cut;
};

/**
 * struct lpns_feedback - the state of the control loop for one pool
 * @tenants: the active latency tenants
 * @room: the part of Ω that is not the latency tenants' own, in a finer unit than Ω has
 * @factors: the learned factors of struct lpns_cost_model
 * @step_ns: when the last step ended
 * @held_back: Ω has made a job wait since the last step
 * @at_floor: the pace has been as slow as it may be since the last step
 * @crowded: other work has been in the device since the last step
 * @spending: what has gone into the window of late, with older steps faded
 * @probe: the state of the probes
 */
struct lpns_feedback {
	struct list_head tenants;
	u64 room;
	u32 factors[LPNS_NR_JOB_KINDS];
	u64 step_ns;
	bool held_back;
	bool at_floor;
	bool crowded;
	struct lpns_spending spending;
	struct lpns_probe probe;
};

/**
 * struct lpns_conditions - what the arbiter has seen since the last tick
 * @steers: it is using the feedback's Ω
 * @by_ratio: it applies Ω by the ratio rule, which knows no costs and no fraction of a command
 * @held_back: Ω made a job wait
 * @at_floor: the pace was as slow as it may be
 * @crowded: other work was in the device
 * @spending: what went into the window
 */
struct lpns_conditions {
	bool steers;
	bool by_ratio;
	bool held_back;
	bool at_floor;
	bool crowded;
	struct lpns_spending spending;
};

void lpns_feedback_init(struct lpns_feedback *feedback);
void lpns_feedback_add(struct lpns_feedback *feedback, struct lpns_feedback_tenant *tenant);
void lpns_feedback_remove(struct lpns_feedback_tenant *tenant);
void lpns_feedback_set_targets(struct lpns_feedback_tenant *tenant,
			       const struct lpns_targets *targets);
void lpns_feedback_add_sample(struct lpns_feedback_tenant *tenant, const struct lpns_sample *sample,
			      bool overfull);
void lpns_feedback_tick(struct lpns_feedback *feedback, const struct lpns_conditions *conditions,
			u64 now_ns);
void lpns_feedback_probe_soon(struct lpns_feedback *feedback);
u32 lpns_feedback_room(const struct lpns_feedback *feedback);
u64 lpns_feedback_target_ns(const struct lpns_feedback_tenant *tenant);
u64 lpns_feedback_aim_ns(const struct lpns_feedback_tenant *tenant);

/* Returns the tenant's idle latency for its present commands, or 0 if that is not known. */
static inline u64 lpns_feedback_idle_ns(const struct lpns_feedback_tenant *tenant)
{
	return tenant->idle_ns[tenant->size_class];
}

static inline bool lpns_feedback_has_targets(const struct lpns_feedback_tenant *tenant)
{
	return tenant->targets.mean_ns || tenant->targets.tail_ns;
}

#endif /* LPNS_QOS_FEEDBACK_H */
