/* SPDX-License-Identifier: GPL-2.0 */
/* What the files of profile/ share. */
#ifndef LPNS_PROFILE_PRIVATE_H
#define LPNS_PROFILE_PRIVATE_H

#include <linux/blkdev.h>
#include <linux/mdev.h>
#include <linux/notifier.h>
#include <lpns/label.h>
#include <lpns/profile_format.h>

#include "../core/namespace.h"
#include "../core/tenant.h"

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
 * @numbers: its queues, targets and the like
 * @model: the model number
 * @qos_set: the QoS set to join, or "" for a private one
 */
struct lpns_profile_settings {
	struct lpns_controller_settings numbers;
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
 * @defined_instances: how many controllers are made even if their guarantees do not fit; likewise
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
	u32 defined_instances;
	struct list_head tenants;

	struct lpns_profile_settings settings;
	struct list_head devices;
	unsigned int instances;
};

/**
 * struct lpns_profiles - the profiles of one pool
 * @pool: the pool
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
	struct lpns_pool *pool;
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

/* pci_function.c: Finding the PCI function of an SSD. */
struct device *lpns_pci_function_of(struct block_device *ssd);

/*
 * device.c: The block devices of a profile, and the superblock by which each says whose data it
 * has. These functions may sleep, and log why they fail.
 */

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

/* wiper.c: Wiping the block devices of a pool's profiles. Call these without the profiles' lock. */
void lpns_wiper_init(struct lpns_profiles *profiles);
void lpns_wiper_wake(struct lpns_profiles *profiles);
void lpns_wiper_let_go(struct lpns_profiles *profiles);
int lpns_wait_until_wiped(struct lpns_profile_device *device, const char *who);
u64 lpns_unwiped_bytes(struct lpns_profile *profile);

/*
 * instance.c: An instance is a tenant that was made from a profile. These functions take any other
 * tenant too. They may sleep, and the caller does not hold the tenant's lock.
 */
unsigned int lpns_available_instances(struct lpns_profile *profile);
int lpns_instances_wipe_owner(struct lpns_profile *profile, const uuid_t *owner);
void lpns_instances_rescue(struct lpns_profile *profile);

int lpns_instance_set_owner(struct lpns_tenant *tenant, const uuid_t *owner);
uuid_t lpns_instance_next_owner(struct lpns_tenant *tenant);

/* How an instance gets its disk: instance_device.c has block devices, instance_volume.c volumes. */

/**
 * struct lpns_disk_ops - the operations of one kind of disk; the caller holds the disk lock
 * @count: returns how many disks of @profile no controller has, and of those in @kept how many have
 *	a guest's data or may have
 * @attach: gives the tenant, which has no disk, the one that its UUID had last or else an empty
 *	one. If there is neither, it succeeds all the same.
 * @open: gives the tenant the disk that the guest @owner is to see, or logs why it cannot. @owner
 *	is null unless the profile has wipe=owner. This may drop the lock while it waits.
 * @close: the guest has let go of the disk
 * @detach: takes the disk away, and if @wipe is set gives its data up
 * @wipe_owner: gives up the data of @owner's disks. Returns how many there were, or an errno.
 */
struct lpns_disk_ops {
	unsigned int (*count)(struct lpns_profile *profile, unsigned int *kept);
	int (*attach)(struct lpns_tenant *tenant);
	int (*open)(struct lpns_tenant *tenant, const uuid_t *owner);
	void (*close)(struct lpns_tenant *tenant);
	void (*detach)(struct lpns_tenant *tenant, bool wipe);
	int (*wipe_owner)(struct lpns_profile *profile, const uuid_t *owner);
};

extern const struct lpns_disk_ops lpns_device_ops, lpns_volume_ops;

/* Remove the namespace of the instance @tenant, if it has one. No guest has the controller. */
static inline void lpns_instance_drop_namespace(struct lpns_tenant *tenant)
{
	mutex_lock(&tenant->lock);
	if (tenant->namespaces[0])
		lpns_namespace_remove(tenant, 1);
	mutex_unlock(&tenant->lock);
}

/*
 * Whether @owner's disk may move from the controller @user, if any, to another. A guest with
 * several disks of one profile names its owner on all their controllers before it opens the first.
 */
static inline bool lpns_instance_can_spare(const struct lpns_tenant *user, const uuid_t *owner)
{
	return !user || (!user->instance.open && !uuid_equal(&user->instance.next_owner, owner));
}

/* Whether no guest has the controller @tenant or is about to, so that its empty disk can go. */
static inline bool lpns_instance_is_idle(const struct lpns_tenant *tenant)
{
	return !tenant->instance.open && uuid_is_null(&tenant->instance.next_owner);
}

static inline int lpns_instance_refuse_no_disk(const struct lpns_tenant *tenant)
{
	return lpns_refuse(-ENOSPC, "%s: every disk of profile %s is in use or kept for another guest; see \"lpnsctl profile show\", and give one up with \"lpnsctl profile wipe\"",
			   lpns_who(tenant->dev), lpns_profile_name(tenant->instance.profile));
}

/*
 * The guest that opens @tenant has a disk on @other, which is waiting for it too. Either it is to
 * get a second disk, or its start on @other has failed and zeroes would pass for its data.
 */
static inline int lpns_instance_refuse_expected(const struct lpns_tenant *tenant,
						const struct lpns_tenant *other)
{
	return lpns_refuse(-EBUSY, "%s: its guest is expected on controller %s too, which has its disk; to use that disk here, clear owner there, and to add a second disk, give QEMU that controller first",
			   lpns_who(tenant->dev), lpns_who(other->dev));
}

static inline int lpns_instance_refuse_in_use(const struct lpns_tenant *user)
{
	return lpns_refuse(-EBUSY, "%s: a disk cannot be wiped while a guest has the controller; stop the guest first",
			   lpns_who(user->dev));
}

/* profile.c: Adding and removing a pool's profiles. These may sleep, and log why they refuse. */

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

int lpns_profiles_hold(struct lpns_profiles *profiles, bool held);
int lpns_profile_add(struct lpns_profiles *profiles, const struct lpns_profile_request *request);
int lpns_profile_add_device(struct lpns_profile *profile, const char *path,
			    const struct lpns_takeover *takeover, bool check);
int lpns_profile_remove(struct lpns_profiles *profiles, const char *name);

/* sysfs.c and sysfs_pool.c: the type of a profile's folder, and the files in that of its pool. */
extern const struct kobj_type lpns_profile_type;
extern const struct attribute_group lpns_profiles_group;

#endif /* LPNS_PROFILE_PRIVATE_H */
