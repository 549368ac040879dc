/* SPDX-License-Identifier: GPL-2.0 */
/* A pool: one SSD, and what its tenants share. */
#ifndef LPNS_POOL_H
#define LPNS_POOL_H

#include <linux/device.h>
#include <linux/mdev.h>

#include "host/poller_group.h"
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
	struct lpns_poller_group pollers;
	struct lpns_scheduler sched;
	struct lpns_throttle throttle;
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

/* These may sleep. The last two log why they refuse. */
int lpns_pools_init(void);
void lpns_pools_exit(void);
int lpns_pool_add(const char *name, const char *path, char **units, u32 nr_units);
int lpns_pool_remove(const char *name);

#endif /* LPNS_POOL_H */
