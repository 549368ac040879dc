/* SPDX-License-Identifier: GPL-2.0 */
/* How an instance gets its disk: instance_device.c has block devices, instance_volume.c volumes. */
#ifndef LPNS_INSTANCE_DISK_H
#define LPNS_INSTANCE_DISK_H

#include "../core/namespace.h"
#include "../core/tenant.h"
#include "private.h"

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
			   dev_name(tenant->dev), lpns_profile_name(tenant->instance.profile));
}

static inline int lpns_instance_refuse_in_use(const struct lpns_tenant *user)
{
	return lpns_refuse(-EBUSY, "%s: a disk cannot be wiped while a guest has the controller",
			   dev_name(user->dev));
}

#endif /* LPNS_INSTANCE_DISK_H */
