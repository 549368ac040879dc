// SPDX-License-Identifier: GPL-2.0
/* The files of migration in /sys/bus/mdev/devices/<uuid>/, and in its folder stats/. */
#include "../sysfs/sysfs.h"
#include "private.h"

const struct attribute_group lpns_migration_group = {
	.attrs = (struct attribute *[]){
		LPNS_MIGRATION_SETTINGS(LPNS_MEMBER_FILE)
		LPNS_ARRIVAL_SETTINGS(LPNS_MEMBER_FILE)
		NULL
	},
};

#define STAT(name, value)									\
static ssize_t name##_show(struct kobject *kobj, struct kobj_attribute *attr, char *buf)	\
{												\
	struct lpns_tenant *tenant = dev_get_drvdata(kobj_to_dev(kobj->parent));		\
	struct lpns_migration *migration = tenant->vfio->migration;				\
												\
	return sysfs_emit(buf, "%llu\n", (u64)(value));						\
}

STAT(migration_bytes, atomic64_read(&migration->bytes))
STAT(migration_stopped_bytes, atomic64_read(&migration->stopped_bytes))
STAT(migration_left_bytes, lpns_changes_bytes(&migration->changes))
STAT(migration_left_ms, lpns_changes_left_ms(&migration->changes))

const struct attribute_group lpns_migration_stats_group = {
	.attrs = (struct attribute *[]){
		LPNS_FILE(migration_bytes, RO), LPNS_FILE(migration_stopped_bytes, RO),
		LPNS_FILE(migration_left_bytes, RO), LPNS_FILE(migration_left_ms, RO), NULL
	},
};
