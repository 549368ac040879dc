/* SPDX-License-Identifier: GPL-2.0 */
/* A pool: one SSD, and what its tenants share. */
#ifndef LPNS_POOL_H
#define LPNS_POOL_H

#include <linux/device.h>
#include <linux/mdev.h>

#include "host/crew.h"
#include "qos_set.h"

#define LPNS_MAX_TENANTS	256	/* in a pool */

enum lpns_class {
	LPNS_LATENCY,
	LPNS_THROUGHPUT,
	LPNS_NR_CLASSES
};

struct lpns_pool {
	struct device dev;
	struct list_head node;
	struct lpns_bdev ssd;
	struct lpns_crew crew;
	struct lpns_scheduler sched;
	struct lpns_gate gate;
	struct lpns_qos_sets qos_sets;
	struct lpns_placement *upi;
	struct dentry *debugfs;

	struct mdev_parent parent;
	struct mdev_type types[LPNS_NR_CLASSES];
	struct mdev_type *type_list[LPNS_NR_CLASSES];
	atomic_t nr_tenants;		/* -1 once it is being removed */
};

static inline struct lpns_pool *to_lpns_pool(struct device *dev)
{
	return container_of(dev, struct lpns_pool, dev);
}

/* pool.c */
int lpns_pools_init(void);
void lpns_pools_exit(void);

/* pool_sysfs.c */
extern const struct attribute_group *lpns_pool_groups[];

/* throttle_sysfs.c */
extern const struct attribute_group lpns_throttle_group;
extern const struct attribute_group lpns_limits_group;

/* hwq_sysfs.c */
extern const struct attribute_group lpns_hwq_group;

/* debugfs.c */
struct dentry *lpns_pool_debugfs(struct lpns_pool *pool, struct dentry *root);

#endif /* LPNS_POOL_H */
