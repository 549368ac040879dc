/* SPDX-License-Identifier: GPL-2.0 */
/* Making profiles, for "lpnsctl profile create" and "lpnsctl apply". */
#ifndef CTL_PROFILE_H
#define CTL_PROFILE_H

#include "config.h"
#include "sysfs.h"

/*
 * Adds the profile @name to @pool, with the devices at @paths or, if there are none, on volumes.
 * @size is in bytes. This DESTROYS THE DATA on the devices.
 */
bool add_profile(const struct object *pool, const char *name, const char *type, const char *size,
		 const char *wipe, char * const *paths);
/* Tells whether the device at @path is among those of the existing @profile. */
bool profile_has(const struct object *profile, const char *path);
/* Gives the existing @profile the device at @path, unless it has it. */
bool give_device(const struct object *profile, const char *path);
/* Describes what libblkid or QEMU would recognize on the device at @path, or returns NULL. */
const char *known_data_on(const char *path);
/* Says what the operator must know of the devices of @profile, which is about to be removed. */
void warn_of_removal(const struct object *profile);
/* Says which operations on a guest lose its disk under the @wipe mode. */
const char *what_loses_the_disk(const char *wipe);

#endif /* CTL_PROFILE_H */
