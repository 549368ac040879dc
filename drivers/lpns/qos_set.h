/* SPDX-License-Identifier: GPL-2.0 */
/* A pool's QoS sets, and <pool>/qos_sets/ in sysfs. All of these may sleep. */
#ifndef LPNS_QOS_SET_H
#define LPNS_QOS_SET_H

#include "gate.h"

struct lpns_qos_set;

struct lpns_qos_sets {
	struct lpns_gate *gate;
	struct kobject *dir;
	struct mutex lock;	/* @all, and who is in which; outside the gate's */
	struct list_head all;
};

/**
 * struct lpns_membership - a controller's place in a set
 * @set: which
 * @flow: what draws on it
 * @kobj: where the link "qos" is kept; its name is also that of the private set
 */
struct lpns_membership {
	struct lpns_qos_set *set;
	struct lpns_flow *flow;
	struct kobject *kobj;
};

int lpns_qos_sets_init(struct lpns_qos_sets *sets, struct lpns_gate *gate, struct kobject *parent);
void lpns_qos_sets_exit(struct lpns_qos_sets *sets);

/* Join the set called @name, leaving any other. NULL is the controller's private set. */
int lpns_qos_set_join(struct lpns_qos_sets *sets, struct lpns_membership *member, const char *name);
void lpns_qos_set_leave(struct lpns_qos_sets *sets, struct lpns_membership *member);
ssize_t lpns_qos_set_show_name(struct lpns_qos_sets *sets, struct lpns_membership *member,
			       char *buf);

#endif /* LPNS_QOS_SET_H */
