/* SPDX-License-Identifier: GPL-2.0 */
/* The locks by which QEMU keeps two users off one image. These may sleep. */
#ifndef LPNS_HOST_IMAGE_LOCK_H
#define LPNS_HOST_IMAGE_LOCK_H

#include <linux/types.h>

struct lpns_image_lock;

/*
 * Lock the device node or file at @path for reading, or for writing too. Returns an ERR_PTR() on
 * failure, and with -EBUSY sets @other to the process that has a lock in the way. Users within lpns
 * never conflict here, and they get the same pointer for the same file.
 */
struct lpns_image_lock *lpns_image_lock(const char *path, bool write, pid_t *other);
void lpns_image_unlock(struct lpns_image_lock *lock, bool write);

#endif /* LPNS_HOST_IMAGE_LOCK_H */
