/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Block devices. A parameter called "name" is the kernel's name for a
 * device, such as nvme0n1p3; a "path" is any path that leads to one.
 */
#ifndef CTL_DEVICE_H
#define CTL_DEVICE_H

#include <lpns/name.h>

#include "text.h"

/* device.c */
/* Returns the kernel's name for @path, or NULL with the cause in *@why if there is none. */
const char *device_name(const char *path, const char **why);
/* As device_name(), but @path may also be an image, which then gets a loop device. */
const char *backing_name(const char *path, const char **why);
/* Returns the name of the disk that holds partition @name, or @name if it is a whole disk. */
const char *whole_disk(const char *name);
/* Tells whether the devices named @a and @b are on one SSD, even in different NVMe namespaces. */
bool same_ssd(const char *a, const char *b);
/* Returns @name and every device below it, from the top down, in an array that ends with NULL. */
char **stack_of(const char *name);
/* Returns one disk of each SSD at the bottom of that stack, in an array that ends with NULL. */
char **ssds_below(const char *name);
/* Tells whether the device @name is on the SSD of @disk, or is stacked on it. */
bool lies_on(const char *name, const char *disk);
/* Returns the pool that was made on the SSD of the device @name itself, or NULL. */
struct object *pool_on(const char *name);
/* Returns the first pool that the device @name, or one below it, can belong to; or NULL. */
struct object *pool_of_device(const char *name);
/* Returns a path or an image for @name that survives a reboot, or else /dev/<name>. */
const char *stable_path(const char *name);
/* Tells whether @path is only the kernel's name for a device, which does not last. */
bool is_kernel_path(const char *path);
/* Tells whether the device @name lies on others, as one of LVM's, md's or a loop device does. */
bool is_stacked(const char *name);
u64 size_of(const char *name);
/* Returns "vg/lv" if @name is a logical volume into which a snapshot is to be merged; or NULL. */
const char *merging_volume(const char *name);
/* Returns the block size of @backing, which is a device's name or "upi:<volume>" of @pool. */
u32 own_block_bytes(const char *pool, const char *backing);

#endif /* CTL_DEVICE_H */
