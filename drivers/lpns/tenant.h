/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A tenant: one mediated device, with its controller and its namespaces. mdev.c creates and
 * destroys tenants, and namespace.c manages their namespaces.
 */
#ifndef LPNS_TENANT_H
#define LPNS_TENANT_H

#include <linux/mutex.h>
#include <linux/workqueue.h>

#include "datapath.h"
#include "pool.h"
#include "qos_set.h"

struct lpns_namespace;
struct lpns_profile;
struct lpns_profile_device;
struct lpns_stats_dir;
struct lpns_vfio;

/**
 * struct lpns_instance - what a tenant has from a profile; VFIO's serializing of opens guards this
 * @profile: the profile, or NULL if the tenant is of one of the pool's own types
 * @device: the block device that holds its disk; NULL for a volume
 * @used: a user has had the disk since it was last wiped
 * @complete: the tenant's creation has succeeded
 */
struct lpns_instance {
	struct lpns_profile *profile;
	struct lpns_profile_device *device;
	bool used;
	bool complete;
};

/**
 * struct lpns_tenant - one virtual NVMe controller, and all that belongs to it
 * @dev: the mediated device, which is named by its UUID
 * @pool: the pool that the tenant was created in
 * @vfio: the PCI function that the guest sees; it owns the controller
 * @path: the data path, which holds the poller's, throttle's and scheduler's views of the tenant
 * @qos: the tenant's place in its QoS set
 * @instance: its profile and the disk from that
 * @lock: guards the members that follow it
 * @open: a guest has the controller, and @path is started
 * @user_pid: the process that is opening the controller or has it open, or 0; needs no lock
 * @queues: how many I/O queues the controller offers
 * @namespaces: indexed by namespace ID minus one; NULL where there is none
 * @namespace_dir: the folder namespaces/ in sysfs
 * @resize_work: looks for backing devices that have changed size, while @open
 * @stats: the list of the folder stats/ and the folders in it
 */
struct lpns_tenant {
	struct device *dev;
	struct lpns_pool *pool;
	struct lpns_vfio *vfio;
	struct lpns_datapath path;
	struct lpns_qos_set_tenant qos;
	struct lpns_instance instance;

	struct mutex lock;		/* nests outside the controller's lock */
	bool open;
	pid_t user_pid;
	unsigned int queues;
	struct lpns_namespace *namespaces[LPNS_MAX_NAMESPACES];
	struct kobject *namespace_dir;
	struct delayed_work resize_work;
	struct lpns_stats_dir *stats;
};

static inline bool lpns_tenant_is_latency(const struct lpns_tenant *tenant)
{
	return tenant->path.throttle_view.governor_view.feedback_view.arbiter_view.latency;
}

/* Defined in mdev.c. */
extern struct mdev_driver lpns_mdev_driver, lpns_profile_driver;

#endif /* LPNS_TENANT_H */
