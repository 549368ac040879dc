/* SPDX-License-Identifier: GPL-2.0 */
/* The devices that hold guests' data, whether lpns has them now or will at the next boot. */
#ifndef CTL_GUEST_DISKS_H
#define CTL_GUEST_DISKS_H

#include "config.h"

/**
 * struct guest_disk - a namespace's device, or a UPI unit
 * @device: its path or image, which need not exist, and any identity
 * @owner: a phrase that names the controller or pool that it belongs to
 * @claimed: the module has it now
 * @shared: any number of controllers may read it
 * @next: the next in the list
 */
struct guest_disk {
	struct value device;
	const char *owner;
	bool claimed;
	bool shared;
	struct guest_disk *next;
};

/*
 * Lists those of sysfs first, and then those of /etc/lpns.conf and mdevctl, so some come twice.
 * The list is made once.
 */
struct guest_disk *guest_disks(void);
/* Returns the first entry of @disks for the device @name, or NULL. */
const struct guest_disk *find_guest_disk(const struct guest_disk *disks, const char *name);

#endif /* CTL_GUEST_DISKS_H */
