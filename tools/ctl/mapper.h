/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Device-mapper devices, through libdevmapper. @name is a device's name in /dev/mapper. A function
 * that returns bool sets errno on a failure, and prints nothing.
 */
#ifndef CTL_MAPPER_H
#define CTL_MAPPER_H

#include "text.h"

#define MAPPER_FOLDER	"/dev/mapper/"

/* Returns how many times the device is open, or -1 if there is none. */
int mapper_openers(const char *name);
/* Returns the N of its node /dev/dm-N, or -1 if there is none. */
int mapper_minor(const char *name);
/* Makes a device that has no table yet. */
bool mapper_create(const char *name);
/* Gives it a table of one line for @target, which takes effect with mapper_resume(). */
bool mapper_load(const char *name, u64 sectors, const char *target, const char *arguments,
		 bool read_only);
/* Lets I/O use the table that was loaded last, and makes the link in /dev/mapper. */
bool mapper_resume(const char *name);
bool mapper_remove(const char *name);
/* Waits for udev, if it runs, to finish with new devices. The caller must have ended its turn. */
void await_udev(void);

#endif /* CTL_MAPPER_H */
