/* SPDX-License-Identifier: GPL-2.0 */
/* A pool's QoS sets, and <pool>/qos_sets/ in sysfs. All of these may sleep. */
#ifndef LPNS_QOS_SET_H
#define LPNS_QOS_SET_H

#include "sched/throttle.h"

struct lpns_qos_set {
	struct kobject kobj;
	struct lpns_throttle *throttle;
	struct list_head node;
	unsigned int nr_tenants;
	struct lpns_arbiter_qos_set arbiter_view;		/* under the gate's lock */
};

struct lpns_qos_sets {
	struct lpns_throttle *throttle;
	struct kobject *dir;
	struct mutex lock;	/* @all, and who is in which; outside the gate's */
	struct list_head all;
};

/**
 * struct lpns_qos_set_tenant - a controller's place in a set
 * @qos_set: which
 * @arbiter_view: what draws on it
 * @kobj: where the link "qos" is kept; its name is also that of the private set
 */
struct lpns_qos_set_tenant {
	struct lpns_qos_set *qos_set;
	struct lpns_arbiter_tenant *arbiter_view;
	struct kobject *kobj;
};

int lpns_qos_sets_init(struct lpns_qos_sets *qos_sets, struct lpns_throttle *throttle, struct kobject *parent);
void lpns_qos_sets_exit(struct lpns_qos_sets *qos_sets);

/* Join the set called @name, leaving any other. NULL is the controller's private set. */
int lpns_qos_set_join(struct lpns_qos_sets *qos_sets, struct lpns_qos_set_tenant *tenant, const char *name);
void lpns_qos_set_leave(struct lpns_qos_sets *qos_sets, struct lpns_qos_set_tenant *tenant);

#endif /* LPNS_QOS_SET_H */
