/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A tenant: one mediated device, with its controller and its namespaces. tenant.c creates and
 * destroys tenants, and namespace.c manages their namespaces.
 */
#ifndef LPNS_TENANT_H
#define LPNS_TENANT_H

#include <linux/mutex.h>
#include <linux/uuid.h>
#include <linux/workqueue.h>
#include <lpns/settings.h>

#include "../profile/profile.h"
#include "datapath.h"
#include "pool.h"
#include "qos_set.h"

struct lpns_namespace;
struct lpns_stats_dir;
struct lpns_vfio;

/**
 * struct lpns_tenant - one virtual NVMe controller, and all that belongs to it
 * @dev: the mediated device, which is named by its UUID
 * @pool: the pool that the tenant was created in
 * @vfio: the PCI function that the guest sees; it owns the controller
 * @path: the data path, which holds the poller's, throttle's and scheduler's views of the tenant
 * @qos: the tenant's place in its QoS set
 * @instance: its profile and the disk from that
 * @settings: the operator's settings. A change to the queues takes @lock, and one to a target takes
 *	the throttle's lock.
 * @lock: guards the members that follow it
 * @open: a guest has the controller, and @path is started
 * @user_pid: the process that is opening the controller or has it open, or 0; needs no lock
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
	struct lpns_controller_settings settings;

	struct mutex lock;		/* nests outside the controller's lock */
	bool open;
	pid_t user_pid;
	struct lpns_namespace *namespaces[LPNS_MAX_NAMESPACES];
	struct kobject *namespace_dir;
	struct delayed_work resize_work;
	struct lpns_stats_dir *stats;
};

static inline bool lpns_tenant_is_latency(const struct lpns_tenant *tenant)
{
	return tenant->path.throttle_view.governor_view.feedback_view.arbiter_view.latency;
}

extern struct mdev_driver lpns_mdev_driver;

/* These may sleep. */
int lpns_tenant_create(struct mdev_device *mdev, struct lpns_pool *pool, enum lpns_class class,
		       struct lpns_profile *profile);
void lpns_tenant_remove(struct mdev_device *mdev);

/* Call this within a change of the throttle. */
void lpns_tenant_apply_targets(struct lpns_tenant *tenant);

#endif /* LPNS_TENANT_H */
