/* SPDX-License-Identifier: GPL-2.0 */
/*
 * vfio/ plugs a controller into a guest. It owns the VFIO PCI device: configuration space, BAR0,
 * the interrupts, and the pins on guest memory. It is also the struct lpns_bus of
 * nvme/.
 *
 * It calls nvme/ and migration/, and its owner only through struct lpns_vfio_ops.
 *
 * The threads of the user, which is the process that has the device open (normally QEMU), run the
 * ioctls, and the register accesses. The service worker, one work item for each device,
 * runs admin commands and pins pages. The poller only looks up pinned pages and raises interrupts.
 */
#ifndef LPNS_VFIO_DEVICE_H
#define LPNS_VFIO_DEVICE_H

#include <linux/mutex.h>
#include <linux/uuid.h>
#include <linux/vfio.h>
#include <linux/workqueue.h>

#include "../nvme/nvme.h"
#include "config.h"
#include "doorbell_page.h"
#include "memory.h"

struct eventfd_ctx;
struct lpns_migration;
struct virqfd;

/**
 * struct lpns_vfio_ops - calls from a device to its owner, the tenant
 * @open: the user has opened the device, so start polling the controller. Returns how many I/O
 *	queues to offer, or an errno.
 * @close: stop polling the controller, which is idle by now
 * @maps_doorbells: returns whether the user that is opening the device may map its doorbells
 * @trapped: the current task, normally a vCPU, is writing an NVMe register
 * @wake_poller: have the controller polled soon; called in any context between @open and @close
 */
struct lpns_vfio_ops {
	int (*open)(void *owner);
	void (*close)(void *owner);
	bool (*maps_doorbells)(void *owner);
	void (*trapped)(void *owner);
	void (*wake_poller)(void *owner);
};

/**
 * struct lpns_vfio_irqs - where a device's interrupts go
 * @index: the VFIO_PCI_*_IRQ_INDEX in use, or VFIO_PCI_NUM_IRQS if there is none
 * @triggers: the eventfd of each vector, or NULL
 * @missed: a bit for each vector that was raised while it had no eventfd
 * @intx_masked: INTx has fired and has not been unmasked since, or the user has masked it
 * @setup_lock: serializes changes to the interrupt setup, and guards @intx_unmask and @request; it
 *	is taken before the controller's lock, which guards the other members
 * @intx_unmask: an eventfd through which KVM unmasks INTx
 * @request: an eventfd that asks the user to release the device
 */
struct lpns_vfio_irqs {
	unsigned int index;
	struct eventfd_ctx *triggers[LPNS_MAX_VECTORS];
	DECLARE_BITMAP(missed, LPNS_MAX_VECTORS);
	bool intx_masked;

	struct mutex setup_lock;	/* nests outside the controller's lock */
	struct virqfd *intx_unmask;
	struct eventfd_ctx *request;
};

/**
 * struct lpns_vfio - the VFIO PCI device around one controller
 * @vdev: the device as the VFIO core knows it
 * @bus: the controller's way to guest memory, interrupts and wake-ups
 * @ctrl: the NVMe controller
 * @lock: the controller's lock, which also guards @open, @vectors, @unmaps, @memory, @config
 *	and most of @irqs
 * @ops: the calls to the owner
 * @owner: the argument of each of @ops
 * @open: a user has the device open, and the controller is powered on
 * @vectors: the number of MSI-X vectors: one for each I/O queue, and one for the admin queue
 * @unmaps: the number of unmaps in progress; nothing may be pinned while there are any
 * @memory: the guest's pinned pages
 * @irqs: the eventfds that interrupts go to
 * @config: PCI configuration space
 * @doorbell_page: the doorbell registers, if the user may map them
 * @migration: the state of migration, if that is built in
 * @service: the service worker, which runs lpns_nvme_service()
 * @service_later: runs the service worker after a delay that the controller asked for
 * @trapped_accesses: counts the reads and writes of BAR0 that have trapped or faulted
 */
struct lpns_vfio {
	struct vfio_device vdev;
	struct lpns_bus bus;
	struct lpns_nvme *ctrl;
	struct mutex *lock;	/* points into @ctrl */
	const struct lpns_vfio_ops *ops;
	void *owner;

	bool open;
	unsigned int vectors;
	unsigned int unmaps;
	struct lpns_memory memory;
	struct lpns_vfio_irqs irqs;
	struct lpns_config config;
	struct lpns_doorbell_page doorbell_page;

	struct lpns_migration *migration;
	struct work_struct service;
	struct delayed_work service_later;
	atomic64_t trapped_accesses;
};

static inline struct lpns_vfio *to_lpns_vfio(struct vfio_device *vdev)
{
	return container_of(vdev, struct lpns_vfio, vdev);
}

struct lpns_vfio *lpns_vfio_create(struct device *parent, const guid_t *uuid,
				   const struct lpns_vfio_ops *ops, void *owner);
int lpns_vfio_register(struct lpns_vfio *dev);
void lpns_vfio_request_release(struct lpns_vfio *dev);
void lpns_vfio_unregister(struct lpns_vfio *dev);
void lpns_vfio_put(struct lpns_vfio *dev);

#endif /* LPNS_VFIO_DEVICE_H */
