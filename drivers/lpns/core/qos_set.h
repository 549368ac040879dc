/* SPDX-License-Identifier: GPL-2.0 */
/* A QoS set is a group of tenants that share rate limits. All of these functions may sleep. */
#ifndef LPNS_QOS_SET_H
#define LPNS_QOS_SET_H

#include <linux/kobject.h>
#include <linux/mutex.h>

#include "../qos/backlog.h"
#include "../sched/throttle.h"

/**
 * struct lpns_qos_set - tenants that share rate limits
 * @kobj: the folder <pool>/qos_sets/<name>/; its last reference frees the QoS set
 * @throttle: the pool's throttle
 * @node: links the QoS set into &lpns_qos_sets.all
 * @tenants: the tenants that have joined; a change takes both the lock of the QoS sets and that of
 *	@throttle
 * @nr_tenants: the length of @tenants
 * @arbiter_view: the token buckets; guarded by the lock of @throttle
 */
struct lpns_qos_set {
	struct kobject kobj;
	struct lpns_throttle *throttle;
	struct list_head node;
	struct list_head tenants;
	unsigned int nr_tenants;
	struct lpns_arbiter_qos_set arbiter_view;
};

/**
 * struct lpns_qos_sets - the QoS sets of one pool
 * @throttle: the pool's throttle, which enforces their limits
 * @dir: the folder <pool>/qos_sets/
 * @lock: guards @all, and which tenant is in which QoS set
 * @all: every struct lpns_qos_set of the pool
 */
struct lpns_qos_sets {
	struct lpns_throttle *throttle;
	struct kobject *dir;
	struct mutex lock;	/* nests outside the throttle's lock */
	struct list_head all;
};

/**
 * struct lpns_qos_set_tenant - a tenant's place in a QoS set
 * @qos_set: the QoS set that the tenant is in, or NULL
 * @own: while the tenant is in a shared QoS set, the folder own_qos/ with the limits that it gets
 *	back when it leaves; otherwise NULL
 * @arbiter_view: the tenant as the arbiter sees it, which draws on the buckets of @qos_set
 * @kobj: the folder that holds the link "qos"
 * @private_name: the name of the tenant's private QoS set, which no valid name can be
 * @node: links the tenant into its QoS set
 * @sizes: what its guest was told. Without a guest only the number of queues is set, and for UPI's
 *	collector nothing is. The throttle's lock guards this.
 */
struct lpns_qos_set_tenant {
	struct lpns_qos_set *qos_set;
	struct lpns_qos_set *own;
	struct lpns_arbiter_tenant *arbiter_view;
	struct kobject *kobj;
	const char *private_name;
	struct list_head node;
	struct lpns_queue_sizes sizes;
};

int lpns_qos_sets_init(struct lpns_qos_sets *qos_sets, struct lpns_throttle *throttle,
		       struct kobject *parent);
void lpns_qos_sets_exit(struct lpns_qos_sets *qos_sets);
struct lpns_qos_set *lpns_qos_set_create(struct lpns_throttle *throttle, struct kobject *dir,
					 const char *name);
void lpns_qos_set_destroy(struct lpns_qos_set *qos_set);
bool lpns_qos_set_exists(struct lpns_qos_sets *qos_sets, const char *name);

/* Join the QoS set @name, and leave any other. A NULL @name means the tenant's private one. */
int lpns_qos_set_join(struct lpns_qos_sets *qos_sets, struct lpns_qos_set_tenant *tenant,
		      const char *name);
void lpns_qos_set_leave(struct lpns_qos_sets *qos_sets, struct lpns_qos_set_tenant *tenant);

struct lpns_queue_sizes lpns_qos_set_size_queues(struct lpns_qos_sets *qos_sets,
						 struct lpns_qos_set_tenant *tenant, u32 queues,
						 bool open);
void lpns_qos_set_adopt_sizes(struct lpns_qos_sets *qos_sets, struct lpns_qos_set_tenant *tenant,
			      u32 entries, u32 command_bytes);
u64 lpns_qos_set_longest_wait_ms(struct lpns_qos_sets *qos_sets,
				 const struct lpns_qos_set_tenant *tenant);
/* This one does not sleep. The caller holds the throttle's lock. */
void lpns_qos_set_check_waits(const struct lpns_qos_set *qos_set);

#endif /* LPNS_QOS_SET_H */
