/* SPDX-License-Identifier: GPL-2.0 */
/* Values that several of the sysfs files have. */
#ifndef LPNS_SYSFS_PARSE_H
#define LPNS_SYSFS_PARSE_H

#include <linux/device.h>
#include <linux/string.h>
#include <linux/uuid.h>

#include "../lpns.h"

struct block_device;

/* Each returns 0, or logs what the value must be and returns a negative errno. */
int lpns_parse_u64(const struct kobject *kobj, const struct attribute *attr, const char *buf,
		   u64 min, u64 max, u64 *value);
int lpns_parse_u32(struct device *dev, const struct device_attribute *attr, const char *buf,
		   u32 min, u32 max, u32 *value);
int lpns_check_name(const char *who, const char *name);
int lpns_parse_uuid(const char *who, const char *text, uuid_t *uuid);

ssize_t lpns_show_presence(char *buf, struct block_device *bdev);

#endif /* LPNS_SYSFS_PARSE_H */
