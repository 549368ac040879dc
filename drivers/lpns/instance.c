// SPDX-License-Identifier: GPL-2.0
/*
 * Gives a tenant that was made from a profile its settings and its disk, and sees to it that no
 * user reads what another wrote.
 *
 * A block device is zeroed by wiper.c. A volume is removed and added again, which takes no time
 * since a new volume maps nothing. A volume is named after its controller's UUID, so one that a
 * crash has left behind can only ever go back to the same controller, and does so only with
 * wipe=remove.
 */
#include "instance.h"
#include "lpns.h"
#include "namespace.h"
#include "placement.h"
#include "tenant.h"
#include "vfio/device.h"
#include "wiper.h"

/* A UUID in hexadecimal would leave no room for the prefix, so each character holds five bits. */
static void name_volume(const struct lpns_tenant *tenant, char name[LPNS_NAME_MAX + 1])
{
	const u8 *uuid = to_mdev_device(tenant->dev)->uuid.b;
	unsigned int i, bit;

	name += sprintf(name, "%s", tenant->instance.profile->wipe == LPNS_WIPE_CLOSE ?
				    LPNS_WIPED_VOLUME_PREFIX : LPNS_KEPT_VOLUME_PREFIX);
	for (i = 0; i < LPNS_UUID_DIGITS; i++) {
		u8 digit = 0;

		for (bit = 5 * i; bit < min(5 * i + 5, 8U * UUID_SIZE); bit++)
			digit = digit << 1 | (uuid[bit / 8] >> (7 - bit % 8) & 1);
		name[i] = LPNS_BASE32[digit];
	}
	name[i] = '\0';
}

/* Give the tenant a volume as its first namespace, in place of the one that it has. */
static int renew_volume(struct lpns_tenant *tenant)
{
	const struct lpns_profile *profile = tenant->instance.profile;
	char path[sizeof(LPNS_VOLUME_PREFIX) + LPNS_NAME_MAX] = LPNS_VOLUME_PREFIX;
	char *name = path + strlen(LPNS_VOLUME_PREFIX);

	name_volume(tenant, name);
	mutex_lock(&tenant->lock);
	if (tenant->namespaces[0])
		lpns_namespace_remove(tenant, 1);
	mutex_unlock(&tenant->lock);
	return lpns_placement_provide(tenant->pool->upi, name, profile->bytes,
				      profile->wipe == LPNS_WIPE_REMOVE) ?:
	       lpns_namespace_add(tenant, path, &(struct lpns_namespace_options){ .nsid = 1 });
}

/* Returns a free device, as well wiped as there is one, or NULL. Needs the profiles' lock. */
static struct lpns_profile_device *free_device(struct lpns_profile *profile, unsigned int *nr)
{
	struct lpns_profile_device *device, *best = NULL;

	*nr = 0;
	list_for_each_entry(device, &profile->devices, node) {
		if (device->assigned || device->error ||
		    !disk_live(device->backing.handle.bdev->bd_disk) ||
		    bdev_nr_bytes(device->backing.handle.bdev) < profile->bytes)
			continue;
		++*nr;
		if (!best || device->unwiped_bytes < best->unwiped_bytes)
			best = device;
	}
	return best;
}

/* Returns how many more controllers could be made from @profile, if none is made from another. */
unsigned int lpns_available_instances(struct lpns_profile *profile)
{
	struct lpns_profiles *profiles = profile->profiles;
	unsigned int disks = 0, room;

	if (profile->on_volumes && disk_live(profiles->home.ssd->bd_disk))
		disks = lpns_placement_room(profiles->home.pool->upi, profile->bytes);
	spin_lock(&profiles->lock);
	if (!profile->on_volumes)
		free_device(profile, &disks);
	room = LPNS_MAX_TENANTS - profiles->instances;
	spin_unlock(&profiles->lock);
	return min(disks, room);
}

static int take_place(struct lpns_tenant *tenant, struct lpns_profile *profile,
		      struct lpns_profile_settings *settings)
{
	struct lpns_profiles *profiles = profile->profiles;
	struct lpns_profile_device *device;
	unsigned int nr;
	int err = 0;

	spin_lock(&profiles->lock);
	device = free_device(profile, &nr);
	if (!profiles->offered) {
		err = -ENODEV;
	} else if (profiles->instances == LPNS_MAX_TENANTS || !(device || profile->on_volumes)) {
		err = -ENOSPC;
	} else {
		profiles->instances++;
		profile->instances++;
		if (device)
			device->assigned = true;
		tenant->instance = (struct lpns_instance){ profile, device };
		*settings = profile->settings;
	}
	spin_unlock(&profiles->lock);
	if (err == -ENOSPC)
		return lpns_refuse(err, "%s: profile %s has no instance left; remove one of its controllers, or give it another device",
				   dev_name(tenant->dev), lpns_profile_name(profile));
	return err;
}

static int apply(struct lpns_tenant *tenant, const struct lpns_profile_settings *settings)
{
	struct lpns_pool *pool = tenant->pool;
	struct lpns_targets targets = {
		.mean_ns = (u64)settings->latency_target_us * NSEC_PER_USEC,
		.tail_ns = (u64)settings->latency_tail_us * NSEC_PER_USEC,
		.percentile = settings->latency_tail_percentile,
	};
	u64 now_ns;

	tenant->queues = settings->queues;
	lpns_qos_set_size_queues(&pool->qos_sets, &tenant->qos, tenant->queues, false);
	tenant->vfio->migration.with_disks = settings->migrate_disks;
	strscpy(lpns_nvme_labels(tenant->path.ctrl)->model, settings->model, LPNS_MODEL_MAX + 1);

	now_ns = lpns_throttle_begin_change(&pool->throttle);
	lpns_throttle_set_targets(&tenant->path.throttle_view, &targets);
	lpns_qos_set_copy_settings(&tenant->qos.qos_set->arbiter_view,
				   &tenant->instance.profile->qos->arbiter_view, now_ns);
	lpns_throttle_end_change(&pool->throttle);
	return *settings->qos_set ?
	       lpns_qos_set_join(&pool->qos_sets, &tenant->qos, settings->qos_set) : 0;
}

/*
 * Make the new @tenant, which no user can open yet, an instance of @profile. Even after a failure,
 * lpns_instance_destroy() must be called. The device is a child of the PCI function, so the pool's
 * folder gets a link to it, in the place where the pool's other controllers are.
 */
int lpns_instance_create(struct lpns_tenant *tenant, struct lpns_profile *profile)
{
	struct kobject *kobj = &tenant->dev->kobj;
	struct lpns_profile_settings settings;

	if (!profile)
		return 0;
	return take_place(tenant, profile, &settings) ?: apply(tenant, &settings) ?:
	       (profile->on_volumes ? renew_volume(tenant) :
		lpns_namespace_borrow(tenant, &tenant->instance.device->backing, profile->bytes)) ?:
	       sysfs_create_link(kobj, &profile->kobj, "profile") ?:
	       sysfs_create_link(&tenant->pool->dev.kobj, kobj, dev_name(tenant->dev));
}

/* A user is opening the controller. Returns 0 once it may have the disk. */
int lpns_instance_open(struct lpns_tenant *tenant)
{
	struct lpns_instance *instance = &tenant->instance;
	int err;

	if (!instance->profile || (instance->used && instance->profile->wipe == LPNS_WIPE_REMOVE))
		return 0;
	if (instance->device)
		err = lpns_wait_until_wiped(instance->profile, instance->device,
					    dev_name(tenant->dev));
	else
		err = instance->used ? renew_volume(tenant) : 0;
	if (!err)
		instance->used = true;
	return err;
}

/* The user has closed the controller. If a volume cannot be renewed now, the next open tries. */
void lpns_instance_close(struct lpns_tenant *tenant)
{
	struct lpns_instance *instance = &tenant->instance;

	if (!instance->profile || instance->profile->wipe != LPNS_WIPE_CLOSE)
		return;
	mutex_lock(tenant->path.lock);
	lpns_nvme_forget_health(tenant->path.ctrl);
	mutex_unlock(tenant->path.lock);
	if (instance->device)
		lpns_wipe(instance->profile, instance->device);
	instance->used = !instance->device && renew_volume(tenant);
}

/* The tenant's namespaces have been removed. */
void lpns_instance_destroy(struct lpns_tenant *tenant)
{
	struct lpns_instance *instance = &tenant->instance;
	struct lpns_profile *profile = instance->profile;
	char name[LPNS_NAME_MAX + 1];

	if (!profile)
		return;
	sysfs_remove_link(&tenant->pool->dev.kobj, dev_name(tenant->dev));
	sysfs_remove_link(&tenant->dev->kobj, "profile");
	if (instance->device && instance->used)
		lpns_wipe(profile, instance->device);
	/* A creation that has failed must not take a volume with it that a crash had spared. */
	if (!instance->device && (instance->complete || profile->wipe == LPNS_WIPE_CLOSE)) {
		name_volume(tenant, name);
		lpns_placement_take_back(tenant->pool->upi, name);
	}

	spin_lock(&profile->profiles->lock);
	if (instance->device)
		instance->device->assigned = false;
	profile->instances--;
	profile->profiles->instances--;
	spin_unlock(&profile->profiles->lock);
}
