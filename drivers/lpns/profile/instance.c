// SPDX-License-Identifier: GPL-2.0
/*
 * Gives a tenant that was made from a profile its settings and its disk, and sees to it that no
 * guest reads what another wrote, or loses what it wrote itself.
 *
 * With wipe=owner, whoever starts a guest first says which it is. That guest gets the disk that is
 * kept for it, whichever controller had that last. If there is none it gets zeroes, and displaces
 * the guest that had this controller before. That guest may be gone for good, and Nova never says
 * so. Its disk is therefore kept only until a new guest finds no empty one. No other data is ever
 * given up, so a controller can be without a disk until it is opened, and the opening can fail.
 */
#include "../core/guarantee.h"
#include "../lpns.h"
#include "private.h"

static const struct lpns_disk_ops *lpns_ops_of(const struct lpns_profile *profile)
{
	if (IS_ENABLED(CONFIG_LPNS_UPI) && profile->on_volumes)
		return &lpns_volume_ops;
	return &lpns_device_ops;
}

static bool lpns_instance_has_disk(const struct lpns_instance *instance)
{
	return instance->device || *instance->volume;
}

static unsigned int lpns_instances_without_disk(struct lpns_profile *profile)
{
	const struct lpns_tenant *tenant;
	unsigned int nr = 0;

	lockdep_assert_held(&profile->profiles->disk_lock);

	list_for_each_entry(tenant, &profile->tenants, instance.node)
		nr += !lpns_instance_has_disk(&tenant->instance);
	return nr;
}

/* Returns for how many more controllers the pool has room to keep the profile's guarantee. */
static u32 lpns_instances_guaranteed(struct lpns_profile *profile)
{
	struct lpns_profile_settings settings;
	struct lpns_targets targets;
	u32 times;

	spin_lock(&profile->profiles->lock);
	settings = profile->settings;
	spin_unlock(&profile->profiles->lock);
	targets = lpns_targets_of(&settings.numbers);
	times = lpns_guarantee_times(profile->qos, &targets);
	if (!*settings.qos_set)
		return times;
	/* The controllers share one guarantee, which the first of them brings. */
	return times || lpns_qos_set_exists(&profile->profiles->pool->qos_sets, settings.qos_set) ?
	       U32_MAX : 0;
}

/*
 * Returns how many more controllers could be made from @profile, if none is made from another. A
 * disk that is kept for a guest counts, since that guest needs a controller to come back.
 */
unsigned int lpns_available_instances(struct lpns_profile *profile)
{
	struct lpns_profiles *profiles = profile->profiles;
	unsigned int disks, kept, room;

	mutex_lock(&profiles->disk_lock);
	disks = lpns_ops_of(profile)->count(profile, &kept);
	disks -= min(disks, lpns_instances_without_disk(profile));
	spin_lock(&profiles->lock);
	room = LPNS_MAX_TENANTS - profiles->instances;
	spin_unlock(&profiles->lock);
	mutex_unlock(&profiles->disk_lock);
	return min3(disks, room, lpns_instances_guaranteed(profile));
}

static int lpns_instance_refuse_full(struct lpns_tenant *tenant, struct lpns_profile *profile)
{
	return lpns_refuse(-ENOSPC, "%s: profile %s has no instance left; remove one of its controllers, or give it more room",
			   lpns_who(tenant->dev), lpns_profile_name(profile));
}

static int take_place(struct lpns_tenant *tenant, struct lpns_profile *profile,
		      struct lpns_profile_settings *settings)
{
	struct lpns_profiles *profiles = profile->profiles;
	int err = uuid_parse(dev_name(tenant->dev), &tenant->instance.uuid);

	spin_lock(&profiles->lock);
	err = err ?: !profiles->offered ? -ENODEV :
	      profiles->instances == LPNS_MAX_TENANTS ? -ENOSPC : 0;
	if (!err) {
		profiles->instances++;
		profile->instances++;
		tenant->instance.profile = profile;
		list_add_tail(&tenant->instance.node, &profile->tenants);
		*settings = profile->settings;
	}
	spin_unlock(&profiles->lock);
	return err == -ENOSPC ? lpns_instance_refuse_full(tenant, profile) : err;
}

/*
 * A controller may be without a disk for each one that is kept or missing. The latter lets a
 * manager start all the controllers that it had, which Nova must do before it serves any guest.
 *
 * Unless its guarantee @fits, a controller is made only if it was there before: if it finds its
 * data again, or is one of those that are defined to start at boot.
 */
static int lpns_instance_take_disk(struct lpns_tenant *tenant, bool fits)
{
	struct lpns_profile *profile = tenant->instance.profile;
	unsigned int kept, kept_before;
	int err;

	lpns_ops_of(profile)->count(profile, &kept_before);
	err = lpns_ops_of(profile)->attach(tenant);
	if (err)
		return err;
	lpns_ops_of(profile)->count(profile, &kept);
	if (!fits && kept >= kept_before &&
	    READ_ONCE(profile->instances) > READ_ONCE(profile->defined_instances))
		return lpns_refuse(-ENOSPC, "%s: pool %s has no room for one more guarantee of profile %s; \"lpnsctl pool room %s\" shows what is left",
				   dev_name(tenant->dev), dev_name(&tenant->pool->dev),
				   lpns_profile_name(profile), dev_name(&tenant->pool->dev));
	if (!lpns_instance_has_disk(&tenant->instance) &&
	    lpns_instances_without_disk(profile) > kept + READ_ONCE(profile->missing_devices))
		return lpns_instance_refuse_full(tenant, profile);
	return 0;
}

static int instance_apply(struct lpns_tenant *tenant, const struct lpns_profile_settings *settings)
{
	struct lpns_pool *pool = tenant->pool;
	u64 now_ns;

	tenant->member.settings = settings->numbers;
	lpns_member_size_queues(&tenant->member, false);
	strscpy(lpns_nvme_labels(tenant->path.ctrl)->model, settings->model, LPNS_MODEL_MAX + 1);

	now_ns = lpns_throttle_begin_change(&pool->throttle);
	lpns_member_apply_targets(&tenant->member);
	lpns_member_apply_timeout(&tenant->member);
	lpns_qos_set_copy_settings(&tenant->member.qos.qos_set->arbiter_view,
				   &tenant->instance.profile->qos->arbiter_view, now_ns);
	lpns_throttle_end_change(&pool->throttle);
	return *settings->qos_set ?
	       lpns_qos_set_join(&pool->qos_sets, &tenant->member.qos, settings->qos_set) : 0;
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
	bool fits;
	int err;

	if (!profile)
		return 0;
	mutex_lock(&profile->profiles->disk_lock);
	fits = lpns_instances_guaranteed(profile);
	err = take_place(tenant, profile, &settings) ?: instance_apply(tenant, &settings) ?:
	      lpns_instance_take_disk(tenant, fits);
	mutex_unlock(&profile->profiles->disk_lock);
	return err ?: sysfs_create_link(kobj, &profile->kobj, "profile") ?:
	       sysfs_create_link(&tenant->pool->dev.kobj, kobj, dev_name(tenant->dev));
}

static void lpns_instance_expect(struct lpns_instance *instance, const uuid_t *owner)
{
	spin_lock(&instance->profile->profiles->lock);
	instance->next_owner = *owner;
	spin_unlock(&instance->profile->profiles->lock);
}

/* Say which guest opens the controller next, or with a null @owner that nobody knows. */
int lpns_instance_set_owner(struct lpns_tenant *tenant, const uuid_t *owner)
{
	struct lpns_instance *instance = &tenant->instance;
	int err = 0;

	if (!instance->profile)
		return uuid_is_null(owner) ? 0 :
		       lpns_refuse(-EPERM, "%s: only a profile's controller has an owner",
				   lpns_who(tenant->dev));
	mutex_lock(&instance->profile->profiles->disk_lock);
	if (instance->open && !uuid_is_null(owner))
		err = lpns_refuse(-EBUSY, "%s: owner cannot change while a guest has the controller; stop the guest first",
				  lpns_who(tenant->dev));
	else
		lpns_instance_expect(instance, owner);
	mutex_unlock(&instance->profile->profiles->disk_lock);
	return err;
}

uuid_t lpns_instance_next_owner(struct lpns_tenant *tenant)
{
	struct lpns_instance *instance = &tenant->instance;
	uuid_t owner;

	if (!instance->profile)
		return uuid_null;
	spin_lock(&instance->profile->profiles->lock);
	owner = instance->next_owner;
	spin_unlock(&instance->profile->profiles->lock);
	return owner;
}

static int lpns_instance_open_for(struct lpns_tenant *tenant, const uuid_t *owner)
{
	struct lpns_instance *instance = &tenant->instance;
	struct lpns_profile *profile = instance->profile;
	bool offered;

	spin_lock(&profile->profiles->lock);
	offered = profile->profiles->offered;
	spin_unlock(&profile->profiles->lock);
	if (!offered)
		return lpns_refuse(-ENODEV, "%s: its SSD has gone; once that is back, run \"lpnsctl reconnect\"",
				   lpns_who(tenant->dev));
	if (profile->wipe == LPNS_WIPE_OWNER && uuid_is_null(owner))
		return lpns_refuse(-EACCES, "%s: nothing says which guest this is, so it gets no disk; write the guest's UUID to owner before each start, as lpns's hook for libvirt and \"lpnsctl controller qemu --owner\" do",
				   lpns_who(tenant->dev));
	/* The SMART log would tell of the last guest's doings. */
	if (profile->wipe == LPNS_WIPE_CLOSE || !uuid_equal(owner, &instance->last_owner)) {
		mutex_lock(tenant->path.lock);
		lpns_nvme_forget_health(tenant->path.ctrl);
		mutex_unlock(tenant->path.lock);
	}
	instance->last_owner = *owner;
	return lpns_ops_of(profile)->open(tenant, owner);
}

/*
 * A restore is opening the controller for @guest, or else a user for the owner that is pending.
 * Returns 0 once it may have the disk. A guest may have several disks, so a restore never fetches
 * one from elsewhere: it gets the one that the controller has if that is @guest's, or else zeroes.
 */
int lpns_instance_open(struct lpns_tenant *tenant, const uuid_t *guest)
{
	struct lpns_instance *instance = &tenant->instance;
	struct lpns_profile *profile = instance->profile;
	uuid_t owner;
	int err;

	if (!profile)
		return 0;
	mutex_lock(&profile->profiles->disk_lock);
	owner = profile->wipe == LPNS_WIPE_OWNER ? *(guest ?: &instance->next_owner) : uuid_null;
	if (!guest)
		lpns_instance_expect(instance, &uuid_null);
	instance->open = true;
	instance->in_place = guest && profile->wipe == LPNS_WIPE_OWNER;
	err = lpns_instance_open_for(tenant, &owner);
	instance->open = !err;
	mutex_unlock(&profile->profiles->disk_lock);
	return err;
}

/*
 * Returns whether the controller's disk has a guest's data, and not zeroes or what is being wiped.
 * @owner becomes that guest if the profile has wipe=owner, and is otherwise null.
 */
bool lpns_instance_find_owner(struct lpns_tenant *tenant, uuid_t *owner)
{
	struct lpns_instance *instance = &tenant->instance;
	struct lpns_profile *profile = instance->profile;
	struct lpns_ownership ownership;
	bool kept;

	*owner = uuid_null;
	if (!profile)
		return true;
	mutex_lock(&profile->profiles->disk_lock);
	kept = instance->device ? READ_ONCE(instance->device->contents) == LPNS_CONTENTS_KEPT :
				  *instance->volume;
	if (kept && profile->wipe == LPNS_WIPE_OWNER) {
		if (instance->device)
			*owner = instance->device->owner;
		else if (lpns_ownership_parse(instance->volume, &ownership))
			import_uuid(owner, ownership.owner);
		kept = !uuid_is_null(owner);
	}
	mutex_unlock(&profile->profiles->disk_lock);
	return kept;
}

void lpns_instance_close(struct lpns_tenant *tenant)
{
	struct lpns_profile *profile = tenant->instance.profile;

	if (!profile)
		return;
	mutex_lock(&profile->profiles->disk_lock);
	lpns_ops_of(profile)->close(tenant);
	tenant->instance.open = false;
	mutex_unlock(&profile->profiles->disk_lock);
}

/*
 * Give up the data that @profile keeps for the guest, or with wipe=remove the controller, @owner.
 */
int lpns_instances_wipe_owner(struct lpns_profile *profile, const uuid_t *owner)
{
	int nr;

	mutex_lock(&profile->profiles->disk_lock);
	nr = lpns_ops_of(profile)->wipe_owner(profile, owner);
	mutex_unlock(&profile->profiles->disk_lock);
	if (!nr)
		return lpns_refuse(-ENOENT, "%s: no disk is kept for %pUb",
				   lpns_profile_name(profile), owner);
	return min(nr, 0);
}

/*
 * The PCI function is being removed, and the mdev core would wait until no guest has one of its
 * controllers. So each that is open becomes a child of the pool. The core still takes it out of its
 * type's folder "devices" in the end, so that has to stay in memory.
 *
 * The profiles are no longer offered, which keeps the other controllers from being opened. The
 * caller keeps the mdev core from removing any.
 */
void lpns_instances_rescue(struct lpns_profile *profile)
{
	struct lpns_tenant *tenant;

	mutex_lock(&profile->profiles->disk_lock);
	list_for_each_entry(tenant, &profile->tenants, instance.node) {
		if (!tenant->instance.open)
			continue;
		sysfs_remove_link(&tenant->pool->dev.kobj, dev_name(tenant->dev));
		tenant->instance.rescued = !device_move(tenant->dev, &tenant->pool->dev,
							DPM_ORDER_DEV_AFTER_PARENT);
		if (tenant->instance.rescued)
			kobject_get(profile->type.devices_kobj);
	}
	mutex_unlock(&profile->profiles->disk_lock);
}

/*
 * With wipe=remove, only the operator's removal of the controller gives the data up. Unloading lpns
 * or losing the SSD does not, and nor does a creation that has failed.
 */
void lpns_instance_destroy(struct lpns_tenant *tenant)
{
	struct lpns_instance *instance = &tenant->instance;
	struct lpns_profile *profile = instance->profile;
	struct lpns_profiles *profiles;
	bool removed;

	if (!profile)
		return;
	profiles = profile->profiles;
	sysfs_remove_link(&tenant->dev->kobj, "profile");
	mutex_lock(&profiles->disk_lock);
	if (instance->rescued)
		kobject_put(profile->type.devices_kobj);
	else
		sysfs_remove_link(&tenant->pool->dev.kobj, dev_name(tenant->dev));
	spin_lock(&profiles->lock);
	removed = instance->complete && profiles->offered;
	spin_unlock(&profiles->lock);
	lpns_ops_of(profile)->detach(tenant, removed && profile->wipe == LPNS_WIPE_REMOVE);
	list_del(&instance->node);
	mutex_unlock(&profiles->disk_lock);

	spin_lock(&profiles->lock);
	profile->instances--;
	profiles->instances--;
	spin_unlock(&profiles->lock);
}
