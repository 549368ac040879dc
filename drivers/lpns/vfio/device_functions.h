/* SPDX-License-Identifier: GPL-2.0 */
/*
 * vfio/ plugs a controller into a guest. It owns the VFIO PCI device: configuration space, BAR0,
 * the interrupts, the pins on guest memory, and migration. It is also the struct lpns_bus of
 * nvme/.
 *
 * It calls nvme/, and its owner only through struct lpns_vfio_ops.
 *
 * The threads of the user, which is the process that has the device open (normally QEMU), run the
 * ioctls, the register accesses and a migration. The service worker, one work item for each device,
 * runs admin commands and pins pages. The poller only looks up pinned pages, raises interrupts, and
 * notes what a migration has to send again.
 */
#ifndef LPNS_VFIO_DEVICE_H
#define LPNS_VFIO_DEVICE_H

#include <linux/uuid.h>

#include "device.h"

struct lpns_vfio *lpns_vfio_create(struct device *parent, const guid_t *uuid,
				   const struct lpns_vfio_ops *ops, void *owner);
int lpns_vfio_register(struct lpns_vfio *dev);
void lpns_vfio_request_release(struct lpns_vfio *dev);
void lpns_vfio_unregister(struct lpns_vfio *dev);
void lpns_vfio_put(struct lpns_vfio *dev);

#endif /* LPNS_VFIO_DEVICE_H */
