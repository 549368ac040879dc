// SPDX-License-Identifier: GPL-2.0
/*
 * The VFIO device's life cycle and ioctls. This file also implements struct lpns_bus for the
 * controller, and runs the controller's service worker.
 */
#include <linux/slab.h>
#include <linux/uaccess.h>

#include "../lpns.h"
#include "../migration/migration.h"
#include "device.h"
#include "memory.h"
#include "private.h"

static struct lpns_vfio *from_bus(struct lpns_bus *bus)
{
	return container_of(bus, struct lpns_vfio, bus);
}

static struct page *bus_page(struct lpns_bus *bus, u64 addr, unsigned int access)
{
	return lpns_memory_page(&from_bus(bus)->memory, addr, access);
}

static void bus_interrupt(struct lpns_bus *bus, unsigned int vector)
{
	lpns_vfio_irq_raise(from_bus(bus), vector);
}

static void bus_wake_service(struct lpns_bus *bus)
{
	queue_work(lpns_wq, &from_bus(bus)->service);
}

static void bus_wake_poller(struct lpns_bus *bus)
{
	struct lpns_vfio *dev = from_bus(bus);

	dev->ops->wake_poller(dev->owner);
}

static void bus_wrote(struct lpns_bus *bus, u64 first, u64 last)
{
	lpns_dirty_mark(from_bus(bus), first, last);
}

static u64 bus_doorbells_due_ns(struct lpns_bus *bus, u64 worked_ns, u64 now_ns)
{
	return lpns_doorbell_page_due_ns(&from_bus(bus)->doorbell_page, worked_ns, now_ns);
}

static const struct lpns_bus_ops bus_ops = {
	.page = bus_page,
	.interrupt = bus_interrupt,
	.wake_service = bus_wake_service,
	.wake_poller = bus_wake_poller,
	.wrote = bus_wrote,
	.doorbells_due_ns = bus_doorbells_due_ns,
};

/*
 * Run the service worker. It may pin pages, so it stays idle during an unmap, whose end wakes it.
 */
static void vdev_service(struct lpns_vfio *dev)
{
	mutex_lock(dev->lock);
	if (dev->open && !dev->unmaps) {
		unsigned int again_ms = lpns_nvme_service(dev->ctrl);

		if (again_ms)
			mod_delayed_work(lpns_wq, &dev->service_later, msecs_to_jiffies(again_ms));
	}
	mutex_unlock(dev->lock);
}

static void service_work(struct work_struct *work)
{
	vdev_service(container_of(work, struct lpns_vfio, service));
}

static void service_later_work(struct work_struct *work)
{
	vdev_service(container_of(work, struct lpns_vfio, service_later.work));
}

static int open_device(struct vfio_device *vdev)
{
	struct lpns_vfio *dev = to_lpns_vfio(vdev);
	int io_queues = dev->ops->open(dev->owner);
	int err;

	if (io_queues < 0)
		return io_queues;
	err = lpns_doorbell_page_open(dev) ?: lpns_migration_open(dev);
	if (err)
		goto close;

	mutex_lock(dev->lock);
	dev->vectors = io_queues + 1;
	lpns_config_init(&dev->config, dev->vectors);
	lpns_nvme_set_bus_master(dev->ctrl, false);
	err = lpns_nvme_power_on(dev->ctrl, io_queues);
	dev->open = !err;
	if (!err)
		lpns_memory_open(&dev->memory);
	mutex_unlock(dev->lock);

	if (!err)
		return 0;
close:
	lpns_doorbell_page_close(dev);
	dev->ops->close(dev->owner);
	return err;
}

static void close_device(struct vfio_device *vdev)
{
	struct lpns_vfio *dev = to_lpns_vfio(vdev);

	lpns_migration_close(dev);
	lpns_vfio_irq_close(dev);

	mutex_lock(dev->lock);
	dev->open = false;
	lpns_nvme_power_off(dev->ctrl);
	lpns_vfio_forget_guest(dev);
	lpns_memory_close(&dev->memory);
	mutex_unlock(dev->lock);

	lpns_doorbell_page_close(dev);
	dev->ops->close(dev->owner);
	cancel_work_sync(&dev->service);
	cancel_delayed_work_sync(&dev->service_later);
}

static long device_info(void __user *arg)
{
	size_t bytes = offsetofend(struct vfio_device_info, num_irqs);
	struct vfio_device_info info;
	int err = lpns_vfio_copy_arg(&info, arg, bytes);

	if (err)
		return err;
	info.flags = VFIO_DEVICE_FLAGS_PCI | VFIO_DEVICE_FLAGS_RESET;
	info.num_regions = VFIO_PCI_NUM_REGIONS;
	info.num_irqs = VFIO_PCI_NUM_IRQS;
	return copy_to_user(arg, &info, bytes) ? -EFAULT : 0;
}

/* Append @caps to the user's copy of @info. If they do not fit, say how much room they need. */
static int copy_region_caps(void __user *arg, struct vfio_region_info *info,
			    struct vfio_info_cap *caps)
{
	if (!caps->size)
		return 0;
	info->flags |= VFIO_REGION_INFO_FLAG_CAPS;
	if (info->argsz < sizeof(*info) + caps->size) {
		info->argsz = sizeof(*info) + caps->size;
		info->cap_offset = 0;
		return 0;
	}
	vfio_info_cap_shift(caps, sizeof(*info));
	info->cap_offset = sizeof(*info);
	return copy_to_user(arg + sizeof(*info), caps->buf, caps->size) ? -EFAULT : 0;
}

/* Only a kernel whose VFIO has no operation for VFIO_DEVICE_GET_REGION_INFO passes it on. */
static long region_info(struct vfio_device *vdev, void __user *arg)
{
	struct vfio_info_cap caps = {};
	struct vfio_region_info info;
	int err = lpns_vfio_copy_arg(&info, arg, sizeof(info)) ?:
		  lpns_vfio_region_info(vdev, &info, &caps) ?: copy_region_caps(arg, &info, &caps);

	kfree(caps.buf);
	if (err)
		return err;
	return copy_to_user(arg, &info, sizeof(info)) ? -EFAULT : 0;
}

static long vdev_ioctl(struct vfio_device *vdev, unsigned int cmd, unsigned long arg)
{
	struct lpns_vfio *dev = to_lpns_vfio(vdev);
	void __user *uarg = (void __user *)arg;

	switch (cmd) {
	case VFIO_DEVICE_GET_INFO:
		return device_info(uarg);
	case VFIO_DEVICE_GET_REGION_INFO:
		return region_info(vdev, uarg);
	case VFIO_DEVICE_GET_IRQ_INFO:
		return lpns_vfio_irq_info(dev, uarg);
	case VFIO_DEVICE_SET_IRQS:
		return lpns_vfio_irq_set(dev, uarg);
	case VFIO_DEVICE_RESET:
		lpns_migration_begin_reset(dev);
		mutex_lock(dev->lock);
		lpns_vfio_reset(dev);
		lpns_nvme_note_machine_reset(dev->ctrl);
		mutex_unlock(dev->lock);
		lpns_migration_end_reset(dev);
		return 0;
	default:
		return -ENOTTY;
	}
}

/* VFIO calls this repeatedly while the removal of the device waits for its user. */
static void vdev_request(struct vfio_device *vdev, unsigned int count)
{
	if (!count)
		pr_info("%s: in use; asking its user to release it. If the removal keeps waiting, unplug the device from the guest or stop the guest\n",
			lpns_who(vdev->dev));
	lpns_vfio_irq_request_release(to_lpns_vfio(vdev));
}

static void vdev_release(struct vfio_device *vdev)
{
	struct lpns_vfio *dev = to_lpns_vfio(vdev);

	if (dev->ctrl)
		lpns_nvme_destroy(dev->ctrl);
	mutex_destroy(&dev->irqs.setup_lock);
	lpns_vfio_free_device(vdev);
}

static const struct vfio_device_ops device_ops = {
	.name = KBUILD_MODNAME,
	.release = vdev_release,
	.open_device = open_device,
	.close_device = close_device,
	.read = lpns_vfio_read,
	.write = lpns_vfio_write,
	.mmap = lpns_vfio_mmap,
	.ioctl = vdev_ioctl,
	.request = vdev_request,
	.dma_unmap = lpns_vfio_dma_unmap,
	LPNS_VFIO_REGION_INFO_OP(lpns_vfio_region_info)
	LPNS_VFIO_IOMMUFD_OPS
};

/*
 * Create a device and its controller, not yet visible to users. Returns an ERR_PTR on failure.
 * lpns_vfio_put() releases both.
 */
struct lpns_vfio *lpns_vfio_create(struct device *parent, const guid_t *uuid,
				   const struct lpns_vfio_ops *ops, void *owner)
{
	struct lpns_vfio *dev = vfio_alloc_device(lpns_vfio, vdev, parent, &device_ops);

	if (IS_ERR(dev))
		return dev;

	dev->bus.ops = &bus_ops;
	dev->ops = ops;
	dev->owner = owner;
	dev->irqs.index = VFIO_PCI_NUM_IRQS;
	mutex_init(&dev->irqs.setup_lock);
	lpns_memory_init(&dev->memory, &dev->vdev);
	lpns_doorbell_page_init(&dev->doorbell_page);
	INIT_WORK(&dev->service, service_work);
	INIT_DELAYED_WORK(&dev->service_later, service_later_work);

	dev->ctrl = lpns_nvme_create(&dev->bus, uuid);
	if (!dev->ctrl) {
		lpns_vfio_put(dev);
		return ERR_PTR(-ENOMEM);
	}
	dev->lock = lpns_nvme_mutex(dev->ctrl);
	return dev;
}

int lpns_vfio_register(struct lpns_vfio *dev)
{
	return vfio_register_emulated_iommu_dev(&dev->vdev);
}

/* Ask the current user, if any, to close the device. This does not wait. */
void lpns_vfio_request_release(struct lpns_vfio *dev)
{
	lpns_vfio_irq_request_release(dev);
}

/* Withdraw the device from users. Waits until the current user, if any, has closed it. */
void lpns_vfio_unregister(struct lpns_vfio *dev)
{
	vfio_unregister_group_dev(&dev->vdev);
}

void lpns_vfio_put(struct lpns_vfio *dev)
{
	vfio_put_device(&dev->vdev);
}
