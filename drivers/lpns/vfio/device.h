/* SPDX-License-Identifier: GPL-2.0 */
/*
 * vfio/ plugs a controller into a guest: it is the VFIO PCI device, and the
 * struct lpns_bus of nvme/. It calls nvme/, and its owner through struct
 * lpns_vfio_ops. The user's threads run its ioctls and register accesses; a
 * worker runs everything that pins or unpins.
 */
#ifndef LPNS_VFIO_DEVICE_H
#define LPNS_VFIO_DEVICE_H

#include <linux/vfio.h>
#include <linux/workqueue.h>

#include "config.h"
#include "irq.h"
#include "memory.h"

/**
 * struct lpns_vfio_ops - the owner
 * @open: start polling the controller. Returns how many I/O queues to offer, or an errno.
 * @close: stop; the controller is idle
 * @trapped: the current task has written a register
 * @wake_poller: any context, between @open and @close
 */
struct lpns_vfio_ops {
	int (*open)(void *owner);
	void (*close)(void *owner);
	void (*trapped)(void *owner);
	void (*wake_poller)(void *owner);
};

struct lpns_vfio {
	struct vfio_device vdev;
	struct lpns_bus bus;
	struct lpns_nvme *ctrl;
	struct mutex *lock;		/* the controller's; it guards all below too */
	const struct lpns_vfio_ops *ops;
	void *owner;

	bool open;
	unsigned int vectors;
	unsigned int unmaps;		/* in progress; nothing may be pinned meanwhile */
	struct lpns_memory memory;
	struct lpns_vfio_irqs irqs;
	struct lpns_config config;

	struct work_struct service;
	struct delayed_work service_later;
	atomic64_t trapped_accesses;
};

/* device.c */
struct lpns_vfio *lpns_vfio_create(struct device *parent, const guid_t *uuid,
				   const struct lpns_vfio_ops *ops, void *owner);
int lpns_vfio_register(struct lpns_vfio *dev);
void lpns_vfio_unregister(struct lpns_vfio *dev);
void lpns_vfio_put(struct lpns_vfio *dev);
void lpns_vfio_reset(struct lpns_vfio *dev);
int lpns_vfio_copy_arg(void *to, const void __user *arg, size_t bytes);

/* region.c */
long lpns_vfio_region_info(void __user *arg);
ssize_t lpns_vfio_read(struct vfio_device *vdev, char __user *buf, size_t count, loff_t *ppos);
ssize_t lpns_vfio_write(struct vfio_device *vdev, const char __user *buf, size_t count,
			loff_t *ppos);

/* unmap.c */
void lpns_vfio_dma_unmap(struct vfio_device *vdev, u64 iova, u64 length);

static inline struct lpns_vfio *to_lpns_vfio(struct vfio_device *vdev)
{
	return container_of(vdev, struct lpns_vfio, vdev);
}

#endif /* LPNS_VFIO_DEVICE_H */
