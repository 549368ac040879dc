// SPDX-License-Identifier: GPL-2.0
/*
 * Manages a pool's UPI for the operator. The store holds the units and the volumes. This
 * file assembles the store, keeps a sysfs folder for each volume, and records which volumes are
 * attached as namespaces, so that none is removed while a tenant uses it.
 */
#include <linux/slab.h>
#include <lpns/profile_format.h>

#include "../lpns.h"
#include "placement.h"

static int make_dir(struct lpns_placement *upi, struct lpns_volume *volume)
{
	struct lpns_volume_dir *dir = kzalloc(sizeof(*dir), GFP_KERNEL);
	int err;

	if (!dir)
		return -ENOMEM;
	dir->store = upi->store;
	dir->volume = volume;
	err = kobject_init_and_add(&dir->kobj, &lpns_volume_type, upi->volumes_dir, "%s",
				   volume->name);
	if (err)
		kobject_put(&dir->kobj);
	else
		upi->dirs[volume->id] = dir;
	return err;
}

static void remove_dir(struct lpns_placement *upi, u32 id)
{
	if (!upi->dirs[id])
		return;
	kobject_del(&upi->dirs[id]->kobj);
	kobject_put(&upi->dirs[id]->kobj);
	upi->dirs[id] = NULL;
}

/* Undo as much of lpns_placement_assemble() as has been done. */
static void drop_store(struct lpns_placement *upi)
{
	u32 id;

	for (id = 0; id < LPNS_MAX_VOLUMES; id++)
		remove_dir(upi, id);
	if (upi->store)
		lpns_store_disassemble(upi->store);
	upi->store = NULL;
	if (upi->qos.qos_set)
		lpns_qos_set_leave(&upi->pool->qos_sets, &upi->qos);
}

/* A crash leaves the volumes of the profiles' controllers, and some of those are nobody's. */
static void remove_leftovers(struct lpns_placement *upi)
{
	u32 id;

	for (id = 0; id < LPNS_MAX_VOLUMES && !READ_ONCE(upi->store->error); id++)
		if (upi->dirs[id] &&
		    lpns_volume_is_a(LPNS_WIPED_VOLUME_PREFIX, upi->dirs[id]->volume->name))
			lpns_placement_remove(upi, upi->dirs[id]->volume->name);
}

/*
 * Open the block devices whose paths are in @units, and load the volumes that they hold. A last
 * word "degraded" allows one unit to be missing.
 */
int lpns_placement_assemble(struct lpns_placement *upi, char **units, u32 nr_units)
{
	bool degraded = !strcmp(units[nr_units - 1], "degraded");
	const struct lpns_assembly assembly = {
		.who = upi->name,
		.ssd = upi->pool->ssd.bdev,
		.hwqs = &upi->pool->sched.hwqs,
		.client = &upi->client,
		.settings = &upi->settings,
		.paths = units,
		.nr_paths = nr_units - degraded,
		.degraded = degraded,
	};
	struct lpns_volume *volume;
	struct lpns_store *store;
	int err;

	lockdep_assert_held(&upi->lock);

	if (upi->store)
		return lpns_refuse(-EBUSY, "%s: units are assembled already; disassemble them first",
				   upi->name);
	err = lpns_qos_set_join(&upi->pool->qos_sets, &upi->qos, LPNS_RELOCATION_SET);
	if (err)
		return err;
	store = lpns_store_assemble(&assembly);
	err = PTR_ERR_OR_ZERO(store);
	if (!err) {
		upi->store = store;
		lpns_for_each_volume(volume, &store->space)
			err = err ?: make_dir(upi, volume);
	}
	if (err)
		drop_store(upi);
	else
		remove_leftovers(upi);
	return err;
}

static int check_detached(const struct lpns_volume_dir *dir, const char *who)
{
	if (dir && dir->users)
		return lpns_refuse(-EBUSY, "%s: volume %s is in use: it is a controller's namespace; see which with \"lpnsctl namespace list\", and remove that",
				   who, dir->volume->name);
	return 0;
}

/* Close the units, unless a volume is attached as a namespace. */
int lpns_placement_disassemble(struct lpns_placement *upi)
{
	int err = 0;
	u32 id;

	for (id = 0; id < LPNS_MAX_VOLUMES && !err; id++)
		err = check_detached(upi->dirs[id], upi->name);
	if (!err)
		drop_store(upi);
	return err;
}

static struct lpns_volume *placement_find(const struct lpns_placement *upi, const char *name,
					  const char *who)
{
	struct lpns_volume *volume = upi->store ? lpns_space_find(&upi->store->space, name) : NULL;

	lockdep_assert_held(&upi->lock);

	if (volume && upi->dirs[volume->id])
		return volume;
	return ERR_PTR(lpns_refuse(-ENOENT, "%s: there is no volume %s%s", who, name,
				   upi->store ? "; see the volumes with \"lpnsctl volume list\"" :
						": " LPNS_NO_UNITS));
}

int lpns_placement_add(struct lpns_placement *upi, const char *name, u64 bytes, u8 block_shift)
{
	struct lpns_volume *volume = lpns_volume_add(upi->store, name, bytes, block_shift);
	int err;

	if (IS_ERR(volume))
		return PTR_ERR(volume);
	err = make_dir(upi, volume);
	if (err)
		lpns_volume_remove(upi->store, volume);
	return err;
}

int lpns_placement_grow(struct lpns_placement *upi, const char *name, u64 bytes)
{
	struct lpns_volume *volume = placement_find(upi, name, upi->name);

	return PTR_ERR_OR_ZERO(volume) ?: lpns_volume_grow(upi->store, volume, bytes);
}

int lpns_placement_remove(struct lpns_placement *upi, const char *name)
{
	struct lpns_volume *volume = placement_find(upi, name, upi->name);
	int err = PTR_ERR_OR_ZERO(volume) ?: check_detached(upi->dirs[volume->id], upi->name) ?:
		  lpns_store_check_writable(upi->store);

	if (err)
		return err;
	remove_dir(upi, volume->id);
	return lpns_volume_remove(upi->store, volume);
}

/* Returns how many more volumes of @bytes could be added. */
unsigned int lpns_placement_room(struct lpns_placement *upi, u64 bytes)
{
	unsigned int nr = 0;

	mutex_lock(&upi->lock);
	if (upi->store && !READ_ONCE(upi->store->error))
		nr = lpns_space_volumes_that_fit(&upi->store->space, bytes >> LPNS_BLOCK_SHIFT);
	mutex_unlock(&upi->lock);
	return nr;
}

static bool placement_has(const struct lpns_placement *upi, const char *name)
{
	lockdep_assert_held(&upi->lock);

	return upi->store && lpns_space_find(&upi->store->space, name);
}

bool lpns_placement_has(struct lpns_placement *upi, const char *name)
{
	bool found;

	mutex_lock(&upi->lock);
	found = placement_has(upi, name);
	mutex_unlock(&upi->lock);
	return found;
}

/*
 * Copy the @name of the first volume whose ID is at least *@id, and move *@id past it. Returns
 * false if there is none.
 */
bool lpns_placement_next(struct lpns_placement *upi, u32 *id, char name[LPNS_NAME_MAX + 1])
{
	bool found = false;

	mutex_lock(&upi->lock);
	for (; *id < LPNS_MAX_VOLUMES && !found; ++*id) {
		found = upi->dirs[*id];
		if (found)
			strscpy(name, upi->dirs[*id]->volume->name, LPNS_NAME_MAX + 1);
	}
	mutex_unlock(&upi->lock);
	return found;
}

/*
 * Add the empty volume @name in place of the volume @old, if there is one, with no chance for
 * anyone else to take its space.
 */
int lpns_placement_replace(struct lpns_placement *upi, const char *old, const char *name, u64 bytes)
{
	int err;

	mutex_lock(&upi->lock);
	if (!upi->store)
		err = lpns_refuse(-ENOSPC, "%s: the profile has no disk to give: " LPNS_NO_UNITS,
				  upi->name);
	else
		err = (placement_has(upi, old) ? lpns_placement_remove(upi, old) : 0) ?:
		      lpns_placement_add(upi, name, bytes, SECTOR_SHIFT);
	mutex_unlock(&upi->lock);
	return err;
}

/* Give the volume @old, which no namespace may have, the name @name. */
int lpns_placement_rename(struct lpns_placement *upi, const char *old, const char *name)
{
	struct lpns_volume *volume;
	int err;

	mutex_lock(&upi->lock);
	volume = placement_find(upi, old, upi->name);
	err = PTR_ERR_OR_ZERO(volume) ?: check_detached(upi->dirs[volume->id], upi->name);
	if (!err && strcmp(old, name))
		err = placement_has(upi, name) ?
		      lpns_refuse(-EEXIST, "%s: there is a volume %s already", upi->name, name) :
		      lpns_store_check_writable(upi->store) ?:
		      kobject_rename(&upi->dirs[volume->id]->kobj, name) ?:
		      lpns_volume_rename(upi->store, volume, name);
	mutex_unlock(&upi->lock);
	return err;
}

/* Remove the volume @name, if there is one. */
int lpns_placement_take_back(struct lpns_placement *upi, const char *name)
{
	int err;

	mutex_lock(&upi->lock);
	err = placement_has(upi, name) ? lpns_placement_remove(upi, name) : 0;
	mutex_unlock(&upi->lock);
	return err;
}

/*
 * Unless the operator has chosen an exponent, a latency tenant's volume gets the highest. With
 * equal exponents, a quiet tenant would give units away until it was as badly off as the rest.
 */
static void apply_exponent(struct lpns_volume_dir *dir)
{
	dir->volume->allocation_set.exponent =
		dir->exponent ?: dir->volume->latency ? LPNS_MAX_EXPONENT : 1;
}

static void set_class(struct lpns_volume_dir *dir, bool latency)
{
	spin_lock(&dir->store->lock);
	dir->volume->latency = latency;
	apply_exponent(dir);
	spin_unlock(&dir->store->lock);
}

/* Set the operator's exponent for a volume's utility; 0 leaves it to the tenant's class. */
void lpns_placement_set_exponent(struct lpns_volume_dir *dir, u32 exponent)
{
	spin_lock(&dir->store->lock);
	WRITE_ONCE(dir->exponent, exponent);
	apply_exponent(dir);
	spin_unlock(&dir->store->lock);
}

/*
 * Attach the volume @name to a namespace, and fill in @backing for it. @latency is the class of the
 * tenant, and @who starts any message in the log. The block device in @backing is the unit with the
 * largest blocks, and serves only to look up the rules on alignment.
 */
int lpns_placement_claim(struct lpns_placement *upi, const char *name, struct lpns_backing *backing,
			 enum lpns_access access, bool latency, const char *who)
{
	struct lpns_volume_dir *dir;
	struct lpns_volume *volume;
	int err;

	mutex_lock(&upi->lock);
	volume = placement_find(upi, name, who);
	err = PTR_ERR_OR_ZERO(volume);
	dir = err ? NULL : upi->dirs[volume->id];
	if (dir && !(dir->shared && access == LPNS_SHARED))
		err = check_detached(dir, who);
	if (!err) {
		set_class(dir, latency || (dir->users && volume->latency));
		dir->users++;
		dir->shared = access == LPNS_SHARED;
		*backing = *upi->store->strictest;
		backing->access = access;
		backing->store = upi->store;
		backing->volume = volume;
	}
	mutex_unlock(&upi->lock);
	return err;
}

/* Undo lpns_placement_claim(). */
void lpns_placement_release(struct lpns_placement *upi, struct lpns_backing *backing)
{
	mutex_lock(&upi->lock);
	upi->dirs[backing->volume->id]->users--;
	mutex_unlock(&upi->lock);
}

const char *lpns_volume_name(const struct lpns_backing *backing)
{
	return backing->volume->name;
}

u64 lpns_volume_bytes(const struct lpns_backing *backing)
{
	return (u64)lpns_offered_blocks(backing->volume) << LPNS_BLOCK_SHIFT;
}

u8 lpns_volume_block_shift(const struct lpns_backing *backing)
{
	return backing->volume->block_shift;
}

bool lpns_volume_is_degraded(const struct lpns_backing *backing)
{
	return lpns_store_is_degraded(backing->store);
}

/* Write a text to @id that no other volume has or will have. A migration's stream has its hash. */
void lpns_volume_id(const struct lpns_backing *backing, char id[LPNS_VOLUME_ID_BYTES])
{
	snprintf(id, LPNS_VOLUME_ID_BYTES, "%pUb %u %llu", backing->store->space.geo.uuid,
		 backing->volume->id, backing->volume->born);
}

/* Returns how many of the @bytes from @offset are in whole blocks that are not mapped. */
u32 lpns_volume_unmapped_bytes(const struct lpns_backing *backing, u64 offset, u32 bytes)
{
	u32 done = 0;

	while (bytes - done >= LPNS_BLOCK_BYTES &&
	       !lpns_map_get(&backing->volume->map, (offset + done) >> LPNS_BLOCK_SHIFT))
		done += LPNS_BLOCK_BYTES;
	return done;
}

/* Create @pool->upi, with its folder upi/, and assemble any @units at once. */
int lpns_placement_create(struct lpns_pool *pool, char **units, u32 nr_units)
{
	struct lpns_placement *upi = kzalloc(sizeof(*upi), GFP_KERNEL);
	int err;

	if (!upi)
		return -ENOMEM;
	pool->upi = upi;
	upi->pool = pool;
	upi->name = dev_name(&pool->dev);
	lpns_settings_reset(lpns_upi_table, &upi->settings);
	lpns_own_io_init(&upi->client, &pool->throttle, NULL);
	upi->qos.arbiter_view = lpns_arbiter_view(&upi->client.throttle_view);
	upi->qos.kobj = &upi->kobj;
	upi->qos.private_name = LPNS_VOLUME_PREFIX;
	mutex_init(&upi->lock);
	err = kobject_init_and_add(&upi->kobj, &lpns_placement_type, &pool->dev.kobj, "upi");
	if (err) {
		kobject_put(&upi->kobj);
		return err;
	}

	mutex_lock(&upi->lock);
	upi->volumes_dir = kobject_create_and_add("volumes", &upi->kobj);
	err = upi->volumes_dir ? 0 : -ENOMEM;
	if (!err && nr_units)
		err = lpns_placement_assemble(upi, units, nr_units);
	mutex_unlock(&upi->lock);
	if (err)
		lpns_placement_destroy(pool);
	return err;
}

/*
 * The pool must have no controllers left. The sysfs files are removed first, which waits for their
 * readers and writers, so the rest needs no lock.
 */
void lpns_placement_destroy(struct lpns_pool *pool)
{
	struct lpns_placement *upi = pool->upi;

	sysfs_remove_groups(&upi->kobj, lpns_placement_type.default_groups);
	drop_store(upi);
	lpns_own_io_exit(&upi->client);
	kobject_put(upi->volumes_dir);
	kobject_del(&upi->kobj);
	kobject_put(&upi->kobj);
}
