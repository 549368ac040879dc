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
#include "member.h"

struct lpns_namespace;
struct lpns_vfio;

/**
 * struct lpns_tenant - one virtual NVMe controller, and all that belongs to it
 * @member: its settings, QoS set and statistics. A change to the queues takes @lock.
 * @dev: the mediated device, which is named by its UUID
 * @pool: the pool that the tenant was created in
 * @vfio: the PCI function that the guest sees; it owns the controller
 * @path: the data path, which holds the poller's, throttle's and scheduler's views of the tenant
 * @instance: its profile and the disk from that
 * @lock: guards the members that follow it
 * @open: a guest or a restore has the controller, and @path is started
 * @user_pid: the process that is opening the controller or has it open, or 0; needs no lock
 * @namespaces: indexed by namespace ID minus one; NULL where there is none
 * @namespace_dir: the folder namespaces/ in sysfs
 * @resize_work: looks for backing devices that have changed size, while @open
 */
struct lpns_tenant {
	struct lpns_member member;
	struct device *dev;
	struct lpns_pool *pool;
	struct lpns_vfio *vfio;
	struct lpns_datapath path;
	struct lpns_instance instance;

	struct mutex lock;		/* nests outside the controller's lock */
	bool open;
	pid_t user_pid;
	struct lpns_namespace *namespaces[LPNS_MAX_NAMESPACES];
	struct kobject *namespace_dir;
	struct delayed_work resize_work;
};

/* So the driver data of the mediated device is both the member and the tenant. */
static_assert(offsetof(struct lpns_tenant, member) == 0);

extern struct mdev_driver lpns_mdev_driver;

/* These may sleep. */
int lpns_tenant_create(struct mdev_device *mdev, struct lpns_pool *pool, enum lpns_class class,
		       struct lpns_profile *profile);
void lpns_tenant_remove(struct mdev_device *mdev);
int lpns_tenant_open(struct lpns_tenant *tenant, const uuid_t *owner);
void lpns_tenant_close(struct lpns_tenant *tenant);

#endif /* LPNS_TENANT_H */
