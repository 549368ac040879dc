/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The block devices of a profile, and the superblock by which each says whose data it has. These
 * functions may sleep, and log why they fail.
 */
#ifndef LPNS_PROFILE_DEVICE_H
#define LPNS_PROFILE_DEVICE_H

#include "private.h"

/**
 * struct lpns_takeover - what the operator has said of the data on a device
 * @force: it may be destroyed
 * @owner: it is to be kept for this guest or, with wipe=remove, this controller; otherwise null
 */
struct lpns_takeover {
	bool force;
	uuid_t owner;
};

struct lpns_profile_device *lpns_profile_device_claim(struct lpns_profile *profile,
						      const char *path,
						      const struct lpns_takeover *takeover);
void lpns_profile_device_release(struct lpns_profile_device *device);
int lpns_profile_device_take_over(struct lpns_profile_device *device,
				  const struct lpns_takeover *takeover);
int lpns_profile_device_store(struct lpns_profile_device *device, enum lpns_disk_state state,
			      const uuid_t *controller, const uuid_t *owner);
void lpns_profile_device_disown(struct lpns_profile_device *device);
int lpns_profile_device_read(struct lpns_profile_device *device, u64 offset, void *data, u32 bytes);

#endif /* LPNS_PROFILE_DEVICE_H */
