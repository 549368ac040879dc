/* SPDX-License-Identifier: GPL-2.0 */
/* A pool's pollers: how many there are, where they run, and which tenant each serves. */
#ifndef LPNS_HOST_POLLER_GROUP_H
#define LPNS_HOST_POLLER_GROUP_H

#include <linux/cpumask.h>
#include <linux/mutex.h>
#include <linux/workqueue.h>
#include <lpns/settings.h>

#include "poller.h"

/**
 * struct lpns_poller_list - the dedicated or the shared pollers of a poller group
 * @kind: the letter in the threads' names: 'l' for latency or 't' for throughput
 * @pollers: the list of struct lpns_poller
 * @nr_pollers: the length of @pollers
 */
struct lpns_poller_list {
	char kind;
	struct list_head pollers;
	unsigned int nr_pollers;
};

/**
 * struct lpns_poller_group - the pollers of one pool
 * @name: the pool's name, for the names of the threads
 * @node: the NUMA node of the SSD, or %NUMA_NO_NODE
 * @hotplug: registers the group for CPU hotplug events
 * @hotplug_work: reassigns the tenants after a CPU has come or gone
 * @watch: checks the pollers' affinity from time to time, while there are tenants
 * @lock: guards the members that follow it
 * @cpus: the CPUs that the operator allows pollers to use
 * @affinity: the part of @cpus that the pollers are confined to
 * @scratch: room to work out one poller's affinity
 * @hwq_of_cpu: the hardware queue of each CPU, once a poller has been steered
 * @settings: the operator's other settings
 * @tenants: every attached struct lpns_poller_tenant
 * @dedicated: the pollers for tenants that want one to themselves
 * @shared: the pollers for all other tenants
 */
struct lpns_poller_group {
	const char *name;
	int node;
	struct hlist_node hotplug;
	struct work_struct hotplug_work;
	struct delayed_work watch;

	struct mutex lock;		/* also held for every call of lpns_poller_move() */
	cpumask_var_t cpus;
	cpumask_var_t affinity;
	cpumask_var_t scratch;
	const u8 *hwq_of_cpu;
	struct lpns_poller_settings settings;
	struct list_head tenants;
	struct lpns_poller_list dedicated;
	struct lpns_poller_list shared;
};

/* All of these may sleep. */
int lpns_poller_groups_init(void);
void lpns_poller_groups_exit(void);
int lpns_poller_group_init(struct lpns_poller_group *group, const char *name, int node);
void lpns_poller_group_exit(struct lpns_poller_group *group);
int lpns_poller_group_set_cpus(struct lpns_poller_group *group, const struct cpumask *cpus);
void lpns_poller_group_set(struct lpns_poller_group *group, u32 *setting, u32 value);
void lpns_poller_group_cpus(struct lpns_poller_group *group, struct cpumask *cpus);
void lpns_poller_group_steer(struct lpns_poller_group *group, const u8 *hwq_of_cpu);
int lpns_poller_group_attach(struct lpns_poller_group *group, struct lpns_poller_tenant *tenant);
void lpns_poller_group_detach(struct lpns_poller_group *group, struct lpns_poller_tenant *tenant);

#endif /* LPNS_HOST_POLLER_GROUP_H */
