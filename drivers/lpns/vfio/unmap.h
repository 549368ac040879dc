/* SPDX-License-Identifier: GPL-2.0 */
/* Releasing the guest memory that the user unmaps. */
#ifndef LPNS_VFIO_UNMAP_H
#define LPNS_VFIO_UNMAP_H

#include "device.h"

void lpns_vfio_dma_unmap(struct vfio_device *vdev, u64 iova, u64 length);

#endif /* LPNS_VFIO_UNMAP_H */
