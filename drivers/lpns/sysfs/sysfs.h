/* SPDX-License-Identifier: GPL-2.0 */
/*
 * sysfs/ owns the core's sysfs and debugfs files, and the parsing of what is written to them.
 * Documentation/ABI/ describes each file.
 *
 * It may call core/ and everything below that. core/ only registers its files. The optional parts
 * have their own files, and use the helpers here for them.
 *
 * It runs in the process that reads or writes a file, and may sleep. It has no thread of its own.
 */
#ifndef LPNS_SYSFS_SYSFS_H
#define LPNS_SYSFS_SYSFS_H

#include <linux/device.h>
#include <linux/string.h>
#include <linux/sysfs.h>
#include <linux/uuid.h>
#include <lpns/settings.h>

#include "../lpns.h"

struct block_device;
struct lpns_member;
struct lpns_pool;
struct lpns_tenant;

/* class.c: /sys/class/lpns, the class that every pool's device belongs to. */
extern struct class lpns_pool_class;

/* pool.c and tenant.c: the files of a pool's device and of a controller's. */
extern const struct attribute_group *lpns_pool_groups[];
extern const struct attribute_group *lpns_tenant_groups[];

/* refusal.c: the files of the driver. */
extern const struct attribute_group *lpns_driver_groups[];

/* The types of the objects that are folders. Each frees its object with the last reference. */
extern const struct kobj_type lpns_namespace_type;
extern const struct kobj_type lpns_qos_set_type;

/* stats.c: a tenant's stats/. A controller's gains a folder for each queue that it has ever had. */
int lpns_stats_create(struct lpns_member *member);
int lpns_stats_update(struct lpns_tenant *tenant);
void lpns_stats_remove(struct lpns_member *member);
struct lpns_member *lpns_stats_member(struct kobject *kobj);

/* monitor.c: three groups in a tenant's stats/, and a pool's stats/. */
extern const struct attribute_group lpns_monitor_group, lpns_waited_group, lpns_missed_group;
extern const struct attribute_group lpns_pool_stats_group;

/* debugfs.c: /sys/kernel/debug/lpns, and a folder in it for each pool. */
void lpns_debugfs_init(void);
void lpns_debugfs_exit(void);
struct dentry *lpns_debugfs_add_pool(struct lpns_pool *pool);

/* The other groups of files in a pool's folder. */
extern const struct attribute_group lpns_hwq_group, lpns_throttle_group, lpns_limits_group;
extern const struct attribute_group lpns_cgroups_group, lpns_room_group;

/* An entry in a list of a kobject's files, for the functions @name_show() and @name_store(). */
#define LPNS_FILE(name, access)	(&(struct kobj_attribute)__ATTR_##access(name).attr)

/* The same for a setting, whose functions serve a whole list; @type is that of the attribute. */
#define LPNS_SETTING_FILE(name, type, functions) \
	(&(struct type)__ATTR(name, 0644, functions##_show, functions##_store).attr),

/* The same for a device's text, which has its own DEVICE_ATTR_RW(). */
#define LPNS_TEXT_FILE(name, ...)	(&dev_attr_##name.attr),

/* member.c: the files of any tenant. The macro makes the file of a row that is a number. */
#define LPNS_MEMBER_FILE(name, ...)	LPNS_SETTING_FILE(name, device_attribute, lpns_member)
ssize_t lpns_member_show(struct device *dev, struct device_attribute *attr, char *buf);
ssize_t lpns_member_store(struct device *dev, struct device_attribute *attr, const char *buf,
			  size_t count);
umode_t lpns_if_latency(struct kobject *kobj, struct attribute *attr, int index);
extern const struct attribute_group lpns_member_group, lpns_member_latency_group;

/* parse.c: each of the first five returns 0, or says what the value must be and fails. */
int lpns_parse_setting(const char *who, const char *folder, const struct lpns_setting *table,
		       const struct attribute *attr, const char *buf, u64 *value);
int lpns_parse_u32(struct device *dev, const struct device_attribute *attr, const char *buf,
		   u32 min, u32 max, u32 *value);
int lpns_check_name(const char *who, const char *name);
int lpns_check_target(const char *who, const struct attribute *attr, u64 value, bool latency);
int lpns_parse_name(const char *who, const char *buf, char *name);
int lpns_parse_uuid(const char *who, const char *text, uuid_t *uuid);
ssize_t lpns_show_member(const struct lpns_setting *table, void *values,
			 const struct attribute *attr, char *buf);
ssize_t lpns_show_presence(char *buf, struct block_device *bdev);

#endif /* LPNS_SYSFS_SYSFS_H */
