/* SPDX-License-Identifier: GPL-2.0 */
/* Reads and writes of PCI configuration space and BAR0. */
#ifndef LPNS_VFIO_REGION_H
#define LPNS_VFIO_REGION_H

#include "device.h"

int lpns_vfio_region_info(struct vfio_device *vdev, struct vfio_region_info *info,
			  struct vfio_info_cap *caps);
ssize_t lpns_vfio_read(struct vfio_device *vdev, char __user *buf, size_t count, loff_t *ppos);
ssize_t lpns_vfio_write(struct vfio_device *vdev, const char __user *buf, size_t count,
			loff_t *ppos);

#endif /* LPNS_VFIO_REGION_H */
