/* SPDX-License-Identifier: GPL-2.0 */
/*
 * sysfs/ owns every sysfs and debugfs file, and the parsing of what is written to them.
 * Documentation/ABI/ describes each file.
 *
 * It may call the top folder and everything below that. Nothing calls it but to register its
 * files, and this header is all that is needed for that.
 *
 * It runs in the process that reads or writes a file, and may sleep. It has no thread of its own.
 */
#ifndef LPNS_SYSFS_H
#define LPNS_SYSFS_H

#include <linux/device.h>

struct lpns_pool;
struct lpns_tenant;

/* class.c: /sys/class/lpns, the class that every pool's device belongs to. */
extern struct class lpns_pool_class;

/* pool.c and tenant.c: the files of a pool's device and of a controller's. */
extern const struct attribute_group *lpns_pool_groups[];
extern const struct attribute_group *lpns_tenant_groups[];

/* profiles.c: the files with which a pool's profiles are added and removed. */
extern const struct attribute_group lpns_profiles_group;

/* The types of the objects that are folders. Each frees its object with the last reference. */
extern const struct kobj_type lpns_namespace_type;
extern const struct kobj_type lpns_qos_set_type;
extern const struct kobj_type lpns_placement_type;
extern const struct kobj_type lpns_volume_type;
extern const struct kobj_type lpns_profile_type;

/* stats.c: a controller's stats/, which gains a folder for each queue that it has ever had. */
int lpns_stats_update(struct lpns_tenant *tenant);
void lpns_stats_remove(struct lpns_tenant *tenant);

/* debugfs.c: /sys/kernel/debug/lpns, and a folder in it for each pool. */
void lpns_debugfs_init(void);
void lpns_debugfs_exit(void);
struct dentry *lpns_debugfs_add_pool(struct lpns_pool *pool);

#endif /* LPNS_SYSFS_H */
