/* SPDX-License-Identifier: GPL-2.0 */
/* Delivering interrupts through the eventfds of VFIO_DEVICE_SET_IRQS. */
#ifndef LPNS_VFIO_IRQ_H
#define LPNS_VFIO_IRQ_H

#include "device.h"

void lpns_vfio_irq_raise(struct lpns_vfio *dev, unsigned int vector);
void lpns_vfio_irq_resample(struct lpns_vfio *dev);
long lpns_vfio_irq_info(struct lpns_vfio *dev, void __user *arg);
long lpns_vfio_irq_set(struct lpns_vfio *dev, void __user *arg);
void lpns_vfio_irq_request_release(struct lpns_vfio *dev);
void lpns_vfio_irq_close(struct lpns_vfio *dev);

#endif /* LPNS_VFIO_IRQ_H */
