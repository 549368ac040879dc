// SPDX-License-Identifier: GPL-2.0
/* Opens a mediated device through VFIO, and gives access to its registers, DMA and interrupts. */
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <unistd.h>

#include "vfio.h"

/* Device addresses start at 4 GiB, so that a controller that drops their upper half fails. */
#define FIRST_IOVA	(1ULL << 32)
/* Buffers start at multiples of this, with unmapped space between them to catch overruns. */
#define IOVA_STRIDE	(1ULL << 21)

#define xioctl(fd, request, arg) \
	do { if (ioctl(fd, request, arg) < 0) err(EXIT_FAILURE, #request); } while (0)

static int open_node(const char *name)
{
	char path[PATH_MAX];
	int fd;

	snprintf(path, sizeof(path), "/dev/vfio/%s", name);
	fd = open(path, O_RDWR | O_CLOEXEC);
	if (fd < 0 && errno == EBUSY)
		errx(EXIT_FAILURE, "the controller is in use by another program; stop that first");
	if (fd < 0)
		err(EXIT_FAILURE, "%s", path);
	return fd;
}

static int open_group(const char *uuid)
{
	char link[PATH_MAX], group[PATH_MAX];

	snprintf(link, sizeof(link), "/sys/bus/mdev/devices/%s/iommu_group", uuid);
	if (!realpath(link, group))
		errx(EXIT_FAILURE, "there is no controller %s in /sys/bus/mdev/devices; see \"lpnsctl controller list\"",
		     uuid);
	return open_node(strrchr(group, '/') + 1);
}

static __u64 region_offset(struct vdev *vdev, __u32 index)
{
	struct vfio_region_info info = { .argsz = sizeof(info), .index = index };

	xioctl(vdev->fd, VFIO_DEVICE_GET_REGION_INFO, &info);
	return info.offset;
}

/* Returns whether BAR0's sparse mmap capability has an area that starts at the doorbells. */
static bool offers_doorbells(struct vdev *vdev)
{
	union {
		struct vfio_region_info info;
		char bytes[256];
	} reply = { .info = { .argsz = sizeof(reply), .index = VFIO_PCI_BAR0_REGION_INDEX } };
	const struct vfio_region_info_cap_sparse_mmap *cap;

	xioctl(vdev->fd, VFIO_DEVICE_GET_REGION_INFO, &reply);
	if (!(reply.info.flags & VFIO_REGION_INFO_FLAG_MMAP))
		return false;
	for (__u32 offset = reply.info.cap_offset; offset; offset = cap->header.next) {
		cap = (const void *)(reply.bytes + offset);
		if (cap->header.id == VFIO_REGION_INFO_CAP_SPARSE_MMAP)
			return cap->nr_areas && cap->areas[0].offset == DOORBELLS;
	}
	return false;
}

static __u32 *map_doorbells(struct vdev *vdev)
{
	void *page = mmap(NULL, PAGE_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, vdev->fd,
			  vdev->bar_offset + DOORBELLS);

	if (page == MAP_FAILED)
		err(EXIT_FAILURE, "mapping the doorbells");
	return page;
}

void vdev_open(struct vdev *vdev, const char *uuid)
{
	vdev->group = open_group(uuid);
	vdev->container = open_node("vfio");
	xioctl(vdev->group, VFIO_GROUP_SET_CONTAINER, &vdev->container);
	xioctl(vdev->container, VFIO_SET_IOMMU, VFIO_TYPE1v2_IOMMU);
	vdev->fd = ioctl(vdev->group, VFIO_GROUP_GET_DEVICE_FD, uuid);
	if (vdev->fd < 0)
		err(EXIT_FAILURE, "opening controller %s", uuid);
	vdev->bar_offset = region_offset(vdev, VFIO_PCI_BAR0_REGION_INDEX);
	vdev->config_offset = region_offset(vdev, VFIO_PCI_CONFIG_REGION_INDEX);
	vdev->doorbell_page = offers_doorbells(vdev) ? map_doorbells(vdev) : NULL;
	vdev->next_iova = FIRST_IOVA;
}

void vdev_unmap_doorbells(struct vdev *vdev)
{
	if (vdev->doorbell_page)
		munmap(vdev->doorbell_page, PAGE_BYTES);
	vdev->doorbell_page = NULL;
}

void vdev_close(struct vdev *vdev)
{
	vdev_unmap_doorbells(vdev);
	close(vdev->fd);
	close(vdev->group);
	close(vdev->container);
}

void vdev_reset(struct vdev *vdev)
{
	xioctl(vdev->fd, VFIO_DEVICE_RESET, 0);
}

static __u64 region_read(struct vdev *vdev, __u64 offset, size_t bytes)
{
	__u64 value = 0;

	if (pread(vdev->fd, &value, bytes, offset) != (ssize_t)bytes)
		err(EXIT_FAILURE, "reading the device at %#llx", offset);
	return value;
}

static void region_write(struct vdev *vdev, __u64 offset, size_t bytes, __u64 value)
{
	if (pwrite(vdev->fd, &value, bytes, offset) != (ssize_t)bytes)
		err(EXIT_FAILURE, "writing the device at %#llx", offset);
}

__u32 bar_read(struct vdev *vdev, __u32 offset)
{
	return region_read(vdev, vdev->bar_offset + offset, sizeof(__u32));
}

void bar_write(struct vdev *vdev, __u32 offset, __u32 value)
{
	if (vdev->doorbell_page && offset - DOORBELLS < PAGE_BYTES && offset % sizeof(value) == 0)
		__atomic_store_n(&vdev->doorbell_page[(offset - DOORBELLS) / sizeof(value)], value,
				 __ATOMIC_RELEASE);
	else
		region_write(vdev, vdev->bar_offset + offset, sizeof(value), value);
}

__u64 bar_read64(struct vdev *vdev, __u32 offset)
{
	return region_read(vdev, vdev->bar_offset + offset, sizeof(__u64));
}

void bar_write64(struct vdev *vdev, __u32 offset, __u64 value)
{
	region_write(vdev, vdev->bar_offset + offset, sizeof(value), value);
}

__u32 config_read(struct vdev *vdev, __u32 offset, size_t bytes)
{
	return region_read(vdev, vdev->config_offset + offset, bytes);
}

void config_write(struct vdev *vdev, __u32 offset, size_t bytes, __u32 value)
{
	region_write(vdev, vdev->config_offset + offset, bytes, value);
}

struct dma dma_alloc(struct vdev *vdev, size_t bytes)
{
	struct dma dma = { .iova = vdev->next_iova };

	dma.bytes = (bytes + PAGE_BYTES - 1) / PAGE_BYTES * PAGE_BYTES;
	dma.ptr = mmap(NULL, dma.bytes, PROT_READ | PROT_WRITE,
		       MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE, -1, 0);
	if (dma.ptr == MAP_FAILED)
		err(EXIT_FAILURE, "allocating %zu bytes", bytes);
	vdev->next_iova += (dma.bytes / IOVA_STRIDE + 1) * IOVA_STRIDE;
	dma_map(vdev, &dma, DMA_READ_WRITE);
	return dma;
}

void dma_map(struct vdev *vdev, const struct dma *dma, __u32 flags)
{
	struct vfio_iommu_type1_dma_map map = {
		.argsz = sizeof(map),
		.flags = flags,
		.vaddr = (unsigned long)dma->ptr,
		.iova = dma->iova,
		.size = dma->bytes,
	};

	xioctl(vdev->container, VFIO_IOMMU_MAP_DMA, &map);
}

void dma_unmap(struct vdev *vdev, const struct dma *dma)
{
	struct vfio_iommu_type1_dma_unmap unmap = {
		.argsz = sizeof(unmap),
		.iova = dma->iova,
		.size = dma->bytes,
	};

	xioctl(vdev->container, VFIO_IOMMU_UNMAP_DMA, &unmap);
}

unsigned int irq_count(struct vdev *vdev, __u32 index)
{
	struct vfio_irq_info info = { .argsz = sizeof(info), .index = index };

	xioctl(vdev->fd, VFIO_DEVICE_GET_IRQ_INFO, &info);
	return info.count;
}

void irq_set(struct vdev *vdev, __u32 index, __u32 action, __u32 start, __u32 count,
	     const int *fds)
{
	size_t data_bytes = fds ? count * sizeof(*fds) : 0;
	struct vfio_irq_set *set = malloc(sizeof(*set) + data_bytes);

	if (!set)
		err(EXIT_FAILURE, "malloc");
	*set = (struct vfio_irq_set){
		.argsz = sizeof(*set) + data_bytes,
		.flags = action | (fds ? VFIO_IRQ_SET_DATA_EVENTFD : VFIO_IRQ_SET_DATA_NONE),
		.index = index,
		.start = start,
		.count = count,
	};
	if (fds)
		memcpy(set->data, fds, data_bytes);
	xioctl(vdev->fd, VFIO_DEVICE_SET_IRQS, set);
	free(set);
}

int irq_eventfd(void)
{
	int fd = eventfd(0, EFD_CLOEXEC);

	if (fd < 0)
		err(EXIT_FAILURE, "eventfd");
	return fd;
}

__u64 irq_wait_ns(int fd, __u64 timeout_ns)
{
	struct timespec timeout = { timeout_ns / 1000000000, timeout_ns % 1000000000 };
	struct pollfd waiter = { .fd = fd, .events = POLLIN };
	eventfd_t count;

	if (timeout_ns != NO_TIMEOUT && ppoll(&waiter, 1, &timeout, NULL) <= 0)
		return 0;
	return eventfd_read(fd, &count) ? 0 : count;
}
