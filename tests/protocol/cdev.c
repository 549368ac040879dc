// SPDX-License-Identifier: GPL-2.0
/* The controller as VFIO's character device, bound to iommufd. The kernel must have both. */
#include <fcntl.h>
#include <glob.h>
#include <limits.h>
#include <stdio.h>
#include <sys/ioctl.h>

#include "harness.h"

/*
 * Debian 12's headers predate these ioctls. The argument of each is an array of 32-bit words, the
 * first of which is its size.
 */
#define BIND_IOMMUFD	_IO(VFIO_TYPE, VFIO_BASE + 18)	/* flags, iommufd, device's ID (out) */
#define ATTACH_IOAS	_IO(VFIO_TYPE, VFIO_BASE + 19)	/* flags, address space */
#define DETACH_IOAS	_IO(VFIO_TYPE, VFIO_BASE + 20)	/* flags */
#define ALLOC_IOAS	_IO(VFIO_TYPE, 0x81)		/* flags, address space (out) */
#define TYPE1_IOAS	_IO(VFIO_TYPE, 0x88)		/* address space, 1 to choose it */

/* Returns a new address space, on which dma_map() and dma_unmap() work from now on. */
static __u32 new_address_space(struct vdev *vdev)
{
	__u32 alloc[3] = { sizeof(alloc) };
	__u32 choose[3] = { sizeof(choose), 0, 1 };

	CHECK_EQ(ioctl(vdev->container, ALLOC_IOAS, alloc), 0);
	choose[1] = alloc[2];
	CHECK_EQ(ioctl(vdev->container, TYPE1_IOAS, choose), 0);
	return alloc[2];
}

static void attach(struct vdev *vdev, __u32 address_space)
{
	__u32 arg[3] = { sizeof(arg), 0, address_space };

	CHECK_EQ(ioctl(vdev->fd, ATTACH_IOAS, arg), 0);
}

static int open_cdev(const char *uuid)
{
	char path[PATH_MAX];
	glob_t found;

	snprintf(path, sizeof(path), "/sys/bus/mdev/devices/%s/vfio-dev/vfio*", uuid);
	CHECK_EQ(glob(path, 0, NULL, &found), 0);
	snprintf(path, sizeof(path), "/dev/vfio/devices%s", strrchr(found.gl_pathv[0], '/'));
	globfree(&found);
	return open(path, O_RDWR);
}

/* Close the fixture's group, and start again on the character device. */
static void reopen(struct fixture *f)
{
	struct vdev *vdev = f->vdev;
	__u32 bind[4] = { sizeof(bind) };

	vdev_close(vdev);
	vdev->group = -1;
	vdev->container = open("/dev/iommu", O_RDWR);
	vdev->fd = open_cdev(f->uuid);
	CHECK(vdev->container >= 0 && vdev->fd >= 0);
	bind[2] = vdev->container;
	CHECK_EQ(ioctl(vdev->fd, BIND_IOMMUFD, bind), 0);
	attach(vdev, new_address_space(vdev));

	dma_map(vdev, &f->ctrl.page, DMA_READ_WRITE);
	dma_map(vdev, &f->data, DMA_READ_WRITE);
	dma_map(vdev, &f->list, DMA_READ_WRITE);
	ctrl_enable(&f->ctrl, 32);
	start_io(f, NO_VECTOR);
}

TEST(cdev_carries_data_and_keeps_no_pin_after_closing)
{
	reopen(f);
	fill(f->data.ptr, MAX_BYTES, 17);
	CHECK_EQ(io(f, transfer(f, nvme_cmd_write, NS_PLAIN, 0, MAX_BYTES)), NVME_SC_SUCCESS);
	memset(f->data.ptr, 0, MAX_BYTES);
	CHECK_EQ(io(f, transfer(f, nvme_cmd_read, NS_PLAIN, 0, MAX_BYTES)), NVME_SC_SUCCESS);
	CHECK(holds(f->data.ptr, MAX_BYTES, 17));

	CHECK_EQ(close(f->vdev->fd), 0);
	CHECK_EQ(sysfs_read(f, "stats/pinned_pages"), 0);
	dma_unmap(f->vdev, &f->data);
}

TEST(cdev_detaching_waits_for_io_and_unpins_everything)
{
	__u32 detach[2] = { sizeof(detach) };

	reopen(f);
	memset(f->data.ptr, 0xa5, PAGE_BYTES);
	post(&f->sq, transfer(f, nvme_cmd_read, NS_SLOW, 1024, PAGE_BYTES));
	CHECK(quiet(&f->cq));
	CHECK_EQ(ioctl(f->vdev->fd, DETACH_IOAS, detach), 0);
	CHECK(all_bytes(f->data.ptr, PAGE_BYTES, 0));
	CHECK_EQ(sysfs_read(f, "stats/pinned_pages"), 0);
}

/* A virtual IOMMU does this when the guest moves the device to another domain. */
TEST(cdev_follows_a_change_of_address_space)
{
	struct dma moved = { f->data.ptr + PAGE_BYTES, f->data.iova, PAGE_BYTES };
	const struct dma *kept[] = {
		&f->ctrl.admin_sq.ring.mem, &f->ctrl.admin_cq.ring.mem, &f->sq.ring.mem,
		&f->cq.ring.mem, &moved,
	};
	__u32 other;

	reopen(f);
	fill(f->data.ptr, PAGE_BYTES, 3);
	CHECK_EQ(io(f, transfer(f, nvme_cmd_write, NS_PLAIN, 0, PAGE_BYTES)), NVME_SC_SUCCESS);
	memset(f->data.ptr, 0, PAGE_BYTES);

	other = new_address_space(f->vdev);
	for (size_t i = 0; i < ARRAY_SIZE(kept); i++)
		dma_map(f->vdev, kept[i], DMA_READ_WRITE);
	attach(f->vdev, other);
	CHECK_EQ(io(f, transfer(f, nvme_cmd_read, NS_PLAIN, 0, PAGE_BYTES)), NVME_SC_SUCCESS);
	CHECK(holds(moved.ptr, PAGE_BYTES, 3) && all_bytes(f->data.ptr, PAGE_BYTES, 0));
}
