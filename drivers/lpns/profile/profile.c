// SPDX-License-Identifier: GPL-2.0
/*
 * Adds and removes a pool's profiles, and offers them as mdev types on the SSD's PCI function.
 *
 * The mdev core fixes a parent's types when it is registered. So each change withdraws the types
 * and offers them anew, and since that would remove their controllers, it is refused while there
 * are any. mdevctl creates its controllers as soon as types are offered, so whoever sets up several
 * profiles holds them back until all are complete.
 */
#include <linux/delay.h>
#include <linux/pci.h>
#include <linux/slab.h>

#include "../lpns.h"
#include "../sysfs/sysfs.h"
#include "private.h"

const char * const lpns_wipe_names[LPNS_NR_WIPES] = LPNS_WIPE_NAMES;

static int probe_instance(struct mdev_device *mdev)
{
	struct lpns_profile *profile = lpns_profile_of(mdev->type);

	return lpns_tenant_create(mdev, profile->profiles->pool, profile->class, profile);
}

static unsigned int get_available(struct mdev_type *type)
{
	return lpns_available_instances(lpns_profile_of(type));
}

static ssize_t describe_profile(struct mdev_type *type, char *buf)
{
	static const char * const when[LPNS_NR_WIPES] = {
		[LPNS_WIPE_CLOSE] = "each time its user closes it",
		[LPNS_WIPE_REMOVE] = "when the device is removed",
		[LPNS_WIPE_OWNER] = "when another guest gets the device",
	};
	const struct lpns_profile *profile = lpns_profile_of(type);

	return sysfs_emit(buf, "NVMe controller of the type %s, with a disk of %llu bytes that is wiped %s\n",
			  lpns_class_names[profile->class], profile->bytes, when[profile->wipe]);
}

/* The mdev core counts instances either for all of a driver's types or for none. */
static struct mdev_driver lpns_profile_driver = {
	.device_api = VFIO_DEVICE_API_PCI_STRING,
	.probe = probe_instance,
	.remove = lpns_tenant_remove,
	.get_available = get_available,
	.show_description = describe_profile,
	.driver = {
		.name = KBUILD_MODNAME "_profile",
		.owner = THIS_MODULE,
		.mod_name = KBUILD_MODNAME,
		.dev_groups = lpns_tenant_groups,
		.suppress_bind_attrs = true,
	},
};

int lpns_profile_driver_register(void)
{
	return mdev_register_driver(&lpns_profile_driver);
}

void lpns_profile_driver_unregister(void)
{
	mdev_unregister_driver(&lpns_profile_driver);
}

static const char *profile_who(const struct lpns_profiles *profiles)
{
	return dev_name(&profiles->pool->dev);
}

static void set_offered(struct lpns_profiles *profiles, bool offered)
{
	spin_lock(&profiles->lock);
	profiles->offered = offered;
	spin_unlock(&profiles->lock);
}

/*
 * A controller that is gone uses its type until the last reference to it is dropped, and the mdev
 * core does not say when that is, so this polls.
 */
static void lpns_profile_outlast_type(struct lpns_profile *profile)
{
	if (!profile->type_held)
		return;
	while (kref_read(&profile->type.kobj.kref) > 1)
		msleep(20);
	kobject_put(&profile->type.kobj);
	profile->type_held = false;
}

static int profile_offer(struct lpns_profiles *profiles)
{
	struct lpns_profile *profile;
	unsigned int nr = 0;
	int err;

	if (profiles->offered || profiles->held || !profiles->function ||
	    list_empty(&profiles->all))
		return 0;
	list_for_each_entry(profile, &profiles->all, node) {
		lpns_profile_outlast_type(profile);
		profile->type = (struct mdev_type){ .sysfs_name = lpns_profile_name(profile) };
		profiles->types[nr++] = &profile->type;
	}
	/* mdevctl may answer the uevent before the registration returns. */
	set_offered(profiles, true);
	err = mdev_register_parent(&profiles->parent, profiles->function, &lpns_profile_driver,
				   profiles->types, nr);
	if (!err)
		return 0;
	set_offered(profiles, false);
	return lpns_refuse(err, "%s: cannot register the profiles on %s: %pe; write 0 to hold_profiles to try again",
			   profile_who(profiles), dev_name(profiles->function), ERR_PTR(err));
}

/* Remove the types, and any controllers with them that have not been rescued. */
static void profile_unregister(struct lpns_profiles *profiles)
{
	struct lpns_profile *profile;

	list_for_each_entry(profile, &profiles->all, node) {
		kobject_get(&profile->type.kobj);
		profile->type_held = true;
	}
	mdev_unregister_parent(&profiles->parent);
}

static void withdraw_by_force(struct lpns_profiles *profiles)
{
	struct lpns_profile *profile;

	if (!profiles->offered)
		return;
	set_offered(profiles, false);
	down_write(&profiles->parent.unreg_sem);
	list_for_each_entry(profile, &profiles->all, node)
		lpns_instances_rescue(profile);
	up_write(&profiles->parent.unreg_sem);
	profile_unregister(profiles);
}

static int profile_withdraw(struct lpns_profiles *profiles)
{
	bool offered = profiles->offered;
	unsigned int instances;

	spin_lock(&profiles->lock);
	instances = profiles->instances;
	if (!instances)
		profiles->offered = false;
	spin_unlock(&profiles->lock);
	if (instances)
		return lpns_refuse(-EBUSY, "%s: the list of profiles cannot change, because that would destroy the %u controllers that were made from them; remove those first; \"lpnsctl profile list\" counts them",
				   profile_who(profiles), instances);
	if (offered)
		profile_unregister(profiles);
	return 0;
}

/* The controllers are children of the PCI function, so they must leave it before it goes. */
static int profile_unplug(struct notifier_block *block, unsigned long action, void *dev)
{
	struct lpns_profiles *profiles = container_of(block, struct lpns_profiles, unplug);

	if (action != BUS_NOTIFY_DEL_DEVICE || dev != READ_ONCE(profiles->function))
		return NOTIFY_DONE;
	mutex_lock(&profiles->change_lock);
	withdraw_by_force(profiles);
	put_device(profiles->function);
	WRITE_ONCE(profiles->function, NULL);
	mutex_unlock(&profiles->change_lock);
	return NOTIFY_OK;
}

/* Keep the types from being offered, or offer them again. */
int lpns_profiles_hold(struct lpns_profiles *profiles, bool held)
{
	int err;

	mutex_lock(&profiles->change_lock);
	err = held ? profile_withdraw(profiles) : 0;
	if (!err)
		WRITE_ONCE(profiles->held, held);
	err = err ?: profile_offer(profiles);
	mutex_unlock(&profiles->change_lock);
	return err;
}

static struct lpns_profile *profile_find(struct lpns_profiles *profiles, const char *name)
{
	struct lpns_profile *profile;

	list_for_each_entry(profile, &profiles->all, node)
		if (sysfs_streq(lpns_profile_name(profile), name))
			return profile;
	return NULL;
}

static void lpns_profile_list_device(struct lpns_profile_device *device)
{
	struct lpns_profiles *profiles = device->profile->profiles;

	lockdep_assert_held(&profiles->disk_lock);

	spin_lock(&profiles->lock);
	list_add_tail(&device->node, &device->profile->devices);
	spin_unlock(&profiles->lock);
}

/* Returns the device at @path if @profile has it already, and has found it to be foreign. */
static struct lpns_profile_device *lpns_profile_find_foreign(struct lpns_profile *profile,
							     const char *path)
{
	struct lpns_profile_device *device;
	dev_t dev;

	if (lookup_bdev(path, &dev))
		return NULL;
	list_for_each_entry(device, &profile->devices, node)
		if (device->backing.handle.bdev->bd_dev == dev &&
		    disk_live(device->backing.handle.bdev->bd_disk) &&
		    READ_ONCE(device->contents) == LPNS_CONTENTS_FOREIGN)
			return device;
	return NULL;
}

/*
 * Give @profile one more device, or say what becomes of a foreign one that it has. With @check,
 * only find out whether that would work. Controllers may exist meanwhile.
 */
int lpns_profile_add_device(struct lpns_profile *profile, const char *path,
			    const struct lpns_takeover *takeover, bool check)
{
	struct lpns_profiles *profiles = profile->profiles;
	struct lpns_profile_device *device;
	int err;

	if (profile->on_volumes)
		return lpns_refuse(-EINVAL, "%s: its disks are UPI volumes, so it takes no device",
				   lpns_profile_name(profile));
	mutex_lock(&profiles->disk_lock);
	device = lpns_profile_find_foreign(profile, path);
	err = device && !check ? lpns_profile_device_take_over(device, takeover) : 0;
	mutex_unlock(&profiles->disk_lock);
	if (!device) {
		device = lpns_profile_device_claim(profile, path, takeover);
		if (IS_ERR(device))
			return PTR_ERR(device);
		err = check ? 0 : lpns_profile_device_take_over(device, takeover);
		if (err || check) {
			lpns_profile_device_release(device);
			return err;
		}
		mutex_lock(&profiles->disk_lock);
		lpns_profile_list_device(device);
		mutex_unlock(&profiles->disk_lock);
	}
	lpns_wiper_wake(profiles);
	return err;
}

/* @profile is not in the list. Removing its folder first waits for whoever is using its files. */
static void profile_destroy(struct lpns_profile *profile)
{
	struct lpns_profile_device *device, *next;

	lpns_qos_set_destroy(profile->qos);
	kobject_del(&profile->kobj);
	list_for_each_entry_safe(device, next, &profile->devices, node)
		lpns_profile_device_release(device);
	lpns_profile_outlast_type(profile);
	kobject_put(&profile->kobj);
}

static struct lpns_profile *profile_make(struct lpns_profiles *profiles,
					 const struct lpns_profile_request *request)
{
	struct lpns_profile *profile = kzalloc(sizeof(*profile), GFP_KERNEL);
	char **path;
	int err;

	if (!profile)
		return ERR_PTR(-ENOMEM);
	profile->profiles = profiles;
	profile->class = request->class;
	profile->bytes = request->bytes;
	profile->wipe = request->wipe;
	profile->on_volumes = !*request->paths && !request->missing_devices;
	profile->missing_devices = request->missing_devices;
	lpns_settings_reset(lpns_controller_table, &profile->settings.numbers);
	strscpy(profile->settings.model, LPNS_DEFAULT_MODEL, sizeof(profile->settings.model));
	INIT_LIST_HEAD(&profile->devices);
	INIT_LIST_HEAD(&profile->tenants);
	err = kobject_init_and_add(&profile->kobj, &lpns_profile_type, profiles->dir, "%s",
				   request->name);
	if (!err) {
		profile->qos = lpns_qos_set_create(&profiles->pool->throttle,
						   &profile->kobj, "qos");
		err = profile->qos ? 0 : -ENOMEM;
	}
	for (path = request->paths; *path && !err; path++) {
		struct lpns_profile_device *device =
			lpns_profile_device_claim(profile, *path, &request->takeover);

		err = PTR_ERR_OR_ZERO(device);
		mutex_lock(&profiles->disk_lock);
		if (!err)
			lpns_profile_list_device(device);
		mutex_unlock(&profiles->disk_lock);
	}
	if (!err)
		return profile;
	profile_destroy(profile);
	return ERR_PTR(err);
}

static bool has_types(struct device *function)
{
	struct kernfs_node *types = sysfs_get_dirent(function->kobj.sd, "mdev_supported_types");

	sysfs_put(types);
	return types;
}

/* A volume's name has room for only a short hash of its profile's. */
static int lpns_profile_check_hash(const struct lpns_profile *profile)
{
	struct lpns_ownership ours, theirs;
	const struct lpns_profile *other;

	lpns_ownership_set_profile(&ours, lpns_profile_name(profile));
	list_for_each_entry(other, &profile->profiles->all, node) {
		lpns_ownership_set_profile(&theirs, lpns_profile_name(other));
		if (profile->on_volumes && other->on_volumes && profile->wipe == LPNS_WIPE_OWNER &&
		    other->wipe == LPNS_WIPE_OWNER &&
		    !memcmp(ours.profile, theirs.profile, sizeof(ours.profile)))
			return lpns_refuse(-EEXIST, "%s: the volumes of %s could not be told from those of profile %s; choose another name",
					   profile_who(profile->profiles),
					   lpns_profile_name(profile), lpns_profile_name(other));
	}
	return 0;
}

static int check_room(struct lpns_profiles *profiles, const char *name)
{
	struct list_head *node;
	unsigned int nr = 0;

	if (profile_find(profiles, name))
		return lpns_refuse(-EEXIST, "%s: there is a profile %s already; choose another name",
				   profile_who(profiles), name);
	list_for_each(node, &profiles->all)
		nr++;
	if (nr == LPNS_MAX_PROFILES)
		return lpns_refuse(-ENOSPC, "%s: a pool has at most %d profiles; remove one first",
				   profile_who(profiles), LPNS_MAX_PROFILES);
	if (!profiles->function)
		WRITE_ONCE(profiles->function, lpns_pci_function_of(profiles->pool->ssd.bdev));
	if (!profiles->function)
		return lpns_refuse(-ENODEV, "%s: a profile is offered on the SSD's PCI function, and %pg has none; use a pool on an NVMe SSD",
				   profile_who(profiles), profiles->pool->ssd.bdev);
	if (!profiles->offered && has_types(profiles->function))
		return lpns_refuse(-EBUSY, "%s: another pool still has profiles on %s, from before its driver was bound again; remove that pool",
				   profile_who(profiles), dev_name(profiles->function));
	return 0;
}

/* Nothing is written unless the profile is added. A device that takes no write stays foreign. */
static int profile_add(struct lpns_profiles *profiles, const struct lpns_profile_request *request)
{
	struct lpns_profile_device *device;
	struct lpns_profile *profile;
	int err = check_room(profiles, request->name);

	if (err)
		return err;
	if (!IS_ENABLED(CONFIG_LPNS_UPI) && !*request->paths && !request->missing_devices)
		return lpns_refuse(-EOPNOTSUPP, "%s: " LPNS_NO_UPI "; give the profile devices",
				   profile_who(profiles));
	profile = profile_make(profiles, request);
	if (IS_ERR(profile))
		return PTR_ERR(profile);
	err = lpns_profile_check_hash(profile) ?: profile_withdraw(profiles);
	if (err) {
		profile_destroy(profile);
		return err;
	}
	mutex_lock(&profiles->disk_lock);
	list_for_each_entry(device, &profile->devices, node)
		if (device->contents == LPNS_CONTENTS_FOREIGN)
			lpns_profile_device_take_over(device, &request->takeover);
	mutex_unlock(&profiles->disk_lock);
	spin_lock(&profiles->lock);
	list_add_tail(&profile->node, &profiles->all);
	spin_unlock(&profiles->lock);
	lpns_wiper_wake(profiles);
	return profile_offer(profiles);
}

int lpns_profile_add(struct lpns_profiles *profiles, const struct lpns_profile_request *request)
{
	int err;

	mutex_lock(&profiles->change_lock);
	err = profile_add(profiles, request);
	mutex_unlock(&profiles->change_lock);
	return err;
}

/*
 * The types have been withdrawn. If the profile goes @for_good, a device that has been wiped stops
 * belonging to it. One with data keeps its superblock, so that the profile can be made again. If a
 * crash has left that in use, it is closed now, so that a later write by anyone else will show.
 */
static void profile_remove(struct lpns_profile *profile, bool for_good)
{
	struct lpns_profiles *profiles = profile->profiles;
	struct lpns_profile_device *device;

	spin_lock(&profiles->lock);
	list_del(&profile->node);
	spin_unlock(&profiles->lock);
	lpns_wiper_let_go(profiles);
	mutex_lock(&profiles->disk_lock);
	list_for_each_entry(device, &profile->devices, node)
		if (for_good && device->contents == LPNS_CONTENTS_FREE && !device->unwiped_bytes)
			lpns_profile_device_disown(device);
		else if (device->contents == LPNS_CONTENTS_KEPT && device->in_use)
			lpns_profile_device_store(device, LPNS_DISK_KEPT, &device->controller,
						  &device->owner);
	mutex_unlock(&profiles->disk_lock);
	profile_destroy(profile);
}

/* The name may end in a newline. */
int lpns_profile_remove(struct lpns_profiles *profiles, const char *name)
{
	struct lpns_profile *profile;
	int err;

	mutex_lock(&profiles->change_lock);
	profile = profile_find(profiles, name);
	err = profile ? profile_withdraw(profiles) :
	      lpns_refuse(-ENOENT, "%s: there is no profile %.*s; profiles/ lists those that exist",
			  profile_who(profiles), (int)strcspn(name, "\n"), name);
	if (!err) {
		profile_remove(profile, true);
		err = profile_offer(profiles);
	}
	mutex_unlock(&profiles->change_lock);
	return err;
}

/* Create @pool->profiles, with the folder profiles/ and the files that change them. */
int lpns_profiles_create(struct lpns_pool *pool)
{
	struct lpns_profiles *profiles = kzalloc(sizeof(*profiles), GFP_KERNEL);

	if (!profiles)
		return -ENOMEM;
	pool->profiles = profiles;
	profiles->pool = pool;
	profiles->unplug.notifier_call = profile_unplug;
	init_rwsem(&profiles->parent.unreg_sem);
	mutex_init(&profiles->change_lock);
	mutex_init(&profiles->disk_lock);
	spin_lock_init(&profiles->lock);
	INIT_LIST_HEAD(&profiles->all);
	lpns_wiper_init(profiles);
	profiles->dir = kobject_create_and_add("profiles", &pool->dev.kobj);
	if (profiles->dir && !bus_register_notifier(&pci_bus_type, &profiles->unplug)) {
		if (!sysfs_create_group(&pool->dev.kobj, &lpns_profiles_group))
			return 0;
		bus_unregister_notifier(&pci_bus_type, &profiles->unplug);
	}
	kobject_put(profiles->dir);
	kfree(profiles);
	return -ENOMEM;
}

/*
 * Unregistering @pool's own mdev parent also removes the controllers that the pool has rescued. The
 * mdev core wants the lock of the parent that those were made on, so these two go around that.
 */
void lpns_profiles_lock_rescued(struct lpns_pool *pool)
{
	down_read_nested(&pool->profiles->parent.unreg_sem, SINGLE_DEPTH_NESTING);
}

void lpns_profiles_unlock_rescued(struct lpns_pool *pool)
{
	up_read(&pool->profiles->parent.unreg_sem);
}

/*
 * This also removes any controllers that are left. The profiles go
 * @for_good if the operator removes the pool, and not if the module is unloaded.
 */
void lpns_profiles_destroy(struct lpns_pool *pool, bool for_good)
{
	struct lpns_profiles *profiles = pool->profiles;
	struct lpns_profile *profile, *next;

	sysfs_remove_group(&pool->dev.kobj, &lpns_profiles_group);
	mutex_lock(&profiles->change_lock);
	withdraw_by_force(profiles);
	list_for_each_entry_safe(profile, next, &profiles->all, node)
		profile_remove(profile, for_good);
	mutex_unlock(&profiles->change_lock);
	bus_unregister_notifier(&pci_bus_type, &profiles->unplug);
	cancel_delayed_work_sync(&profiles->wiper);
	put_device(profiles->function);
	kobject_put(profiles->dir);
	mutex_destroy(&profiles->disk_lock);
	mutex_destroy(&profiles->change_lock);
	kfree(profiles);
}
