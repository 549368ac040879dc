/* SPDX-License-Identifier: GPL-2.0 */
/* The files in a controller's folder that set its latency targets, and show their state. */
#ifndef LPNS_SYSFS_TARGET_H
#define LPNS_SYSFS_TARGET_H

#include <linux/sysfs.h>

#define LPNS_MAX_TARGET_US	(60 * USEC_PER_SEC)

extern const struct attribute_group lpns_target_group;

/* A percentile is kept in hundredths. Parsing logs why it refuses. */
ssize_t lpns_show_percentile(char *buf, u32 percentile);
int lpns_parse_percentile(const char *who, const char *buf, u32 *percentile);

#endif /* LPNS_SYSFS_TARGET_H */
