/* SPDX-License-Identifier: GPL-2.0 */
/* A pool's monitor, which works out for the operator who takes the SSD, and who is slow and why. */
#ifndef LPNS_SCHED_MONITOR_H
#define LPNS_SCHED_MONITOR_H

#include "../qos/misses.h"
#include "accounting.h"
#include "cgroups.h"

/**
 * struct lpns_share - how much of the SSD's time a tenant, the cgroups or the host takes
 * @cost: the running total of its cost, as of the last look
 * @write_ns: that of the time which its writes have spent in the SSD
 * @rate: its cost a second between the last two looks
 * @peak_rate: the same at the height of any burst in that time, roughly
 * @writes: the mean number of its writes in the SSD in that time, in thousandths
 * @thousandths: its share of the SSD in that time
 * @ssd_ns: the running total of that share, as time
 */
struct lpns_share {
	u64 cost;
	u64 write_ns;
	u64 rate;
	u64 peak_rate;
	u64 writes;
	u64 thousandths;
	u64 ssd_ns;
};

/**
 * struct lpns_monitor_tenant - the monitor's view of a tenant; the monitor's lock guards it
 * @throttle_view: has the tenant's targets, and its waits in the arbiter
 * @accounting: has its commands, and its waits for a CPU
 * @name: its name, or else its UUID
 * @node: links it into the monitor's list
 * @share: its share of the SSD
 * @idle_ns: the running total of its time without a command outstanding, as of the last look
 * @device_ns: that of its commands' time in the SSD
 * @outstanding_ns: for how long it had commands outstanding between the last two looks
 * @active: that time was not 0
 * @span: what is known so far of the span that will be diagnosed next
 * @span_end_ns: the last look that has added to it, by the wall clock
 * @times: the totals of its commands when that span began
 * @counted_ns: those of the waits that the arbiter and the poller count
 * @least_ns: for each kind of command, the lowest mean time in the SSD that a span has had
 * @seen_calm: for each kind, whether such commands have had a span with a light load and a CPU
 * @busy_ns: the total length of the spans so far
 * @missed_ns: that of the spans in which it was too slow, by their cause
 * @waited_ns: the total time that its commands have waited for each cause
 * @latest: the diagnosis of the last span; it has no commands until there has been one
 * @fresh: @latest is from the last look
 * @misses: the record of the spans in which it was too slow
 */
struct lpns_monitor_tenant {
	struct lpns_throttle_tenant *throttle_view;
	const struct lpns_accounting *accounting;
	char name[LPNS_CULPRIT_BYTES];
	struct list_head node;
	struct lpns_share share;
	u64 idle_ns;
	u64 device_ns;
	u64 outstanding_ns;
	bool active;
	struct lpns_evidence span;
	u64 span_end_ns;
	struct lpns_times times[LPNS_NR_TIMED];
	u64 counted_ns[LPNS_CAUSE_LPNS];
	u64 least_ns[LPNS_NR_TIMED];
	bool seen_calm[LPNS_NR_TIMED];
	u64 busy_ns;
	u64 missed_ns[LPNS_NR_CAUSES];
	u64 waited_ns[LPNS_NR_WAITS];
	struct lpns_diagnosis latest;
	bool fresh;
	struct lpns_misses misses;
};

/**
 * struct lpns_monitor - looks at a pool's tenants once a second
 * @throttle: the pool's throttle
 * @cgroups: the cgroups that follow the pool
 * @look: takes the next look; it is queued while there are tenants
 * @lock: guards the members that follow it, and each tenant's view
 * @tenants: all controllers and block devices of the pool
 * @looked_ns: the time of the last look
 * @usual_capacity: the cost that the SSD has been able to do in a second in the last minutes
 * @read_ns: the idle latency of a small read, or 0 if the feedback does not know it
 * @cgroups_share: the cgroups' share of the SSD
 * @host_share: the share of all other I/O
 */
struct lpns_monitor {
	struct lpns_throttle *throttle;
	struct lpns_cgroups *cgroups;
	struct delayed_work look;
	struct mutex lock;	/* is taken before the throttle's lock */
	struct list_head tenants;
	u64 looked_ns;
	u64 usual_capacity;
	u64 read_ns;
	struct lpns_share cgroups_share;
	struct lpns_share host_share;
};

/* These may sleep. */
void lpns_monitor_init(struct lpns_monitor *monitor, struct lpns_cgroups *cgroups);
void lpns_monitor_exit(struct lpns_monitor *monitor);
void lpns_monitor_add(struct lpns_monitor *monitor, struct lpns_monitor_tenant *tenant);
void lpns_monitor_remove(struct lpns_monitor *monitor, struct lpns_monitor_tenant *tenant);
void lpns_monitor_rename(struct lpns_monitor *monitor, struct lpns_monitor_tenant *tenant,
			 const char *name);

#endif /* LPNS_SCHED_MONITOR_H */
