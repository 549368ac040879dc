// SPDX-License-Identifier: GPL-2.0
#include <err.h>
#include <errno.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>

#include "migration.h"

/* Passes the @bytes at @data to VFIO_DEVICE_FEATURE and back. Returns 0 or a negative errno. */
static int feature(struct vdev *vdev, __u32 flags, void *data, size_t bytes)
{
	__u64 buffer[8] = {};
	struct vfio_device_feature *request = (void *)buffer;

	request->argsz = sizeof(*request) + bytes;
	request->flags = flags;
	memcpy(request->data, data, bytes);
	if (ioctl(vdev->fd, VFIO_DEVICE_FEATURE, request))
		return -errno;
	memcpy(data, request->data, bytes);
	return 0;
}

int try_state(struct vdev *vdev, __u32 state)
{
	struct vfio_device_feature_mig_state change = { .device_state = state };

	return feature(vdev, VFIO_DEVICE_FEATURE_SET | VFIO_DEVICE_FEATURE_MIG_DEVICE_STATE,
		       &change, sizeof(change)) ?: change.data_fd < 0 ? 0 : change.data_fd;
}

int set_state(struct vdev *vdev, __u32 state)
{
	int ret = try_state(vdev, state);

	if (ret < 0)
		errx(EXIT_FAILURE, "migration state %u: %s", state, strerror(-ret));
	return ret;
}

struct precopy_info precopy_info(int fd)
{
	struct precopy_info info = { .argsz = sizeof(info) };

	if (ioctl(fd, _IO(VFIO_TYPE, VFIO_BASE + 21), &info))
		err(EXIT_FAILURE, "VFIO_MIG_GET_PRECOPY_INFO");
	return info;
}

int log_start(struct vdev *vdev, __u64 bytes)
{
	struct vfio_device_feature_dma_logging_range range = { .length = bytes };
	struct vfio_device_feature_dma_logging_control control = {
		.page_size = PAGE_BYTES,
		.num_ranges = 1,
		.ranges = (uintptr_t)&range,
	};

	return -feature(vdev, VFIO_DEVICE_FEATURE_SET | VFIO_DEVICE_FEATURE_DMA_LOGGING_START,
			&control, sizeof(control));
}

void log_report(struct vdev *vdev, __u64 bytes, __u64 *bitmap)
{
	struct vfio_device_feature_dma_logging_report report = {
		.length = bytes,
		.page_size = PAGE_BYTES,
		.bitmap = (uintptr_t)bitmap,
	};

	if (feature(vdev, VFIO_DEVICE_FEATURE_GET | VFIO_DEVICE_FEATURE_DMA_LOGGING_REPORT, &report,
		    sizeof(report)))
		err(EXIT_FAILURE, "VFIO_DEVICE_FEATURE_DMA_LOGGING_REPORT");
}
