/* SPDX-License-Identifier: GPL-2.0 */
/*
 * driver/ is a user-space NVMe driver for an lpns controller, with which lpns-load and the tests
 * act as a tenant without booting a guest. It owns the VFIO device (vfio.c), the queues (queue.c)
 * and the admin commands (ctrl.c), and calls only the C library. It runs in its caller's thread and
 * takes no locks.
 *
 * This header is the VFIO layer. Nothing here returns an error: a failed system call ends the
 * program with a message.
 */
#ifndef DRIVER_VFIO_H
#define DRIVER_VFIO_H

#include <linux/types.h>
#include <linux/vfio.h>
#include <stdbool.h>
#include <stddef.h>

#define PAGE_BYTES	4096
/* Where the doorbell registers start in BAR0. */
#define DOORBELLS	0x1000
#define NO_TIMEOUT	(~0ULL)

/**
 * struct vdev - an open VFIO device
 * @container: the descriptor of the VFIO container, which holds the DMA mappings
 * @group: the descriptor of the device's IOMMU group
 * @fd: the descriptor of the device itself
 * @bar_offset: where BAR0, the NVMe registers, starts in @fd
 * @config_offset: where the PCI configuration space starts in @fd
 * @doorbell_page: the doorbell registers, if the device lets them be mapped; otherwise NULL
 * @next_iova: the device address that the next dma_alloc() will use
 */
struct vdev {
	int container;
	int group;
	int fd;
	__u64 bar_offset;
	__u64 config_offset;
	__u32 *doorbell_page;
	__u64 next_iova;
};

/* @bytes of memory that the program sees at @ptr and the device at @iova. */
struct dma {
	void *ptr;
	__u64 iova;
	size_t bytes;
};

#define DMA_READ_WRITE	(VFIO_DMA_MAP_FLAG_READ | VFIO_DMA_MAP_FLAG_WRITE)

/* Like QEMU, this maps the doorbells if it may. bar_write() then uses the mapping. */
void vdev_open(struct vdev *vdev, const char *uuid);
/* Makes every later doorbell write trap. */
void vdev_unmap_doorbells(struct vdev *vdev);
void vdev_close(struct vdev *vdev);
void vdev_reset(struct vdev *vdev);

__u32 bar_read(struct vdev *vdev, __u32 offset);
void bar_write(struct vdev *vdev, __u32 offset, __u32 value);
__u64 bar_read64(struct vdev *vdev, __u32 offset);
void bar_write64(struct vdev *vdev, __u32 offset, __u64 value);
__u32 config_read(struct vdev *vdev, __u32 offset, size_t bytes);
void config_write(struct vdev *vdev, __u32 offset, size_t bytes, __u32 value);

/* Allocates zeroed pages and maps them for the device to read and write. They are never freed. */
struct dma dma_alloc(struct vdev *vdev, size_t bytes);
/* Maps @dma for the device; @flags are VFIO_DMA_MAP_FLAG_* bits. */
void dma_map(struct vdev *vdev, const struct dma *dma, __u32 flags);
void dma_unmap(struct vdev *vdev, const struct dma *dma);

/* Returns how many interrupts the device has of type @index, such as VFIO_PCI_MSIX_IRQ_INDEX. */
unsigned int irq_count(struct vdev *vdev, __u32 index);
/* Calls VFIO_DEVICE_SET_IRQS with @count eventfds from @fds, or with no data if @fds is NULL. */
void irq_set(struct vdev *vdev, __u32 index, __u32 action, __u32 start, __u32 count,
	     const int *fds);
int irq_eventfd(void);
/*
 * Waits for the eventfd @fd to be signalled, and returns how many interrupts came since the last
 * call. Returns 0 if the time ran out or a signal ended the wait.
 */
__u64 irq_wait_ns(int fd, __u64 timeout_ns);

static inline __u64 irq_wait(int fd, unsigned int timeout_ms)
{
	return irq_wait_ns(fd, timeout_ms * 1000000ULL);
}

#endif /* DRIVER_VFIO_H */
