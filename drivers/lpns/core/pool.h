/* SPDX-License-Identifier: GPL-2.0 */
/*
 * core/ owns the objects that the operator makes: pools, tenants, namespaces and QoS sets. It also
 * joins the other folders into the data path, and has the client for lpns's own I/O.
 *
 * It may call every folder, but sysfs/ only to register files. A tenant's poller runs datapath.c.
 * The rest runs in the process that writes to sysfs or opens the VFIO device, or on lpns_wq, and
 * may sleep.
 */
#ifndef LPNS_POOL_H
#define LPNS_POOL_H

#include <linux/device.h>
#include <linux/mdev.h>

#include "../host/poller_group.h"
#include "../lpns.h"
#include "../sched/cgroups.h"
#include "../sched/monitor.h"
#include "../sched/scheduler.h"
#include "../sched/throttle.h"
#include "own_io.h"
#include "qos_set.h"

struct lpns_placement;
struct lpns_profiles;

/**
 * struct lpns_pool - one SSD, and what its tenants share
 * @dev: the device /sys/class/lpns/<pool>; its last reference frees the pool
 * @node: links the pool into the list of all pools
 * @ssd: the whole disk, opened without an exclusive claim so that the host can go on using it
 * @pollers: the threads that run the tenants' data paths
 * @sched: binds the guests' submission queues to the SSD's hardware queues
 * @throttle: decides when each command may go to the SSD
 * @own_io: admits the I/O that lpns does on the tenants' disks by itself
 * @own_io_qos: its QoS set, which has no limits and is not among those that the operator sees
 * @cgroups: stands for the host's cgroups that lpnsctl holds to what the pool can spare
 * @monitor: works out who takes the SSD, and which tenants are slow and why
 * @qos_sets: the groups of tenants that share rate limits
 * @upi: the UPI units and volumes; it exists even if no units are assembled
 * @profiles: the kinds of complete controller that are offered on the SSD's PCI function
 * @debugfs: the pool's folder in debugfs
 * @parent: the pool as the mdev core sees it
 * @types: an mdev type for each enum lpns_class
 * @type_list: pointers to @types, which is the form that the mdev core takes
 * @nr_tenants: how many tenants exist; -1 once the pool is being removed, which keeps new ones out
 */
struct lpns_pool {
	struct device dev;
	struct list_head node;
	struct lpns_bdev ssd;
	struct lpns_poller_group pollers;
	struct lpns_scheduler sched;
	struct lpns_throttle throttle;
	struct lpns_own_io own_io;
	struct lpns_arbiter_qos_set own_io_qos;
	struct lpns_cgroups cgroups;
	struct lpns_monitor monitor;
	struct lpns_qos_sets qos_sets;
	struct lpns_placement *upi;
	struct lpns_profiles *profiles;
	struct dentry *debugfs;

	struct mdev_parent parent;
	struct mdev_type types[LPNS_NR_CLASSES];
	struct mdev_type *type_list[LPNS_NR_CLASSES];
	atomic_t nr_tenants;
};

static inline struct lpns_pool *to_lpns_pool(struct device *dev)
{
	return container_of(dev, struct lpns_pool, dev);
}

/* These may sleep. lpns_pool_add() and lpns_pool_remove() log why they refuse. */
int lpns_pools_init(void);
void lpns_pools_exit(void);
int lpns_pool_add(const char *name, const char *path, char **units, u32 nr_units);
int lpns_pool_remove(const char *name);
struct lpns_pool *lpns_pool_enter(const char *name);

static inline void lpns_pool_leave(struct lpns_pool *pool)
{
	atomic_dec(&pool->nr_tenants);
}

#endif /* LPNS_POOL_H */
