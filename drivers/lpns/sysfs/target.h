/* SPDX-License-Identifier: GPL-2.0 */
/* The files in a controller's folder that set its latency targets, and show their state. */
#ifndef LPNS_SYSFS_TARGET_H
#define LPNS_SYSFS_TARGET_H

#include <linux/sysfs.h>

extern const struct attribute_group lpns_target_group;

#endif /* LPNS_SYSFS_TARGET_H */
