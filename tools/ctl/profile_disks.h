/* SPDX-License-Identifier: GPL-2.0 */
/* Reads what a profile has stored of its disks; <lpns/profile_format.h> has the formats. */
#ifndef CTL_PROFILE_DISKS_H
#define CTL_PROFILE_DISKS_H

#include "sysfs.h"

/**
 * struct profile_disk - a device or volume of a profile
 * @backing: the device's name, or "upi:<volume>"
 * @known: it says that it is the profile's
 * @objection: if a device has a superblock and is not @known, why not, as the end of a sentence
 * @owner: the guest or, with wipe=remove, the controller that its data is kept for; or NULL
 * @next: the next in the list that disks_of() returned
 */
struct profile_disk {
	const char *backing;
	bool known;
	const char *objection;
	const char *owner;
	struct profile_disk *next;
};

/* Reads the device @name as the profile @profile, of @bytes and the mode @wipe, would. */
struct profile_disk *read_profile_device(const char *name, const char *profile, u64 bytes,
					 const char *wipe);
/* Lists the devices of @profile, or those of its volumes that have an owner. */
struct profile_disk *disks_of(const struct object *profile);
bool is_profiles_volume(const char *name);

#endif /* CTL_PROFILE_DISKS_H */
