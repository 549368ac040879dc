/* SPDX-License-Identifier: GPL-2.0 */
/* Delivering interrupts through the eventfds of VFIO_DEVICE_SET_IRQS. */
#ifndef LPNS_VFIO_IRQ_H
#define LPNS_VFIO_IRQ_H

#include "../nvme/nvme.h"

struct eventfd_ctx;
struct virqfd;

/**
 * struct lpns_vfio_irqs - guarded by the controller's lock, but for the last three
 * @index: the VFIO_PCI_*_IRQ_INDEX in use, or VFIO_PCI_NUM_IRQS
 * @triggers: by vector
 * @missed: vectors raised while they had no eventfd
 * @intx_masked: INTx has fired, or the user masked it
 * @setup_lock: serializes changes of all this, and guards the two below
 * @intx_unmask: an eventfd through which KVM unmasks INTx
 * @request: asks the user to release the device
 */
struct lpns_vfio_irqs {
	unsigned int index;
	struct eventfd_ctx *triggers[LPNS_MAX_VECTORS];
	DECLARE_BITMAP(missed, LPNS_MAX_VECTORS);
	bool intx_masked;

	struct mutex setup_lock;	/* outside the controller's lock */
	struct virqfd *intx_unmask;
	struct eventfd_ctx *request;
};

struct lpns_vfio;

void lpns_vfio_irq_raise(struct lpns_vfio *dev, unsigned int vector);
void lpns_vfio_irq_resample(struct lpns_vfio *dev);
long lpns_vfio_irq_info(struct lpns_vfio *dev, void __user *arg);
long lpns_vfio_irq_set(struct lpns_vfio *dev, void __user *arg);
void lpns_vfio_irq_request_release(struct lpns_vfio *dev);
void lpns_vfio_irq_close(struct lpns_vfio *dev);

#endif /* LPNS_VFIO_IRQ_H */
