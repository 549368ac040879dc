/* SPDX-License-Identifier: GPL-2.0 */
/* VFIO's ioctls for migration, as QEMU uses them. */
#ifndef DRIVER_MIGRATION_H
#define DRIVER_MIGRATION_H

#include "vfio.h"

/* The state of pre-copy, which the headers of Linux 6.1 lack. */
#define STATE_PRE_COPY		6

struct precopy_info {
	__u32 argsz;
	__u32 flags;
	__u64 initial_bytes;
	__u64 dirty_bytes;
};

/* Returns the file of a transfer that has begun, 0 if none has, or a negative errno. */
int try_state(struct vdev *vdev, __u32 state);
/* The same, but a failure ends the program. */
int set_state(struct vdev *vdev, __u32 state);
struct precopy_info precopy_info(int fd);

/* Starts to log the device's writes to the first @bytes of its addresses. Returns 0 or an errno. */
int log_start(struct vdev *vdev, __u64 bytes);
/* Sets a bit in @bitmap for each page that has been written since the last call. */
void log_report(struct vdev *vdev, __u64 bytes, __u64 *bitmap);

#endif /* DRIVER_MIGRATION_H */
