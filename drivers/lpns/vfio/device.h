/* SPDX-License-Identifier: GPL-2.0 */
/* The state of a VFIO device, which the files of vfio/ share. */
#ifndef LPNS_VFIO_STATE_H
#define LPNS_VFIO_STATE_H

#include <linux/mutex.h>
#include <linux/vfio.h>
#include <linux/workqueue.h>

#include "../migration/changes.h"
#include "../nvme/nvme.h"
#include "config.h"
#include "memory.h"

struct eventfd_ctx;
struct lpns_dirty;
struct virqfd;

/**
 * struct lpns_copy - I/O of a migration, which lies within its namespace
 * @nsid: the namespace
 * @op: a read, a write, a zeroing or a flush
 * @offset: the first byte, which is a multiple of the size of a page
 * @bytes: the length
 * @data: page-aligned memory from vmalloc(); a read that has none is left out
 */
struct lpns_copy {
	u32 nsid;
	enum lpns_io_op op;
	u64 offset;
	u32 bytes;
	u8 *data;
};

/**
 * struct lpns_vfio_ops - calls from a device to its owner, the tenant
 * @open: the user has opened the device, so start polling the controller. Returns how many I/O
 *	queues to offer, or an errno.
 * @close: stop polling the controller, which is idle by now
 * @trapped: the current task, normally a vCPU, is writing an NVMe register
 * @wake_poller: have the controller polled soon; called in any context between @open and @close
 * @arrived: a guest has migrated here, and had been told these sizes of queues and commands
 * @copy: carries out @nr @copies as throughput work, in any order, and sleeps until all have ended.
 *	Returns 0, the errno of a failed one, -ESTALE if lpns_nvme_ns_generation() is no longer
 *	@generation, or -EINTR if the caller is killed or *@stop is set.
 * @known_zeroes: returns how many bytes at the start of @copy are zero for sure, in whole pages
 */
struct lpns_vfio_ops {
	int (*open)(void *owner);
	void (*close)(void *owner);
	void (*trapped)(void *owner);
	void (*wake_poller)(void *owner);
	void (*arrived)(void *owner, u32 entries, u32 command_bytes);
	int (*copy)(void *owner, u64 generation, const struct lpns_copy *copies, unsigned int nr,
		    const bool *stop);
	u32 (*known_zeroes)(void *owner, u64 generation, const struct lpns_copy *copy);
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
 * struct lpns_migration - where a device is in VFIO's state machine for migration
 * @with_disks: the operator wants streams from here and to here to carry the namespaces' data
 * @same_disks: the operator vouches that the disks that a stream does not carry are the source's
 * @bytes: how much of the latest stream has been read or written
 * @stopped_bytes: how much of that was read with the guest stopped
 * @lock: guards @state and @file
 * @state: the present state
 * @file: the file of the transfer that is in progress, or NULL
 */
struct lpns_migration {
	bool with_disks;
	bool same_disks;
	atomic64_t bytes;
	atomic64_t stopped_bytes;
	struct mutex lock;	/* nests outside a session's lock */
	enum vfio_device_mig_state state;
	struct file *file;
};

/**
 * struct lpns_vfio - the VFIO PCI device around one controller
 * @vdev: the device as the VFIO core knows it
 * @bus: the controller's way to guest memory, interrupts and wake-ups
 * @ctrl: the NVMe controller
 * @lock: the controller's lock, which also guards @open, @vectors, @unmaps, @memory, @config,
 *	@dirty and most of @irqs
 * @ops: the calls to the owner
 * @owner: the argument of each of @ops
 * @open: a user has the device open, and the controller is powered on
 * @vectors: the number of MSI-X vectors: one for each I/O queue, and one for the admin queue
 * @unmaps: the number of unmaps in progress; nothing may be pinned while there are any
 * @memory: the guest's pinned pages
 * @irqs: the eventfds that interrupts go to
 * @config: PCI configuration space
 * @migration: the state of migration
 * @changes: the blocks that a migration from here has still to send
 * @dirty: the guest's pages that have been written; NULL unless the user has them logged
 * @shed: unpins the guest's unused pages during pre-copy
 * @service: the service worker, which runs lpns_nvme_service()
 * @service_later: runs the service worker after a delay that the controller asked for
 * @trapped_accesses: counts the reads and writes of BAR0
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

	struct lpns_migration migration;
	struct lpns_changes changes;
	struct lpns_dirty *dirty;
	struct delayed_work shed;

	struct work_struct service;
	struct delayed_work service_later;
	atomic64_t trapped_accesses;
};

static inline struct lpns_vfio *to_lpns_vfio(struct vfio_device *vdev)
{
	return container_of(vdev, struct lpns_vfio, vdev);
}

#endif /* LPNS_VFIO_STATE_H */
