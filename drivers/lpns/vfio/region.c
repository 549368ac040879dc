// SPDX-License-Identifier: GPL-2.0
/*
 * The device's two VFIO regions, PCI configuration space and BAR0. An access by the guest traps and
 * arrives here as a read or write of the device's file. Only the page of doorbells can be mapped
 * instead, if the operator allows it; see doorbell_page.c.
 */
#include <linux/mm.h>
#include <linux/slab.h>
#include <linux/uaccess.h>

#include "config.h"
#include "private.h"

/* The bits of a file offset from this one up are the region's index. */
#define REGION_SHIFT	40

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

static u64 region_bytes(u64 index)
{
	switch (index) {
	case VFIO_PCI_BAR0_REGION_INDEX:
		return LPNS_BAR0_BYTES;
	case VFIO_PCI_CONFIG_REGION_INDEX:
		return PCI_CFG_SPACE_EXP_SIZE;
	default:
		return 0;
	}
}

/* Tell the user that it may map the doorbells, and nothing else of BAR0. */
static int offer_doorbell_page(struct vfio_region_info *info, struct vfio_info_cap *caps)
{
	struct vfio_region_info_cap_sparse_mmap *sparse;
	size_t bytes = struct_size(sparse, areas, 1);
	int err;

	sparse = kzalloc(bytes, GFP_KERNEL);
	if (!sparse)
		return -ENOMEM;
	sparse->header.id = VFIO_REGION_INFO_CAP_SPARSE_MMAP;
	sparse->header.version = 1;
	sparse->nr_areas = 1;
	sparse->areas[0].offset = LPNS_NVME_DOORBELLS_OFFSET;
	sparse->areas[0].size = PAGE_SIZE;
	err = vfio_info_add_capability(caps, &sparse->header, bytes);
	kfree(sparse);
	info->flags |= VFIO_REGION_INFO_FLAG_MMAP;
	return err;
}

/* Describe the region @info->index, and add its capabilities to @caps. */
int lpns_vfio_region_info(struct vfio_device *vdev, struct vfio_region_info *info,
			  struct vfio_info_cap *caps)
{
	if (info->index >= VFIO_PCI_NUM_REGIONS || info->index == VFIO_PCI_VGA_REGION_INDEX)
		return -EINVAL;

	info->offset = (u64)info->index << REGION_SHIFT;
	info->size = region_bytes(info->index);
	info->flags = info->size ? VFIO_REGION_INFO_FLAG_READ | VFIO_REGION_INFO_FLAG_WRITE : 0;
	if (info->index == VFIO_PCI_BAR0_REGION_INDEX && to_lpns_vfio(vdev)->doorbell_page.folio)
		return offer_doorbell_page(info, caps);
	return 0;
}

int lpns_vfio_mmap(struct vfio_device *vdev, struct vm_area_struct *vma)
{
	u64 pos = ((u64)VFIO_PCI_BAR0_REGION_INDEX << REGION_SHIFT) + LPNS_NVME_DOORBELLS_OFFSET;

	if (vma->vm_pgoff != pos >> PAGE_SHIFT)
		return -EINVAL;
	return lpns_doorbell_page_mmap(to_lpns_vfio(vdev), vma);
}

/* An access to a region that lies within one aligned dword. */
struct access {
	u32 offset;
	u32 bytes;
	u8 data[sizeof(u32)];
};

static void read_config(struct lpns_vfio *dev, struct access *access)
{
	u32 i;

	mutex_lock(dev->lock);
	for (i = 0; i < access->bytes; i++) {
		u32 offset = access->offset + i;
		bool intx = offset == PCI_STATUS && dev->irqs.index != VFIO_PCI_MSI_IRQ_INDEX &&
			    dev->irqs.index != VFIO_PCI_MSIX_IRQ_INDEX &&
			    lpns_nvme_irq_asserted(dev->ctrl);

		access->data[i] = lpns_config_read(&dev->config, offset, intx);
	}
	mutex_unlock(dev->lock);
}

static void write_config(struct lpns_vfio *dev, const struct access *access)
{
	bool reset = false;
	u32 i;

	mutex_lock(dev->lock);
	for (i = 0; i < access->bytes; i++)
		reset |= lpns_config_write(&dev->config, access->offset + i, access->data[i]);
	if (reset) {
		lpns_vfio_reset(dev);
		lpns_config_init(&dev->config, dev->vectors);
	}
	lpns_nvme_set_bus_master(dev->ctrl, lpns_config_bus_master(&dev->config));
	lpns_vfio_irq_resample(dev);
	mutex_unlock(dev->lock);
}

/* The user emulates the MSI-X table and its pending bits, so they read as zeroes here. */
static void read_bar(struct lpns_vfio *dev, struct access *access)
{
	u32 dword = round_down(access->offset, sizeof(u32));
	__le32 value = 0;

	if (dword < LPNS_NVME_REGS_BYTES)
		value = cpu_to_le32(lpns_nvme_read(dev->ctrl, dword));
	memcpy(access->data, (u8 *)&value + (access->offset - dword), access->bytes);
}

/* NVMe leaves writes of less than a dword undefined, so they are dropped. */
static void write_bar(struct lpns_vfio *dev, const struct access *access)
{
	__le32 value;

	if (access->bytes != sizeof(value) || access->offset >= LPNS_NVME_REGS_BYTES)
		return;
	memcpy(&value, access->data, sizeof(value));
	dev->ops->trapped(dev->owner);
	lpns_nvme_write(dev->ctrl, access->offset, le32_to_cpu(value));
}

/* Carry out a read or write of the device's file, one dword at a time. */
static ssize_t region_transfer(struct lpns_vfio *dev, char __user *buf, size_t count, u64 pos,
			       bool write)
{
	u64 index = pos >> REGION_SHIFT, offset = pos & (BIT_ULL(REGION_SHIFT) - 1);
	bool bar = index == VFIO_PCI_BAR0_REGION_INDEX;
	struct access access;
	size_t done;

	if (offset >= region_bytes(index) || count > region_bytes(index) - offset)
		return -EINVAL;
	if (bar)
		atomic64_inc(&dev->trapped_accesses);

	for (done = 0; done < count; done += access.bytes) {
		access.offset = offset + done;
		access.bytes = min(count - done, sizeof(u32) - access.offset % sizeof(u32));
		if (write) {
			if (copy_from_user(access.data, buf + done, access.bytes))
				return -EFAULT;
			(bar ? write_bar : write_config)(dev, &access);
		} else {
			(bar ? read_bar : read_config)(dev, &access);
			if (copy_to_user(buf + done, access.data, access.bytes))
				return -EFAULT;
		}
	}
	return count;
}

ssize_t lpns_vfio_read(struct vfio_device *vdev, char __user *buf, size_t count, loff_t *ppos)
{
	return region_transfer(to_lpns_vfio(vdev), buf, count, *ppos, false);
}

ssize_t lpns_vfio_write(struct vfio_device *vdev, const char __user *buf, size_t count,
			loff_t *ppos)
{
	return region_transfer(to_lpns_vfio(vdev), (char __user *)buf, count, *ppos, true);
}
