/* SPDX-License-Identifier: GPL-2.0 */
/* What lies below a device-mapper, md or loop device. */
#ifndef LPNS_HOST_STACK_H
#define LPNS_HOST_STACK_H

#include <linux/types.h>

struct block_device;

/**
 * struct lpns_layer - a block device or an image file that holds another device's data
 * @bdev: the block device, or NULL for an image file
 * @path: where the device or the file can be opened; may be NULL if @below_file is set
 * @loop: the loop device that lies directly on this layer, or 0
 * @offset: the first byte that @loop covers
 * @bytes: how many bytes @loop covers
 * @below_file: the layer holds the file system of an image file, and so other data too
 */
struct lpns_layer {
	struct block_device *bdev;
	const char *path;
	dev_t loop;
	u64 offset;
	u64 bytes;
	bool below_file;
};

/**
 * struct lpns_stack_walk - a visit to every layer below a device, from the top down
 * @visit: called for each layer; a result other than 0 ends the walk
 * @incomplete: set if some layer could not be found, as in a mirror that has lost a disk
 */
struct lpns_stack_walk {
	int (*visit)(struct lpns_stack_walk *walk, const struct lpns_layer *layer);
	bool incomplete;
};

/*
 * Returns the last result of @walk->visit, or -ENOMEM. This sleeps, and looks up paths in /sys and
 * /dev, so only the operator's own process may call it.
 */
int lpns_stack_walk(struct block_device *bdev, struct lpns_stack_walk *walk);

#endif /* LPNS_HOST_STACK_H */
