/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A profile is a kind of controller that comes complete, with a disk and its settings. Each is an
 * mdev type on the SSD's PCI function, which is where cloud managers look for devices to hand out.
 * These structures are shared by the files that are named after profiles, instances and the wiper.
 */
#ifndef LPNS_PROFILE_STATE_H
#define LPNS_PROFILE_STATE_H

#include <linux/mdev.h>
#include <linux/notifier.h>
#include <lpns/label.h>
#include <lpns/profile_format.h>

#include "../core/qos_set.h"
#include "../host/backing.h"
#include "../lpns.h"
#include "../sched/background.h"

struct lpns_pool;
struct lpns_tenant;

#define LPNS_MAX_PROFILES	32	/* in a pool */

extern const char * const lpns_wipe_names[LPNS_NR_WIPES];

/* What a profile knows of the data on one of its devices. */
enum lpns_device_contents {
	LPNS_CONTENTS_UNCHECKED,	/* no superblock; the wiper sees if all is zeroes */
	LPNS_CONTENTS_FOREIGN,		/* it is not; the operator must say what to do */
	LPNS_CONTENTS_FREE,		/* it is nobody's; the wiper zeroes it */
	LPNS_CONTENTS_KEPT,		/* it is a guest's */
};

/**
 * struct lpns_profile_device - a block device from which a profile gives disks
 * @node: links the device into its profile's list
 * @profile: that profile
 * @backing: the device, which stays claimed for as long as the profile exists
 * @bytes: the size of the disk, which the superblock follows
 * @data_id: as in the superblock; guarded by the disk lock
 * @in_use: the superblock says %LPNS_DISK_IN_USE; guarded likewise
 * @user: the controller that has the device, or NULL; a change takes both the disk lock and the
 *	profiles' lock, as one of the next two members does
 * @controller: if the data is kept, the controller that had it last
 * @owner: if the data is kept, whose it is; null unless the profile has wipe=owner
 * @contents: what is on the disk; guarded by the profiles' lock, as are the members below
 * @unwiped_bytes: how much at the end of the disk is not yet known to be zeroes
 * @error: the errno with which wiping has failed, or 0
 * @retry_at: after such a failure, the time in jiffies of the next attempt
 */
struct lpns_profile_device {
	struct list_head node;
	struct lpns_profile *profile;
	struct lpns_backing backing;
	u64 bytes;
	uuid_t data_id;
	bool in_use;
	struct lpns_tenant *user;
	uuid_t controller;
	uuid_t owner;
	enum lpns_device_contents contents;
	u64 unwiped_bytes;
	int error;
	unsigned long retry_at;
};

/**
 * struct lpns_profile_settings - what each new controller starts with; see struct lpns_tenant
 * @queues: the number of I/O queues
 * @migrate_disks: a migration carries the disk
 * @migrate_min_bps: the least rate of that copy
 * @latency_target_us: the target for the mean
 * @latency_tail_us: the target for the tail
 * @latency_tail_percentile: the percentile of that, in hundredths
 * @model: the model number
 * @qos_set: the QoS set to join, or "" for a private one
 */
struct lpns_profile_settings {
	u32 queues;
	u32 migrate_disks;
	u32 migrate_min_bps;
	u32 latency_target_us;
	u32 latency_tail_us;
	u32 latency_tail_percentile;
	char model[LPNS_MODEL_MAX + 1];
	char qos_set[LPNS_NAME_MAX + 1];
};

/**
 * struct lpns_profile - one profile
 * @kobj: the folder <pool>/profiles/<name>/; its last reference frees the profile
 * @profiles: the profiles of its pool
 * @node: links the profile into &lpns_profiles.all
 * @type: the profile as the mdev core sees it, while the profiles are offered
 * @class: whether its controllers are latency or throughput tenants
 * @bytes: the size of each disk
 * @wipe: when a disk is wiped
 * @on_volumes: the disks are UPI volumes, and @devices is empty
 * @qos: the folder qos/, with the limits that each new controller starts with; nobody joins it
 * @type_held: @type has been withdrawn, but a controller may still use it
 * @missing_devices: how many more devices the operator expects; needs no lock
 * @tenants: its controllers; guarded by &lpns_profiles.disk_lock
 * @settings: the other settings; guarded by &lpns_profiles.lock, as are the members below
 * @devices: each struct lpns_profile_device; a change also takes the disk lock, and none leaves the
 *	list before the profile is removed
 * @instances: the number of its controllers
 */
struct lpns_profile {
	struct kobject kobj;
	struct lpns_profiles *profiles;
	struct list_head node;
	struct mdev_type type;
	enum lpns_class class;
	u64 bytes;
	enum lpns_wipe wipe;
	bool on_volumes;
	struct lpns_qos_set *qos;
	bool type_held;
	u32 missing_devices;
	struct list_head tenants;

	struct lpns_profile_settings settings;
	struct list_head devices;
	unsigned int instances;
};

/**
 * struct lpns_profiles_home - what a pool's profiles need of it; all of this outlives them
 * @pool: the pool, for the making of controllers
 * @dev: the pool's device
 * @ssd: its SSD, which every device must be on
 * @hwqs: its hardware queues
 * @background: its background work, which the wipes are a part of
 * @driver: the driver of the profiles' controllers
 */
struct lpns_profiles_home {
	struct lpns_pool *pool;
	struct device *dev;
	struct block_device *ssd;
	struct lpns_hwqs *hwqs;
	struct lpns_background *background;
	struct mdev_driver *driver;
};

/**
 * struct lpns_profiles - the profiles of one pool
 * @home: the pool
 * @dir: the folder <pool>/profiles/
 * @unplug: withdraws the types if the SSD's PCI function is removed
 * @change_lock: serializes changes, and guards the members from here to @lock
 * @function: the SSD's PCI function; NULL until the first profile, and after its removal
 * @parent: @function as the mdev core sees it
 * @types: the types of all profiles, in the form that the mdev core takes
 * @held: the operator keeps the types from being offered
 * @disk_lock: serializes the giving of disks to controllers and guests, and is held across I/O
 * @lock: guards the members below, and those of the profiles and their devices; a change to @all
 *	takes both locks
 * @all: every struct lpns_profile
 * @offered: @parent is registered, and controllers may be created
 * @instances: the number of controllers of all profiles
 * @wiper: wipes the devices
 * @stop_wiping: @wiper is to return as soon as it can; it reads this without the lock
 * @wiped: woken when a device has been wiped, or that has failed
 */
struct lpns_profiles {
	struct lpns_profiles_home home;
	struct kobject *dir;
	struct notifier_block unplug;

	struct mutex change_lock;	/* nests inside pools_lock, and outside all others */
	struct device *function;
	struct mdev_parent parent;
	struct mdev_type *types[LPNS_MAX_PROFILES];
	bool held;

	struct mutex disk_lock;		/* nests inside @change_lock, and outside a tenant's */
	spinlock_t lock;		/* no other lock is taken inside it */
	struct list_head all;
	bool offered;
	unsigned int instances;
	struct delayed_work wiper;
	bool stop_wiping;
	wait_queue_head_t wiped;
};

static inline const char *lpns_profile_name(const struct lpns_profile *profile)
{
	return kobject_name(&profile->kobj);
}

static inline struct lpns_profile *lpns_profile_of(struct mdev_type *type)
{
	return container_of(type, struct lpns_profile, type);
}

#endif /* LPNS_PROFILE_STATE_H */
