/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Block devices, and the UPI units on them. A parameter called "name" is the kernel's name for a
 * device, such as nvme0n1p3; a "path" is any path that leads to one.
 */
#ifndef CTL_DEVICE_H
#define CTL_DEVICE_H

#include <lpns/name.h>

#include "../../drivers/lpns/upi/load.h"
#include "text.h"

/* device.c */
/* Returns the kernel's name for @path, or NULL with the cause in *@why if there is none. */
const char *device_name(const char *path, const char **why);
/* Returns the name of the disk that holds partition @name, or @name if it is a whole disk. */
const char *whole_disk(const char *name);
/* Tells whether the devices named @a and @b are on one SSD, even in different NVMe namespaces. */
bool same_ssd(const char *a, const char *b);
/* Returns the pool of the SSD that holds device @name, or NULL if that SSD has none. */
struct object *pool_of_device(const char *name);
/* Returns a path to @name that survives a reboot, or /dev/<name> if udev has made none. */
const char *stable_path(const char *name);
/* Tells whether the device at @path is mounted, or otherwise opened exclusively. */
bool is_in_use(const char *path);
/* Describes the data on a device, such as "ext4" or "a UPI unit"; NULL if none is recognized. */
const char *signature_on(int fd);
/* Erases every signature that libblkid knows, so that nothing mounts the old contents. */
bool wipe_signatures(int fd);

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
void units_close(struct units *units);

#endif /* CTL_DEVICE_H */
