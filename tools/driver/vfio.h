/* SPDX-License-Identifier: GPL-2.0 */
/*
 * driver/ is a user-space NVMe driver for a mediated device: a tenant without a
 * guest. This file is its VFIO half. Nothing here returns an error: a failed
 * system call ends the program with a message.
 */
#ifndef DRIVER_VFIO_H
#define DRIVER_VFIO_H

#include <linux/types.h>
#include <linux/vfio.h>
#include <stdbool.h>
#include <stddef.h>

#define PAGE_BYTES	4096
#define NO_TIMEOUT	(~0ULL)

struct vdev {
	int container;
	int group;
	int fd;
	__u64 bar_offset;
	__u64 config_offset;
	__u64 next_iova;
};

/* Zeroed, page-aligned memory that the device can reach at @iova. */
struct dma {
	void *ptr;
	__u64 iova;
	size_t bytes;
};

#define DMA_READ_WRITE	(VFIO_DMA_MAP_FLAG_READ | VFIO_DMA_MAP_FLAG_WRITE)

void vdev_open(struct vdev *vdev, const char *uuid);
void vdev_close(struct vdev *vdev);
void vdev_reset(struct vdev *vdev);

__u32 bar_read(struct vdev *vdev, __u32 offset);
void bar_write(struct vdev *vdev, __u32 offset, __u32 value);
__u64 bar_read64(struct vdev *vdev, __u32 offset);
void bar_write64(struct vdev *vdev, __u32 offset, __u64 value);
__u32 config_read(struct vdev *vdev, __u32 offset, size_t bytes);
void config_write(struct vdev *vdev, __u32 offset, size_t bytes, __u32 value);

struct dma dma_alloc(struct vdev *vdev, size_t bytes);
void dma_map(struct vdev *vdev, const struct dma *dma, __u32 flags);
void dma_unmap(struct vdev *vdev, const struct dma *dma);

unsigned int irq_count(struct vdev *vdev, __u32 index);
/* VFIO_DEVICE_SET_IRQS; @fds may be NULL. */
void irq_set(struct vdev *vdev, __u32 index, __u32 action, __u32 start, __u32 count,
	     const int *fds);
int irq_eventfd(void);
/* Consume the interrupts of an eventfd, waiting for the first; returns how many there were. */
__u64 irq_wait_ns(int fd, __u64 timeout_ns);

static inline __u64 irq_wait(int fd, unsigned int timeout_ms)
{
	return irq_wait_ns(fd, timeout_ms * 1000000ULL);
}

#endif /* DRIVER_VFIO_H */
