/* SPDX-License-Identifier: GPL-2.0 */
/* Adding and removing a pool's profiles. These may sleep, and log why they refuse. */
#ifndef LPNS_PROFILE_H
#define LPNS_PROFILE_H

#include "device.h"

/**
 * struct lpns_profile_request - what the operator asks for a new profile
 * @name: its name
 * @class: whether its controllers are latency or throughput tenants
 * @bytes: the size of each disk
 * @wipe: when a disk is wiped
 * @missing_devices: how many block devices are to come later
 * @takeover: what is to become of the data on @paths
 * @paths: the paths of its block devices, ending with NULL; without any, and with none missing, the
 *	disks are UPI volumes
 */
struct lpns_profile_request {
	const char *name;
	enum lpns_class class;
	u64 bytes;
	enum lpns_wipe wipe;
	u32 missing_devices;
	struct lpns_takeover takeover;
	char **paths;
};

struct lpns_profiles *lpns_profiles_create(const struct lpns_profiles_home *home);
void lpns_profiles_unregister_pool(struct lpns_profiles *profiles, struct mdev_parent *parent);
void lpns_profiles_destroy(struct lpns_profiles *profiles, bool for_good);
int lpns_profiles_hold(struct lpns_profiles *profiles, bool held);
int lpns_profile_add(struct lpns_profiles *profiles, const struct lpns_profile_request *request);
int lpns_profile_add_device(struct lpns_profile *profile, const char *path,
			    const struct lpns_takeover *takeover, bool check);
int lpns_profile_remove(struct lpns_profiles *profiles, const char *name);

#endif /* LPNS_PROFILE_H */
