/* SPDX-License-Identifier: GPL-2.0 */
/* Keeps other users off a device that lpns uses, and off all that holds its data. These sleep. */
#ifndef LPNS_HOST_CLAIM_H
#define LPNS_HOST_CLAIM_H

#include <linux/types.h>

struct lpns_bdev;
struct lpns_claim;

enum lpns_access {
	LPNS_READ_WRITE,
	LPNS_READ_ONLY,
	LPNS_SHARED,	/* read-only, beside any number of other such users */
	LPNS_MAPPED,	/* for a block device, on whose behalf device-mapper opens it exclusively */
};

/*
 * Open the device @dev at @path as @handle, and claim it. Returns an ERR_PTR() on failure, and logs
 * the cause with @who in front. @who must last as long as the claim.
 */
struct lpns_claim *lpns_claim(struct lpns_bdev *handle, dev_t dev, const char *path,
			      enum lpns_access access, const char *who);
/* This also closes the handle. */
void lpns_claim_release(struct lpns_claim *claim);

/*
 * Let the host's tools use the device until lpns_claim_wake() has succeeded. Meanwhile there may be
 * no I/O on it, but its size and limits can still be read. Both may be called again.
 */
void lpns_claim_rest(struct lpns_claim *claim);
/* Logs why it fails, which is if the device has gone or has another user. */
int lpns_claim_wake(struct lpns_claim *claim);

/*
 * Write back and drop all that the host has cached of the device's data. Returns 0, or the errno of
 * a failed write.
 */
int lpns_claim_drop_caches(struct lpns_claim *claim);

/* stack.c: What lies below a device-mapper, md or loop device. */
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

/* image_lock.c: The locks by which QEMU keeps two users off one image. These may sleep. */
struct lpns_image_lock;

/*
 * Find the device node or file at @path, without locking it. Returns an ERR_PTR() on failure. All
 * callers get the same pointer for the same file.
 */
struct lpns_image_lock *lpns_image_lock_get(const char *path);
void lpns_image_lock_put(struct lpns_image_lock *lock);

/*
 * Lock the file for reading, or for writing too. Returns 0, -ENOMEM, or -EBUSY with @other set to
 * the process that has a lock in the way. Users within lpns never conflict here.
 */
int lpns_image_lock(struct lpns_image_lock *lock, bool write, pid_t *other);
void lpns_image_unlock(struct lpns_image_lock *lock, bool write);

#endif /* LPNS_HOST_CLAIM_H */
