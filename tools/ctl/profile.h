/* SPDX-License-Identifier: GPL-2.0 */
/* Making profiles, for "lpnsctl profile create" and "lpnsctl apply". */
#ifndef CTL_PROFILE_H
#define CTL_PROFILE_H

#include "config.h"
#include "sysfs.h"

/*
 * Adds the profile @name to @pool, and keeps the pool's profiles from being offered. @size is in
 * bytes. The profile expects @nr_devices devices, or without any is on volumes. Sets *@held if the
 * caller has to offer the profiles again.
 */
bool add_profile(const struct object *pool, const char *name, const char *type, const char *size,
		 const char *wipe, size_t nr_devices, bool *held);
/* Tells whether the line @device stands for one of the devices of the existing @profile. */
bool profile_has(const struct object *profile, const struct value *device);
/* Returns how many of the devices that @section lists @profile lacks. */
size_t devices_missing_from(const struct object *profile, const struct section *section);
/*
 * Returns NULL if the profile with the whole name @profile can have the device @name without
 * destroying or showing anyone's data. Otherwise returns why not, as the end of a sentence.
 */
const char *objection_to(const char *name, const char *profile, const char *size, const char *wipe);
/* Gives @profile the device @name. @takeover is "", "force" or "owner=<uuid>". */
bool give_device(const struct object *profile, const char *name, const char *takeover);
/* Says which operations on a guest lose its disk under the @wipe mode. */
const char *what_loses_the_disk(const char *wipe);

#endif /* CTL_PROFILE_H */
