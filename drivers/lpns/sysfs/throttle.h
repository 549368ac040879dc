/* SPDX-License-Identifier: GPL-2.0 */
/* The throttle's files in a pool's folder, and its folder limits/. */
#ifndef LPNS_SYSFS_THROTTLE_H
#define LPNS_SYSFS_THROTTLE_H

#include <linux/sysfs.h>

extern const struct attribute_group lpns_throttle_group;
extern const struct attribute_group lpns_limits_group;

#endif /* LPNS_SYSFS_THROTTLE_H */
