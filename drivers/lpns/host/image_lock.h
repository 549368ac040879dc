/* SPDX-License-Identifier: GPL-2.0 */
/* The locks by which QEMU keeps two users off one image. These may sleep. */
#ifndef LPNS_HOST_IMAGE_LOCK_H
#define LPNS_HOST_IMAGE_LOCK_H

#include <linux/types.h>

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

#endif /* LPNS_HOST_IMAGE_LOCK_H */
