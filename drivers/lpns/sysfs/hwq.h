/* SPDX-License-Identifier: GPL-2.0 */
/* A pool's folder hwq/, which divides its hardware queues into 1-1 and 1-N queues. */
#ifndef LPNS_SYSFS_HWQ_H
#define LPNS_SYSFS_HWQ_H

#include <linux/sysfs.h>

extern const struct attribute_group lpns_hwq_group;

#endif /* LPNS_SYSFS_HWQ_H */
