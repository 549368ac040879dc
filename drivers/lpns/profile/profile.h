/* SPDX-License-Identifier: GPL-2.0 */
/*
 * profile/ offers controllers that come complete, with a disk and settings. Each profile is an mdev
 * type on the SSD's PCI function, which is where cloud managers look for devices to hand out.
 *
 *   profile.c          adds and removes profiles, and offers them; pci_function.c finds where
 *   instance.c         gives a tenant that was made from a profile its settings and its disk
 *   instance_device.c  chooses that disk among block devices, and gives its data up to be wiped
 *   instance_volume.c  does the same with UPI volumes, which are wiped by making them anew
 *   device.c           the superblock by which a block device says whose data it has
 *   wiper.c            zeroes the block devices whose data has been given up
 *   sysfs*.c           the files
 *
 * It may call core/ and upi/. This header is all that those see of it. All of it may sleep. It runs
 * in the process that writes to sysfs or opens a controller, but for the wiper, which is a worker.
 */
#ifndef LPNS_PROFILE_H
#define LPNS_PROFILE_H

#include <linux/sysfs.h>
#include <linux/uuid.h>
#include <lpns/name.h>

struct lpns_pool;
struct lpns_profile;
struct lpns_profile_device;
struct lpns_tenant;

/**
 * struct lpns_instance - what a tenant has from a profile; the profiles' disk lock guards this
 * @profile: the profile, or NULL if the tenant is of one of the pool's own types; needs no lock
 * @node: links the tenant into the profile's list
 * @uuid: the controller's UUID
 * @device: the block device that holds its disk, or NULL
 * @volume: the name of the volume that does, or ""
 * @next_owner: the guest that opens the controller next, or null; a change also takes the profiles'
 *	lock
 * @last_owner: the guest that has opened it last
 * @open: a user has the controller, or is waiting for its disk
 * @in_place: that user is a restore for an owner, which may touch no data but this controller's
 * @complete: the tenant's creation has succeeded
 * @rescued: the SSD's PCI function has gone, and the mediated device is a child of the pool now
 */
struct lpns_instance {
	struct lpns_profile *profile;
	struct list_head node;
	uuid_t uuid;
	struct lpns_profile_device *device;
	char volume[LPNS_NAME_MAX + 1];
	uuid_t next_owner;
	uuid_t last_owner;
	bool open;
	bool in_place;
	bool complete;
	bool rescued;
};

#ifdef CONFIG_LPNS_PROFILE
/* The file "owner" in a controller's folder. */
extern const struct attribute_group lpns_owner_group;

int lpns_profile_driver_register(void);
void lpns_profile_driver_unregister(void);
int lpns_profiles_create(struct lpns_pool *pool);
void lpns_profiles_destroy(struct lpns_pool *pool, bool for_good);
void lpns_profiles_lock_rescued(struct lpns_pool *pool);
void lpns_profiles_unlock_rescued(struct lpns_pool *pool);

/* These take any other tenant too. The caller does not hold the tenant's lock. */
int lpns_instance_create(struct lpns_tenant *tenant, struct lpns_profile *profile);
int lpns_instance_open(struct lpns_tenant *tenant, const uuid_t *guest);
bool lpns_instance_find_owner(struct lpns_tenant *tenant, uuid_t *owner);
void lpns_instance_close(struct lpns_tenant *tenant);
void lpns_instance_destroy(struct lpns_tenant *tenant);
#else
static inline int lpns_profile_driver_register(void) { return 0; }
static inline void lpns_profile_driver_unregister(void) {}
static inline int lpns_profiles_create(struct lpns_pool *pool) { return 0; }
static inline void lpns_profiles_destroy(struct lpns_pool *pool, bool for_good) {}
static inline void lpns_profiles_lock_rescued(struct lpns_pool *pool) {}
static inline void lpns_profiles_unlock_rescued(struct lpns_pool *pool) {}
static inline int lpns_instance_open(struct lpns_tenant *tenant, const uuid_t *guest) { return 0; }
static inline void lpns_instance_close(struct lpns_tenant *tenant) {}
static inline void lpns_instance_destroy(struct lpns_tenant *tenant) {}
static inline int lpns_instance_create(struct lpns_tenant *tenant, struct lpns_profile *profile)
{
	return 0;
}

static inline bool lpns_instance_find_owner(struct lpns_tenant *tenant, uuid_t *owner)
{
	*owner = uuid_null;
	return true;
}
#endif

#endif /* LPNS_PROFILE_H */
