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
	struct lpns_membership qos;

	struct mutex lock;		/* all below; outside the controller's lock */
	bool open;
	unsigned int queues;
	struct lpns_namespace *namespaces[LPNS_MAX_NAMESPACES];
	struct kobject *namespace_dir;
	struct delayed_work resize_work;
	struct lpns_stats_dir *stats;
};

/* tenant.c */
extern struct mdev_driver lpns_mdev_driver;

/* tenant_sysfs.c */
extern const struct attribute_group *lpns_tenant_groups[];

/* stats.c */
int lpns_stats_update(struct lpns_tenant *tenant);
void lpns_stats_remove(struct lpns_tenant *tenant);

/* namespace.c; the last three need the tenant's lock */
int lpns_namespaces_init(struct lpns_tenant *tenant);
void lpns_namespaces_exit(struct lpns_tenant *tenant);
int lpns_namespace_add(struct lpns_tenant *tenant, const char *path, bool read_only, u32 nsid);
int lpns_namespace_remove(struct lpns_tenant *tenant, u32 nsid);
void lpns_namespaces_refresh(struct lpns_tenant *tenant);

#endif /* LPNS_TENANT_H */
