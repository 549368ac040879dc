/* SPDX-License-Identifier: GPL-2.0 */
/* Who on the host, other than lpns, is using a block device. @name is the kernel's name for it. */
#ifndef CTL_USERS_H
#define CTL_USERS_H

#include <stdbool.h>

/* Tells whether the device is mounted, or otherwise opened exclusively. */
bool is_in_use(const char *name);
/* Returns the md or device-mapper devices on the device or its partitions, joined by spaces. */
const char *holders_of(const char *name);
/*
 * Describes a QEMU that would conflict with a new user who reads, or who also may @write, and that
 * reaches the device through a node of its own. Returns NULL if there is none.
 */
const char *hidden_qemu_on(const char *name, bool write);
/* Returns a phrase such as "qemu-system-x86 (pid 812)". */
const char *process_name(unsigned long pid);

#endif /* CTL_USERS_H */
