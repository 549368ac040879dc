/* SPDX-License-Identifier: GPL-2.0 */
/* What the files of vfio/ call in one another. */
#ifndef LPNS_VFIO_PRIVATE_H
#define LPNS_VFIO_PRIVATE_H

#include <linux/errno.h>
#include <linux/types.h>
#include <linux/uaccess.h>

#include "device.h"

/* Reading the argument of a VFIO ioctl. */

/*
 * Copy the first @bytes of an ioctl's argument, which starts with its own size as a u32. Returns
 * -EINVAL if that size is less than @bytes.
 */
static inline int lpns_vfio_copy_arg(void *to, const void __user *arg, size_t bytes)
{
	if (copy_from_user(to, arg, bytes))
		return -EFAULT;
	return *(u32 *)to < bytes ? -EINVAL : 0;
}

/* irq.c: Delivering interrupts through the eventfds of VFIO_DEVICE_SET_IRQS. */
void lpns_vfio_irq_raise(struct lpns_vfio *dev, unsigned int vector);
void lpns_vfio_irq_resample(struct lpns_vfio *dev);
long lpns_vfio_irq_info(struct lpns_vfio *dev, void __user *arg);
long lpns_vfio_irq_set(struct lpns_vfio *dev, void __user *arg);
void lpns_vfio_irq_request_release(struct lpns_vfio *dev);
void lpns_vfio_irq_close(struct lpns_vfio *dev);

/* doorbell_page.c: Mapping the doorbell registers while the guest is busy. */
void lpns_doorbell_page_init(struct lpns_doorbell_page *page);
int lpns_doorbell_page_open(struct lpns_vfio *dev);
void lpns_doorbell_page_close(struct lpns_vfio *dev);
int lpns_doorbell_page_mmap(struct lpns_vfio *dev, struct vm_area_struct *vma);
u64 lpns_doorbell_page_due_ns(struct lpns_doorbell_page *page, u64 worked_ns, u64 now_ns);

/* region.c: Access to PCI configuration space and BAR0. */
int lpns_vfio_region_info(struct vfio_device *vdev, struct vfio_region_info *info,
			  struct vfio_info_cap *caps);
ssize_t lpns_vfio_read(struct vfio_device *vdev, char __user *buf, size_t count, loff_t *ppos);
ssize_t lpns_vfio_write(struct vfio_device *vdev, const char __user *buf, size_t count,
			loff_t *ppos);
int lpns_vfio_mmap(struct vfio_device *vdev, struct vm_area_struct *vma);

/* Resetting the PCI function, for an ioctl or a write to configuration space. */
void lpns_vfio_forget_guest(struct lpns_vfio *dev);
void lpns_vfio_reset(struct lpns_vfio *dev);

/* unmap.c: Releasing the guest memory that the user unmaps. */
void lpns_vfio_dma_unmap(struct vfio_device *vdev, u64 iova, u64 length);

#endif /* LPNS_VFIO_PRIVATE_H */
