/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Keeps few of the guest's pages pinned during pre-copy. Call these without the controller's lock.
 */
#ifndef LPNS_VFIO_SHED_H
#define LPNS_VFIO_SHED_H

#include "../vfio/device.h"

void lpns_shed_init(struct lpns_vfio *dev);
void lpns_shed_start(struct lpns_vfio *dev);
void lpns_shed_stop(struct lpns_vfio *dev);

#endif /* LPNS_VFIO_SHED_H */
