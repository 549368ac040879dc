/* SPDX-License-Identifier: GPL-2.0 */
/* A pool: one SSD, and what its tenants share. */
#ifndef LPNS_POOL_H
#define LPNS_POOL_H

#include <linux/device.h>
#include <linux/mdev.h>

#include "host/crew.h"
#include "qos/window.h"
#include "scheduler.h"

#define LPNS_POOL_NAME_MAX	32
#define LPNS_MAX_TENANTS	256	/* in a pool */

enum lpns_class {
	LPNS_LATENCY,
	LPNS_THROUGHPUT,
	LPNS_NR_CLASSES
};

enum lpns_throttle {
	LPNS_THROTTLE_WINDOW,
	LPNS_THROTTLE_OFF,
};

struct lpns_pool {
	struct device dev;
	struct list_head node;
	struct lpns_bdev ssd;
	struct lpns_crew crew;
	struct lpns_scheduler sched;
	struct dentry *debugfs;

	struct mdev_parent parent;
	struct mdev_type types[LPNS_NR_CLASSES];
	struct mdev_type *type_list[LPNS_NR_CLASSES];
	atomic_t nr_tenants;		/* -1 once it is being removed */

	/* Latency tenants take this only when they become active or idle. */
	spinlock_t qos_lock;		/* all below */
	enum lpns_throttle throttle;
	u32 omega;
	struct lpns_window window;
};

static inline struct lpns_pool *to_lpns_pool(struct device *dev)
{
	return container_of(dev, struct lpns_pool, dev);
}

/* pool.c */
int lpns_pools_init(void);
void lpns_pools_exit(void);
void lpns_pool_retune(struct lpns_pool *pool, int more_latency_tenants);

/* pool_sysfs.c */
extern const struct attribute_group *lpns_pool_groups[];

/* hwq_sysfs.c */
extern const struct attribute_group lpns_hwq_group;

/* debugfs.c */
struct dentry *lpns_pool_debugfs(struct lpns_pool *pool, struct dentry *root);

#endif /* LPNS_POOL_H */
