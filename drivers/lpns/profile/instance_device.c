// SPDX-License-Identifier: GPL-2.0
/* Gives a profile's controllers their disks, if those are on block devices. */
#include "private.h"

static bool lpns_device_is_usable(const struct lpns_profile_device *device)
{
	struct block_device *bdev = device->backing.handle.bdev;

	return !device->error && disk_live(bdev->bd_disk) && bdev_nr_bytes(bdev) > device->bytes;
}

static bool lpns_device_is_empty(const struct lpns_profile_device *device)
{
	return device->contents == LPNS_CONTENTS_FREE ||
	       device->contents == LPNS_CONTENTS_UNCHECKED;
}

static unsigned int lpns_device_count(struct lpns_profile *profile, unsigned int *kept)
{
	const struct lpns_profile_device *device;
	unsigned int nr = 0;

	*kept = 0;
	spin_lock(&profile->profiles->lock);
	list_for_each_entry(device, &profile->devices, node) {
		if (device->user || !lpns_device_is_usable(device))
			continue;
		nr++;
		*kept += !lpns_device_is_empty(device);
	}
	spin_unlock(&profile->profiles->lock);
	return nr;
}

/* Returns the empty device that no controller has and that is nearest to being wiped, or NULL. */
static struct lpns_profile_device *lpns_device_find_empty(struct lpns_profile *profile)
{
	struct lpns_profile_device *device, *best = NULL;

	spin_lock(&profile->profiles->lock);
	list_for_each_entry(device, &profile->devices, node)
		if (!device->user && lpns_device_is_usable(device) &&
		    lpns_device_is_empty(device) &&
		    (!best || device->unwiped_bytes < best->unwiped_bytes))
			best = device;
	spin_unlock(&profile->profiles->lock);
	return best;
}

/* Only a holder of the disk lock makes a device one that is kept, or ends that. */
static bool lpns_device_is_kept(const struct lpns_profile_device *device)
{
	return device && READ_ONCE(device->contents) == LPNS_CONTENTS_KEPT;
}

static void lpns_device_set_user(struct lpns_profile_device *device, struct lpns_tenant *user)
{
	spin_lock(&device->profile->profiles->lock);
	device->user = user;
	spin_unlock(&device->profile->profiles->lock);
}

static void lpns_device_take_back(struct lpns_tenant *tenant)
{
	if (!tenant->instance.device)
		return;
	lpns_instance_drop_namespace(tenant);
	lpns_device_set_user(tenant->instance.device, NULL);
	tenant->instance.device = NULL;
}

/*
 * Give @tenant the @device, if any, in place of the one that it has. A migration knows the disk by
 * a number that each new guest's data gets, so only the same data counts as the same disk.
 */
static int lpns_device_give(struct lpns_tenant *tenant, struct lpns_profile_device *device)
{
	char id[UUID_STRING_LEN + 1];
	int err;

	lpns_device_take_back(tenant);
	if (!device)
		return 0;
	snprintf(id, sizeof(id), "%pUb", &device->data_id);
	err = lpns_namespace_borrow(tenant, &device->backing, device->bytes, id);
	if (err)
		return err;
	lpns_device_set_user(device, tenant);
	tenant->instance.device = device;
	return 0;
}

static int lpns_device_attach(struct lpns_tenant *tenant)
{
	struct lpns_profile *profile = tenant->instance.profile;
	struct lpns_profile_device *device;

	list_for_each_entry(device, &profile->devices, node)
		if (lpns_device_is_kept(device) && !device->user &&
		    uuid_equal(&device->controller, &tenant->instance.uuid))
			return lpns_device_give(tenant, device);
	return lpns_device_give(tenant, lpns_device_find_empty(profile));
}

/* Start to wipe @device. If its superblock cannot be written, the data stays its owner's. */
static int lpns_device_give_up(struct lpns_profile_device *device)
{
	int err = lpns_profile_device_take_over(device, &(struct lpns_takeover){ .force = true });

	lpns_wiper_wake(device->profile->profiles);
	return err;
}

static int lpns_device_keep(struct lpns_profile_device *device, enum lpns_disk_state state,
			    const uuid_t *controller, const uuid_t *owner)
{
	int err = lpns_profile_device_store(device, state, controller, owner);

	if (err)
		return err;
	spin_lock(&device->profile->profiles->lock);
	WRITE_ONCE(device->contents, LPNS_CONTENTS_KEPT);
	device->controller = *controller;
	device->owner = *owner;
	spin_unlock(&device->profile->profiles->lock);
	return 0;
}

/* Whether the data on @device is what the guest @owner is to find on the controller @tenant. */
static bool lpns_device_is_for(const struct lpns_profile_device *device,
			       const struct lpns_tenant *tenant, const uuid_t *owner)
{
	enum lpns_wipe wipe = tenant->instance.profile->wipe;

	if (!lpns_device_is_kept(device) || wipe == LPNS_WIPE_CLOSE)
		return false;
	return wipe == LPNS_WIPE_OWNER ? uuid_equal(&device->owner, owner) :
					 uuid_equal(&device->controller, &tenant->instance.uuid);
}

/* Returns the disk that is kept for @owner and that @tenant can have, or NULL. */
static struct lpns_profile_device *lpns_device_find_kept(struct lpns_tenant *tenant,
							 const uuid_t *owner)
{
	struct lpns_profile_device *device, *found = NULL;

	if (lpns_device_is_for(tenant->instance.device, tenant, owner))
		return tenant->instance.device;
	if (tenant->instance.in_place)
		return NULL;
	list_for_each_entry(device, &tenant->instance.profile->devices, node)
		if (lpns_device_is_for(device, tenant, owner) &&
		    lpns_instance_can_spare(device->user, owner) &&
		    (!found || uuid_equal(&device->controller, &tenant->instance.uuid)))
			found = device;
	return found;
}

/* The controller that had @kept gets the disk of @tenant in exchange, with any data on it. */
static int lpns_device_exchange(struct lpns_tenant *tenant, struct lpns_profile_device *kept)
{
	struct lpns_profile_device *own = tenant->instance.device;
	struct lpns_tenant *other = kept->user;
	int err = 0;

	if (lpns_device_is_kept(own))
		err = lpns_device_keep(own, LPNS_DISK_KEPT, &kept->controller, &own->owner);
	if (err)
		return err;
	lpns_device_take_back(tenant);
	return (other ? lpns_device_give(other, own) : 0) ?: lpns_device_give(tenant, kept);
}

static bool lpns_device_is_spare(const struct lpns_profile_device *device)
{
	bool spare;

	spin_lock(&device->profile->profiles->lock);
	spare = lpns_device_is_usable(device) && lpns_device_is_empty(device);
	spin_unlock(&device->profile->profiles->lock);
	return spare;
}

/* Take an empty device away from an idle controller. Returns NULL if none has one. */
static struct lpns_profile_device *lpns_device_take_from_idle(struct lpns_profile *profile)
{
	struct lpns_tenant *other;

	list_for_each_entry(other, &profile->tenants, instance.node)
		if (lpns_instance_is_idle(other) && other->instance.device &&
		    lpns_device_is_spare(other->instance.device)) {
			struct lpns_profile_device *device = other->instance.device;

			lpns_device_take_back(other);
			return device;
		}
	return NULL;
}

static int lpns_device_displace(struct lpns_profile_device *device)
{
	uuid_t nobody;

	memset(&nobody, LPNS_DISPLACED, sizeof(nobody));
	return lpns_device_keep(device, LPNS_DISK_KEPT, &nobody, &device->owner);
}

/* Returns a displaced disk that no controller has, or NULL. That is @latest only if it must be. */
static struct lpns_profile_device *lpns_device_find_displaced(struct lpns_profile *profile,
							      struct lpns_profile_device *latest)
{
	struct lpns_profile_device *device, *found = latest;

	spin_lock(&profile->profiles->lock);
	list_for_each_entry(device, &profile->devices, node)
		if (device != latest && !device->user && lpns_device_is_kept(device) &&
		    lpns_device_is_usable(device) &&
		    !memchr_inv(&device->controller, LPNS_DISPLACED, sizeof(device->controller)))
			found = device;
	spin_unlock(&profile->profiles->lock);
	return found;
}

/* Give @tenant a disk of zeroes. An owner's data is given up only if no disk is empty. */
static int lpns_device_renew(struct lpns_tenant *tenant)
{
	struct lpns_profile_device *device = tenant->instance.device, *displaced = NULL;
	struct lpns_profile *profile = tenant->instance.profile;
	int err = 0;

	if (profile->wipe != LPNS_WIPE_CLOSE && READ_ONCE(profile->missing_devices))
		return lpns_refuse(-ENXIO, "%s: profile %s lacks a device, which may have this guest's data; bring it back, or run \"lpnsctl profile set %s missing_devices=0\" to do without",
				   lpns_who(tenant->dev), lpns_profile_name(profile),
				   lpns_profile_name(profile));
	if (lpns_device_is_kept(device) && profile->wipe == LPNS_WIPE_OWNER) {
		swap(device, displaced);
		err = lpns_device_displace(displaced);
	} else if (lpns_device_is_kept(device)) {
		err = lpns_device_give_up(device);
	}
	if (err)
		return err;
	lpns_device_take_back(tenant);
	/* One that could not be wiped is tried again, and one that is foreign is named as such. */
	device = lpns_device_find_empty(profile) ?: device ?: lpns_device_take_from_idle(profile) ?:
		 (tenant->instance.in_place ? displaced :
					      lpns_device_find_displaced(profile, displaced));
	if (!device)
		return lpns_instance_refuse_no_disk(tenant);
	err = lpns_device_is_kept(device) ? lpns_device_give_up(device) : 0;
	if (err)
		return err;
	uuid_gen(&device->data_id);
	err = lpns_device_give(tenant, device);
	if (err)
		return err;
	mutex_unlock(&profile->profiles->disk_lock);
	err = lpns_wait_until_wiped(device, lpns_who(tenant->dev));
	mutex_lock(&profile->profiles->disk_lock);
	return err;
}

/* @owner has no disk that @tenant can have, so each that is not open is waiting for it. */
static int lpns_device_check_unexpected(struct lpns_tenant *tenant, const uuid_t *owner)
{
	struct lpns_profile_device *device;

	list_for_each_entry(device, &tenant->instance.profile->devices, node)
		if (lpns_device_is_for(device, tenant, owner) && !device->user->instance.open)
			return lpns_instance_refuse_expected(tenant, device->user);
	return 0;
}

static int lpns_device_open(struct lpns_tenant *tenant, const uuid_t *owner)
{
	struct lpns_profile_device *kept = lpns_device_find_kept(tenant, owner);
	struct lpns_instance *instance = &tenant->instance;
	int err = 0;

	if (!kept && instance->in_place)
		err = lpns_device_renew(tenant);
	else if (!kept)
		err = lpns_device_check_unexpected(tenant, owner) ?: lpns_device_renew(tenant);
	else if (kept != instance->device)
		err = lpns_device_exchange(tenant, kept);
	return err ?: lpns_device_keep(instance->device, LPNS_DISK_IN_USE, &instance->uuid, owner);
}

static void lpns_device_close(struct lpns_tenant *tenant)
{
	struct lpns_profile_device *device = tenant->instance.device;

	if (tenant->instance.profile->wipe == LPNS_WIPE_CLOSE)
		lpns_device_give_up(device);
	else
		lpns_device_keep(device, LPNS_DISK_KEPT, &device->controller, &device->owner);
}

static void lpns_device_detach(struct lpns_tenant *tenant, bool wipe)
{
	struct lpns_profile_device *device = tenant->instance.device;

	lpns_device_take_back(tenant);
	if (wipe && lpns_device_is_kept(device))
		lpns_device_give_up(device);
}

static int lpns_device_wipe_owner(struct lpns_profile *profile, const uuid_t *owner)
{
	struct lpns_profile_device *device;
	int nr = 0, err;

	list_for_each_entry(device, &profile->devices, node) {
		if (!lpns_device_is_kept(device) ||
		    !uuid_equal(profile->wipe == LPNS_WIPE_OWNER ? &device->owner :
								   &device->controller, owner))
			continue;
		err = device->user && device->user->instance.open ?
		      lpns_instance_refuse_in_use(device->user) : lpns_device_give_up(device);
		if (err)
			return err;
		nr++;
	}
	return nr;
}

const struct lpns_disk_ops lpns_device_ops = {
	.count = lpns_device_count,
	.attach = lpns_device_attach,
	.open = lpns_device_open,
	.close = lpns_device_close,
	.detach = lpns_device_detach,
	.wipe_owner = lpns_device_wipe_owner,
};
