/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Block devices, and the UPI units on them. A parameter called "name" is the kernel's name for a
 * device, such as nvme0n1p3; a "path" is any path that leads to one.
 */
#ifndef CTL_DEVICE_H
#define CTL_DEVICE_H

#include <lpns/name.h>
#include <sys/stat.h>

#include "../../drivers/lpns/upi/load.h"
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
/* Returns the block size of @backing, which is a device's name or "upi:<volume>" of @pool. */
u32 own_block_bytes(const char *pool, const char *backing);

/**
 * struct units - UPI units that lpnsctl has opened, as block devices or as image files
 * @loader: the state of the module's loader, which reads the units
 * @fds: the open descriptors, in the order in which the paths were given
 * @space: the geometry and the volumes that were read from the units
 */
struct units {
	struct lpns_loader loader;
	int fds[LPNS_MAX_UNITS];
	struct lpns_space space;
};

/* units.c. The functions that return a string return the cause of a failure, or NULL. */
/* Opens @paths with open(2)'s @flags. Zero @units first, and close it even after a failure. */
const char *units_open(struct units *units, char * const *paths, int flags);
/* Reads the checkpoint and the journal into @units->space as assembly would, writing nothing. */
const char *units_load(struct units *units);
/* Reads @count blocks of data from consecutive places. Returns whether it could. */
bool units_read(const struct units *units, u32 place, u32 count, void *buffer);
/* Tells whether @file is one of the open units. */
bool units_include(const struct units *units, const struct stat *file);
void units_close(struct units *units);
/* Writes all @bytes, or returns false with errno set. */
bool write_at(int fd, const void *data, size_t bytes, off_t offset);

static inline u64 bytes_of(u64 blocks)
{
	return blocks * LPNS_BLOCK_BYTES;
}

#endif /* CTL_DEVICE_H */
