/* SPDX-License-Identifier: GPL-2.0 */
/* Block devices. A "name" here is the kernel's, such as nvme0n1p3. */
#ifndef CTL_DEVICE_H
#define CTL_DEVICE_H

#include <lpns/name.h>

#include "../../drivers/lpns/upi/load.h"
#include "text.h"

/* device.c. NULL, with the cause in *@why, if @path is not a block device. */
const char *device_name(const char *path, const char **why);
const char *whole_disk(const char *name);
bool same_ssd(const char *a, const char *b);
/* The pool on the SSD of @name, or NULL. */
struct object *pool_of_device(const char *name);
/* A path that survives a reboot; /dev/<name> if there is none. */
const char *stable_path(const char *name);
/* Whether it is mounted or claimed. */
bool is_in_use(const char *path);
/* What libblkid or lpns finds there, such as "ext4"; NULL if nothing. */
const char *signature_on(int fd);
bool wipe_signatures(int fd);

/* units.c: UPI units, as devices or files. These return the cause of a failure, or NULL. */
struct units {
	struct lpns_loader loader;
	int fds[LPNS_MAX_UNITS];
	struct lpns_space space;
};

const char *units_open(struct units *units, char * const *paths, int flags);
const char *units_load(struct units *units);
void units_close(struct units *units);

#endif /* CTL_DEVICE_H */
