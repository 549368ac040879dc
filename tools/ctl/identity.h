/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A device's identity is a word that stays the same across reboots, renames and hosts, and that no
 * other device has. A guest cannot change it, since none of it comes from the guest's data.
 */
#ifndef CTL_IDENTITY_H
#define CTL_IDENTITY_H

#include "config.h"

/* Returns the identity of the device that the kernel calls @name, or NULL if it has none. */
const char *identity_of(const char *name);
/* The same for a namespace's @backing, which is a device's name or "upi:<volume>" of @pool. */
const char *identity_of_backing(const char *pool, const char *backing);
/*
 * Returns the kernel's name for the device that the line @device of a file stands for. If the line
 * has an identity, only that device will do, whatever it is called now. Returns NULL with the cause
 * in *@why. An image gets a loop device.
 */
const char *locate(const struct value *device, const char **why);
/* Tells whether @device stands for the device @name. This makes no loop device. */
bool stands_for(const struct value *device, const char *name);
/* Forgets what has been read of partition tables and of all devices, since more may have come. */
void forget_identities(void);

#endif /* CTL_IDENTITY_H */
