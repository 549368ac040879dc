/* SPDX-License-Identifier: GPL-2.0 */
/* Resetting the PCI function. */
#ifndef LPNS_VFIO_RESET_H
#define LPNS_VFIO_RESET_H

#include "device.h"

void lpns_vfio_forget_guest(struct lpns_vfio *dev);
void lpns_vfio_reset(struct lpns_vfio *dev);

#endif /* LPNS_VFIO_RESET_H */
