// SPDX-License-Identifier: GPL-2.0
/* The "remove" command, for every kind of object. */
#include <unistd.h>

#include "command.h"

#define POLL_US		100000
/* A guest that was still booting has missed the request, so it is repeated. */
#define POLLS_A_REQUEST	100

/* A shared QoS set disappears once each of its tenants is back in its private one. */
static bool dissolve(const struct object *qos_set)
{
	const struct object *tenant = members_of(qos_set);

	if (!tenant || !shares_qos_set(tenant))
		return failure("%s is not a shared QoS set, so it cannot be removed; set its rates to 0 instead",
			       qos_set->name);
	for (; tenant; tenant = tenant->next)
		if (!put(tenant, "qos_set", ""))
			return false;
	return true;
}

/*
 * The kernel's own removal waits for the user too, but cannot be given up once it has begun. So
 * this asks for the controller and waits here, where a signal leaves everything as it was.
 */
static bool await_release(const struct object *controller)
{
	if (user_of(controller))
		warnx("%s has controller %s; asking it to unplug the device, and waiting. If its guest will not let go, or the device was not attached with \"lpnsctl controller qemu --hotplug\", stop the guest. Ctrl-C keeps the controller",
		      process_name(user_of(controller)), shown_name(controller));
	for (unsigned int polls = 0; user_of(controller); polls++) {
		if (!(polls % POLLS_A_REQUEST) && !put(controller, "request_release", "1"))
			return false;
		usleep(POLL_US);
	}
	return true;
}

static bool remove_namespace(const struct object *ns, bool force)
{
	const struct object controller = { .path = text("%s/../..", ns->path) };
	const char *id;

	if (user_of(&controller) && !force)
		return failure("namespace %s is in use by %s%s; stop its guest, or have that unmount the disk and add --force",
			       shown_name(ns), process_name(user_of(&controller)),
			       get_number(&controller, "stats/active") ? ", which is doing I/O" :
									 "");
	id = is_gone(ns) ? NULL : identity_of_backing(ns->pool, get(ns, "backing") ?: "");
	return remember_removal(split(ns->name, "/")[0], atoi(last_part(ns->name)), id) &&
	       put(&controller, "remove_namespace", last_part(ns->name));
}

static bool destroy_volume(const struct object *volume, bool force)
{
	const char *name = last_part(volume->name);

	if (get_number(volume, "used_bytes") && !force)
		return failure("volume %s holds %s of data; add --force to destroy it",
			       volume->name, rounded(BYTES, get_number(volume, "used_bytes")));
	return put(lookup(POOL, volume->pool), "upi/remove_volume", name) &&
	       record_user(identity_of_backing(volume->pool, text(LPNS_VOLUME_PREFIX "%s", name)),
			   "");
}

static bool remove_profile(const struct object *profile)
{
	const struct profile_disk *disks = disks_of(profile);

	if (!put(lookup(POOL, profile->pool), "remove_profile", last_part(profile->name)))
		return false;
	for (; disks; disks = disks->next)
		if (disks->owner)
			warnx("%s still has the data of %s, who finds it if the profile is made again",
			      disks->backing, disks->owner);
	return true;
}

/* A cgroup that follows only this pool has nothing left to follow. */
static bool remove_empty_pool(const struct object *pool)
{
	const struct object *cgroup = all_objects(CGROUP);
	bool all = true;

	for_each_object(blockdev, BLOCKDEV)
		if (same(blockdev->pool, pool->name))
			return failure("pool %s still has block device %s; remove all that \"lpnsctl blockdev list\" shows in it first",
				       pool->name, blockdev->name);
	if (!write_line(POOLS "/remove_pool", pool->name))
		return false;
	for (; cgroup; cgroup = cgroup->next)
		all &= !same(cgroup->pool, pool->name) || remove_cgroup(cgroup);
	return all;
}

static bool remove_one(const struct object *object, bool force)
{
	switch (object->kind) {
	case POOL:
		return remove_empty_pool(object);
	case PROFILE:
		return remove_profile(object);
	case CONTROLLER:
		return put(object, "remove", "1");
	case NAMESPACE:
		return remove_namespace(object, force);
	case BLOCKDEV:
		return remove_blockdev(object);
	case CGROUP:
		return remove_cgroup(object);
	case VOLUME:
		return destroy_volume(object, force);
	default:
		return dissolve(object);
	}
}

/* What the operator has made by hand and now removes must not count as missing again. */
bool remove_object(const struct request *request)
{
	const char *name = request->words[0];
	bool removed;

	/* A guest may take any time to let go, so other commands run meanwhile. */
	if (request->kind == CONTROLLER) {
		const struct object *controller = find_object(CONTROLLER, name);

		/* One of them might pass its given name on to another controller. */
		name = controller->name;
		if (!await_release(controller))
			return false;
		take_turn();
	}
	look_around();
	update_record();
	removed = remove_one(find_object(request->kind, name), request->force);
	update_record();
	return removed;
}
