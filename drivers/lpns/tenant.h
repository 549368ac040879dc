/* SPDX-License-Identifier: GPL-2.0 */
/* A tenant: one mediated device, its controller and its namespaces. */
#ifndef LPNS_TENANT_H
#define LPNS_TENANT_H

#include "datapath.h"

struct lpns_namespace;
struct lpns_stats_dir;
struct lpns_vfio;

struct lpns_tenant {
	struct device *dev;
	struct lpns_pool *pool;
	struct lpns_vfio *vfio;
	struct lpns_datapath path;
	struct lpns_qos_set_tenant qos;

	struct mutex lock;		/* all below; outside the controller's lock */
	bool open;
	unsigned int queues;
	struct lpns_namespace *namespaces[LPNS_MAX_NAMESPACES];
	struct kobject *namespace_dir;
	struct delayed_work resize_work;
	struct lpns_stats_dir *stats;
};

extern struct mdev_driver lpns_mdev_driver;

#endif /* LPNS_TENANT_H */
