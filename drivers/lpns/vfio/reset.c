// SPDX-License-Identifier: GPL-2.0
/* Resets the PCI function. Both an ioctl and a write to configuration space can ask for that. */
#include <linux/bitmap.h>

#include "memory.h"
#include "reset.h"

/* Unpin every page and drop the missed interrupts. The controller must have been reset. */
void lpns_vfio_forget_guest(struct lpns_vfio *dev)
{
	lpns_memory_unpin(&dev->memory, 0, U64_MAX);
	bitmap_zero(dev->irqs.missed, LPNS_MAX_VECTORS);
}

/*
 * Reset the controller, which drops the lock while I/O drains, and unpin the guest's memory.
 * Configuration space survives, as it does when vfio-pci resets a device.
 */
void lpns_vfio_reset(struct lpns_vfio *dev)
{
	lockdep_assert_held(dev->lock);

	lpns_nvme_reset(dev->ctrl);
	lpns_vfio_forget_guest(dev);
}
