// SPDX-License-Identifier: GPL-2.0
/*
 * Gives a profile's controllers their disks, if those are UPI volumes. A volume is wiped by making
 * it anew, which takes no time since a new volume maps nothing. Its name says whose it is; see
 * <lpns/profile_format.h>.
 *
 * With wipe=owner, a controller that has had no guest yet holds an empty volume that is named as
 * for wipe=close. That only reserves the space.
 */
#include <linux/siphash.h>

#include "private.h"

#define NAME_BYTES	(LPNS_NAME_MAX + 1)

/**
 * struct lpns_owned_volume - a volume of a profile with wipe=owner
 * @next_id: the ID of the volume at which a search goes on
 * @name: the volume's name
 * @ownership: what that says
 * @user: the profile's controller that has the volume, or NULL
 */
struct lpns_owned_volume {
	u32 next_id;
	char name[NAME_BYTES];
	struct lpns_ownership ownership;
	struct lpns_tenant *user;
};

static struct lpns_placement *lpns_upi_of(const struct lpns_profile *profile)
{
	return profile->profiles->pool->upi;
}

static void lpns_name_after_controller(char *name, const char *prefix, const uuid_t *controller)
{
	char text[UUID_STRING_LEN + 1];
	guid_t guid;

	/* These names have the UUID's bytes in the order of the mdev core. */
	snprintf(text, sizeof(text), "%pUb", controller);
	if (!guid_parse(text, &guid))
		lpns_write_digits(name + sprintf(name, "%s", prefix), LPNS_UUID_DIGITS, 5, guid.b,
				  sizeof(guid.b));
}

static void lpns_name_after_owner(char *name, const struct lpns_ownership *ownership)
{
	lpns_write_digits(name + sprintf(name, LPNS_OWNED_VOLUME_PREFIX), LPNS_OWNERSHIP_DIGITS, 6,
			  (const u8 *)ownership, sizeof(*ownership));
}

/* The key is no secret, and must never change. */
static struct lpns_ownership lpns_ownership_on(const struct lpns_tenant *tenant,
					       const uuid_t *owner)
{
	static const siphash_key_t key;
	__le64 hash = cpu_to_le64(siphash(dev_name(tenant->dev), UUID_STRING_LEN, &key));
	struct lpns_ownership ownership;

	export_uuid(ownership.owner, owner);
	memcpy(ownership.controller, &hash, sizeof(ownership.controller));
	lpns_ownership_set_profile(&ownership, lpns_profile_name(tenant->instance.profile));
	return ownership;
}

static struct lpns_tenant *lpns_volume_user(struct lpns_profile *profile, const char *name)
{
	struct lpns_tenant *tenant;

	list_for_each_entry(tenant, &profile->tenants, instance.node)
		if (!strcmp(tenant->instance.volume, name))
			return tenant;
	return NULL;
}

/* Step @volume, which starts zeroed, to the next of @profile's. Returns false after the last. */
static bool lpns_next_owned(struct lpns_profile *profile, struct lpns_owned_volume *volume)
{
	struct lpns_ownership ours;

	lpns_ownership_set_profile(&ours, lpns_profile_name(profile));
	while (profile->wipe == LPNS_WIPE_OWNER &&
	       lpns_placement_next(lpns_upi_of(profile), &volume->next_id, volume->name)) {
		if (!lpns_ownership_parse(volume->name, &volume->ownership) ||
		    memcmp(volume->ownership.profile, ours.profile, sizeof(ours.profile)))
			continue;
		volume->user = lpns_volume_user(profile, volume->name);
		return true;
	}
	return false;
}

static bool lpns_same_controller(const struct lpns_ownership *a, const struct lpns_ownership *b)
{
	return !memcmp(a->controller, b->controller, sizeof(a->controller));
}

static bool lpns_is_owned_by(const struct lpns_ownership *ownership, const uuid_t *owner)
{
	return !memcmp(ownership->owner, owner->b, sizeof(ownership->owner));
}

static unsigned int lpns_volume_count(struct lpns_profile *profile, unsigned int *kept)
{
	struct lpns_owned_volume volume = {};

	*kept = 0;
	if (!disk_live(profile->profiles->pool->ssd.bdev->bd_disk))
		return 0;
	while (lpns_next_owned(profile, &volume))
		*kept += !volume.user;
	return *kept + lpns_placement_room(lpns_upi_of(profile), profile->bytes);
}

static void lpns_volume_detach(struct lpns_tenant *tenant, bool wipe)
{
	char *name = tenant->instance.volume;

	lpns_instance_drop_namespace(tenant);
	if (*name && (wipe || lpns_volume_is_a(LPNS_WIPED_VOLUME_PREFIX, name)))
		lpns_placement_take_back(tenant->pool->upi, name);
	*name = '\0';
}

/* Give @tenant, which has no namespace, the volume @name. */
static int lpns_volume_give(struct lpns_tenant *tenant, const char *name)
{
	char path[sizeof(LPNS_VOLUME_PREFIX) + LPNS_NAME_MAX];
	int err;

	snprintf(path, sizeof(path), LPNS_VOLUME_PREFIX "%s", name);
	err = lpns_namespace_add(tenant, path, &(struct lpns_namespace_options){ .nsid = 1 });
	strscpy(tenant->instance.volume, err ? "" : name, NAME_BYTES);
	return err;
}

/* Give @tenant the empty volume @name in place of the one that it has, which is removed. */
static int lpns_volume_renew(struct lpns_tenant *tenant, const char *name)
{
	struct lpns_instance *instance = &tenant->instance;
	int err;

	lpns_instance_drop_namespace(tenant);
	err = lpns_placement_replace(tenant->pool->upi, *instance->volume ? instance->volume : name,
				     name, instance->profile->bytes);
	*instance->volume = '\0';
	if (err)
		return err;
	err = lpns_volume_give(tenant, name);
	if (err)
		lpns_placement_take_back(tenant->pool->upi, name);
	return err;
}

static int lpns_volume_attach(struct lpns_tenant *tenant)
{
	struct lpns_ownership ours = lpns_ownership_on(tenant, &uuid_null);
	struct lpns_profile *profile = tenant->instance.profile;
	struct lpns_placement *upi = tenant->pool->upi;
	struct lpns_owned_volume volume = {};
	char name[NAME_BYTES];

	while (lpns_next_owned(profile, &volume))
		if (!volume.user && lpns_same_controller(&volume.ownership, &ours))
			return lpns_volume_give(tenant, volume.name);
	lpns_name_after_controller(name, profile->wipe == LPNS_WIPE_REMOVE ?
					 LPNS_KEPT_VOLUME_PREFIX : LPNS_WIPED_VOLUME_PREFIX,
				   &tenant->instance.uuid);
	if (profile->wipe == LPNS_WIPE_REMOVE && lpns_placement_has(upi, name))
		return lpns_volume_give(tenant, name);
	if (profile->wipe == LPNS_WIPE_OWNER && !lpns_placement_room(upi, profile->bytes))
		return 0;
	return lpns_volume_renew(tenant, name);
}

/* Let the volume @name, whose name says @ownership, say that @controller's hash had it last. */
static int lpns_volume_reassign(struct lpns_placement *upi, const char *name,
				struct lpns_ownership ownership, const u8 *controller,
				char *new_name)
{
	memcpy(ownership.controller, controller, sizeof(ownership.controller));
	lpns_name_after_owner(new_name, &ownership);
	return lpns_placement_rename(upi, name, new_name);
}

/* The controller that had @kept gets the volume of @tenant in exchange, if that has an owner. */
static int lpns_volume_exchange(struct lpns_tenant *tenant, const struct lpns_owned_volume *kept,
				const struct lpns_ownership *ours)
{
	char own[NAME_BYTES], renamed[NAME_BYTES];
	struct lpns_placement *upi = tenant->pool->upi;
	struct lpns_ownership theirs;
	int err;

	strscpy(own, tenant->instance.volume, sizeof(own));
	lpns_volume_detach(tenant, false);
	if (kept->user)
		lpns_volume_detach(kept->user, false);
	err = lpns_volume_reassign(upi, kept->name, kept->ownership, ours->controller, renamed) ?:
	      lpns_volume_give(tenant, renamed);
	/* Should either of these fail, the other controller finds a disk when it is opened. */
	if (!err && lpns_ownership_parse(own, &theirs))
		lpns_volume_reassign(upi, own, theirs, kept->ownership.controller, renamed);
	if (kept->user)
		lpns_volume_attach(kept->user);
	return err;
}

static bool lpns_is_displaced(const struct lpns_ownership *ownership)
{
	return !memchr_inv(ownership->controller, LPNS_DISPLACED,
			   sizeof(ownership->controller) - 1);
}

/* Take the volume of @tenant away, and keep it for the owner that @ownership names. */
static int lpns_volume_displace(struct lpns_tenant *tenant, struct lpns_ownership ownership)
{
	u8 *number = &ownership.controller[sizeof(ownership.controller) - 1];
	char name[NAME_BYTES], renamed[NAME_BYTES];

	strscpy(name, tenant->instance.volume, sizeof(name));
	lpns_volume_detach(tenant, false);
	memset(ownership.controller, LPNS_DISPLACED, sizeof(ownership.controller));
	/* One owner may have several, whose names must differ. */
	do {
		lpns_name_after_owner(renamed, &ownership);
	} while (lpns_placement_has(tenant->pool->upi, renamed) && (*number)--);
	return lpns_placement_rename(tenant->pool->upi, name, renamed);
}

/*
 * Returns whether a volume for @tenant fits, if need be in place of an idle controller's empty one,
 * or failing that of a displaced one. A restore takes no displaced one.
 */
static bool lpns_volume_make_room(struct lpns_tenant *tenant)
{
	struct lpns_profile *profile = tenant->instance.profile;
	struct lpns_placement *upi = lpns_upi_of(profile);
	struct lpns_owned_volume volume = {};
	struct lpns_tenant *other;

	list_for_each_entry(other, &profile->tenants, instance.node)
		if (lpns_instance_is_idle(other) &&
		    lpns_volume_is_a(LPNS_WIPED_VOLUME_PREFIX, other->instance.volume) &&
		    !lpns_placement_room(upi, profile->bytes))
			lpns_volume_detach(other, true);
	while (!tenant->instance.in_place && !lpns_placement_room(upi, profile->bytes) &&
	       lpns_next_owned(profile, &volume))
		if (!volume.user && lpns_is_displaced(&volume.ownership))
			lpns_placement_take_back(upi, volume.name);
	return lpns_placement_room(upi, profile->bytes);
}

static int lpns_volume_open_for(struct lpns_tenant *tenant, const uuid_t *owner)
{
	struct lpns_ownership ours = lpns_ownership_on(tenant, owner);
	struct lpns_profile *profile = tenant->instance.profile;
	struct lpns_owned_volume volume = {}, kept = {};
	struct lpns_tenant *expecting = NULL;
	struct lpns_ownership last;
	char name[NAME_BYTES];
	int err = 0;

	while (lpns_next_owned(profile, &volume)) {
		if (!lpns_is_owned_by(&volume.ownership, owner))
			continue;
		if (volume.user == tenant)
			return 0;
		if (tenant->instance.in_place && !lpns_same_controller(&volume.ownership, &ours))
			continue;
		if (lpns_instance_can_spare(volume.user, owner) &&
		    (!*kept.name || lpns_same_controller(&volume.ownership, &ours)))
			kept = volume;
		if (volume.user && !volume.user->instance.open)
			expecting = volume.user;
	}
	if (*kept.name)
		return lpns_volume_exchange(tenant, &kept, &ours);
	if (expecting)
		return lpns_instance_refuse_expected(tenant, expecting);
	if (!*tenant->instance.volume && !lpns_volume_make_room(tenant))
		return lpns_instance_refuse_no_disk(tenant);
	if (lpns_ownership_parse(tenant->instance.volume, &last) && lpns_volume_make_room(tenant))
		err = lpns_volume_displace(tenant, last);
	lpns_name_after_owner(name, &ours);
	return err ?: lpns_volume_renew(tenant, name);
}

static int lpns_volume_open(struct lpns_tenant *tenant, const uuid_t *owner)
{
	if (tenant->instance.profile->wipe == LPNS_WIPE_OWNER)
		return lpns_volume_open_for(tenant, owner);
	return *tenant->instance.volume ? 0 : lpns_volume_attach(tenant);
}

/* If a volume cannot be renewed now, the controller is left without one until it is opened. */
static void lpns_volume_close(struct lpns_tenant *tenant)
{
	if (tenant->instance.profile->wipe == LPNS_WIPE_CLOSE)
		lpns_volume_attach(tenant);
}

/* Returns 1, or an errno. */
static int lpns_volume_wipe(struct lpns_profile *profile, const char *name)
{
	struct lpns_tenant *user = lpns_volume_user(profile, name);
	int err;

	if (user && user->instance.open)
		return lpns_instance_refuse_in_use(user);
	if (user)
		lpns_volume_detach(user, false);
	err = lpns_placement_take_back(lpns_upi_of(profile), name);
	if (user)
		lpns_volume_attach(user);
	return err ?: 1;
}

static int lpns_volume_wipe_owner(struct lpns_profile *profile, const uuid_t *owner)
{
	struct lpns_owned_volume volume = {};
	int nr = 0;

	if (profile->wipe == LPNS_WIPE_REMOVE) {
		lpns_name_after_controller(volume.name, LPNS_KEPT_VOLUME_PREFIX, owner);
		return lpns_placement_has(lpns_upi_of(profile), volume.name) ?
		       lpns_volume_wipe(profile, volume.name) : 0;
	}
	while (lpns_next_owned(profile, &volume)) {
		int ret = lpns_is_owned_by(&volume.ownership, owner) ?
			  lpns_volume_wipe(profile, volume.name) : 0;

		if (ret < 0)
			return ret;
		nr += ret;
	}
	return nr;
}

const struct lpns_disk_ops lpns_volume_ops = {
	.count = lpns_volume_count,
	.attach = lpns_volume_attach,
	.open = lpns_volume_open,
	.close = lpns_volume_close,
	.detach = lpns_volume_detach,
	.wipe_owner = lpns_volume_wipe_owner,
};
