/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A tenant: one mediated device, with its controller and its namespaces. mdev.c creates and
 * destroys tenants, and namespace.c manages their namespaces.
 */
#ifndef LPNS_TENANT_H
#define LPNS_TENANT_H

#include <linux/mutex.h>
#include <linux/uuid.h>
#include <linux/workqueue.h>
#include <lpns/name.h>

#include "datapath.h"
#include "pool.h"
#include "qos_set.h"

struct lpns_namespace;
struct lpns_profile;
struct lpns_profile_device;
struct lpns_stats_dir;
struct lpns_vfio;

/**
 * struct lpns_instance - what a tenant has from a profile; the profiles' disk lock guards this
 * @profile: the profile, or NULL if the tenant is of one of the pool's own types; needs no lock
 * @node: links the tenant into the profile's list
 * @uuid: the controller's UUID
 * @device: the block device that holds its disk, or NULL
 * @volume: the name of the volume that does, or ""
 * @next_owner: the guest that opens the controller next, or null; a change also takes the profiles'
 *	lock
 * @last_owner: the guest that has opened it last
 * @open: a user has the controller, or is waiting for its disk
 * @complete: the tenant's creation has succeeded
 * @rescued: the SSD's PCI function has gone, and the mediated device is a child of the pool now
 */
struct lpns_instance {
	struct lpns_profile *profile;
	struct list_head node;
	uuid_t uuid;
	struct lpns_profile_device *device;
	char volume[LPNS_NAME_MAX + 1];
	uuid_t next_owner;
	uuid_t last_owner;
	bool open;
	bool complete;
	bool rescued;
};

/**
 * struct lpns_tenant - one virtual NVMe controller, and all that belongs to it
 * @dev: the mediated device, which is named by its UUID
 * @pool: the pool that the tenant was created in
 * @vfio: the PCI function that the guest sees; it owns the controller
 * @path: the data path, which holds the poller's, throttle's and scheduler's views of the tenant
 * @qos: the tenant's place in its QoS set
 * @instance: its profile and the disk from that
 * @migrate_min_bps: the rate below which the throttle may not hold a migration's copy, or 0
 * @lock: guards the members that follow it
 * @open: a guest has the controller, and @path is started
 * @user_pid: the process that is opening the controller or has it open, or 0; needs no lock
 * @queues: how many I/O queues the controller offers
 * @namespaces: indexed by namespace ID minus one; NULL where there is none
 * @namespace_dir: the folder namespaces/ in sysfs
 * @resize_work: looks for backing devices that have changed size, while @open
 * @copy_due_ns: from when the copy's next I/O goes without asking, to keep to @migrate_min_bps
 * @stats: the list of the folder stats/ and the folders in it
 */
struct lpns_tenant {
	struct device *dev;
	struct lpns_pool *pool;
	struct lpns_vfio *vfio;
	struct lpns_datapath path;
	struct lpns_qos_set_tenant qos;
	struct lpns_instance instance;
	u32 migrate_min_bps;

	struct mutex lock;		/* nests outside the controller's lock */
	bool open;
	pid_t user_pid;
	unsigned int queues;
	struct lpns_namespace *namespaces[LPNS_MAX_NAMESPACES];
	struct kobject *namespace_dir;
	struct delayed_work resize_work;
	u64 copy_due_ns;
	struct lpns_stats_dir *stats;
};

static inline bool lpns_tenant_is_latency(const struct lpns_tenant *tenant)
{
	return tenant->path.throttle_view.governor_view.feedback_view.arbiter_view.latency;
}

/* Defined in mdev.c. */
extern struct mdev_driver lpns_mdev_driver, lpns_profile_driver;

#endif /* LPNS_TENANT_H */
