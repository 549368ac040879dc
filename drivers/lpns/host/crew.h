/* SPDX-License-Identifier: GPL-2.0 */
/* A pool's pollers: how many there are, where they run, and which client has which. */
#ifndef LPNS_HOST_CREW_H
#define LPNS_HOST_CREW_H

#include <linux/cpumask.h>
#include <linux/mutex.h>
#include <linux/workqueue.h>

#include "poller.h"

/* The pollers of one kind of client. */
struct lpns_team {
	char kind;
	struct list_head pollers;
	unsigned int nr_pollers;
};

struct lpns_crew {
	const char *name;
	int node;
	struct hlist_node hotplug;
	struct work_struct hotplug_work;

	struct mutex lock;		/* all below, and every call of lpns_client_move() */
	cpumask_var_t cpus;		/* what the operator allows */
	cpumask_var_t affinity;		/* the part of it in use */
	unsigned int max_shared;
	struct list_head clients;
	struct lpns_team dedicated;
	struct lpns_team shared;
};

/* All may sleep. */
int lpns_crews_init(void);
void lpns_crews_exit(void);
int lpns_crew_init(struct lpns_crew *crew, const char *name, int node);
void lpns_crew_exit(struct lpns_crew *crew);
int lpns_crew_set_cpus(struct lpns_crew *crew, const struct cpumask *cpus);
void lpns_crew_set_shared(struct lpns_crew *crew, unsigned int max_shared);
int lpns_crew_attach(struct lpns_crew *crew, struct lpns_client *client);
void lpns_crew_detach(struct lpns_crew *crew, struct lpns_client *client);

#endif /* LPNS_HOST_CREW_H */
