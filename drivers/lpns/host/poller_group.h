/* SPDX-License-Identifier: GPL-2.0 */
/* A pool's pollers: how many there are, where they run, and which client has which. */
#ifndef LPNS_HOST_POLLER_GROUP_H
#define LPNS_HOST_POLLER_GROUP_H

#include <linux/cpumask.h>
#include <linux/mutex.h>
#include <linux/workqueue.h>

#include "poller.h"

/* The pollers of one kind of client. */
struct lpns_poller_list {
	char kind;
	struct list_head pollers;
	unsigned int nr_pollers;
};

struct lpns_poller_group {
	const char *name;
	int node;
	struct hlist_node hotplug;
	struct work_struct hotplug_work;

	struct mutex lock;		/* all below, and every call of lpns_poller_move() */
	cpumask_var_t cpus;		/* what the operator allows */
	cpumask_var_t affinity;		/* the part of it in use */
	unsigned int max_shared;
	struct list_head tenants;
	struct lpns_poller_list dedicated;
	struct lpns_poller_list shared;
};

/* All may sleep. */
int lpns_poller_groups_init(void);
void lpns_poller_groups_exit(void);
int lpns_poller_group_init(struct lpns_poller_group *group, const char *name, int node);
void lpns_poller_group_exit(struct lpns_poller_group *group);
int lpns_poller_group_set_cpus(struct lpns_poller_group *group, const struct cpumask *cpus);
void lpns_poller_group_set_shared(struct lpns_poller_group *group, unsigned int max_shared);
int lpns_poller_group_attach(struct lpns_poller_group *group, struct lpns_poller_tenant *tenant);
void lpns_poller_group_detach(struct lpns_poller_group *group, struct lpns_poller_tenant *tenant);

#endif /* LPNS_HOST_POLLER_GROUP_H */
