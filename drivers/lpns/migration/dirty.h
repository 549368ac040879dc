/* SPDX-License-Identifier: GPL-2.0 */
/* VFIO's DMA logging, through which the user learns which of the guest's pages lpns has written. */
#ifndef LPNS_VFIO_DIRTY_H
#define LPNS_VFIO_DIRTY_H

#include "../vfio/device.h"

void lpns_dirty_init(struct lpns_vfio *dev);
void lpns_dirty_mark(struct lpns_vfio *dev, u64 first, u64 last);
int lpns_dirty_stop(struct vfio_device *vdev);

#endif /* LPNS_VFIO_DIRTY_H */
