// SPDX-License-Identifier: GPL-2.0
/*
 * A profile gets a device by its name, and after a reboot that name may be another device's. So the
 * device itself says, in a superblock that the guest cannot reach, which profile it belongs to and
 * whose data it has. Without the operator's word, a device with no such superblock is taken only if
 * it is all zeroes. Its head is looked at here, and the wiper reads the rest.
 *
 * The superblock always changes before the data does. It names a new owner only after the wipe, and
 * has stopped naming the old one before that. So a crash at any point gives nobody wrong data.
 */
#include <linux/slab.h>
#include <linux/vmalloc.h>

#include "../lpns.h"
#include "private.h"

/* What is read of a device to judge it, or to write its superblock. */
struct lpns_device_sample {
	u8 head[LPNS_HEAD_BYTES];
	union {
		struct lpns_profile_super super;
		u8 block[LPNS_PROFILE_BLOCK_BYTES];
	};
};

/* Read whole pages into @data, which is from vmalloc(). This logs nothing. */
int lpns_profile_device_read(struct lpns_profile_device *device, u64 offset, void *data, u32 bytes)
{
	return lpns_own_io_transfer(device->backing.handle.bdev, REQ_OP_READ, offset, data, bytes);
}

static int lpns_device_write_super(struct lpns_profile_device *device, void *block)
{
	return lpns_own_io_transfer(device->backing.handle.bdev,
				    REQ_OP_WRITE | REQ_PREFLUSH | REQ_FUA, device->bytes, block,
				    LPNS_PROFILE_BLOCK_BYTES);
}

/*
 * Make it durable that the disk is in @state, and was last used by @controller for @owner. All that
 * was written to the disk is durable first. A head that cannot be read counts as zeroes, so that a
 * bad block does not keep the disk from being wiped.
 */
int lpns_profile_device_store(struct lpns_profile_device *device, enum lpns_disk_state state,
			      const uuid_t *controller, const uuid_t *owner)
{
	struct lpns_device_sample *sample = vzalloc(sizeof(*sample));
	const char *name = lpns_profile_name(device->profile);
	struct lpns_profile_super *super;
	int err;
	u32 i;

	if (!sample)
		return -ENOMEM;
	if (state != LPNS_DISK_IN_USE)
		lpns_profile_device_read(device, 0, sample->head, lpns_head_bytes(device->bytes));
	super = &sample->super;
	*super = (struct lpns_profile_super){
		.magic = LPNS_PROFILE_MAGIC,
		.version = cpu_to_le32(LPNS_PROFILE_VERSION),
		.bytes = cpu_to_le64(device->bytes),
		.state = cpu_to_le32(state),
		.wipe = cpu_to_le32(device->profile->wipe),
	};
	memcpy(super->profile, name, strlen(name));
	export_uuid(super->controller, controller);
	export_uuid(super->owner, owner);
	export_uuid(super->data_id, state == LPNS_DISK_FREE ? &uuid_null : &device->data_id);
	for (i = 0; i < LPNS_HEAD_BLOCKS; i++)
		super->head[i] = lpns_profile_crc(sample->head + i * LPNS_PROFILE_BLOCK_BYTES,
						  LPNS_PROFILE_BLOCK_BYTES);
	super->crc = lpns_profile_super_crc(super);
	err = lpns_device_write_super(device, sample->block);
	vfree(sample);
	if (!err && state != LPNS_DISK_FREE)
		device->in_use = state == LPNS_DISK_IN_USE;
	if (err && disk_live(device->backing.handle.bdev->bd_disk))
		return lpns_refuse(err, "%s: cannot write the superblock of %pg: %pe", name,
				   device->backing.handle.bdev, ERR_PTR(err));
	return err;
}

/* Erase the superblock of a device that has been wiped, so that it belongs to no profile. */
void lpns_profile_device_disown(struct lpns_profile_device *device)
{
	void *zeroes = vzalloc(LPNS_PROFILE_BLOCK_BYTES);

	if (zeroes && disk_live(device->backing.handle.bdev->bd_disk))
		lpns_device_write_super(device, zeroes);
	vfree(zeroes);
}

/*
 * Returns 1 if @device has a superblock, with its disk's size set by that; 0 if not; or an errno.
 */
static int lpns_device_find_super(struct lpns_profile_device *device,
				  struct lpns_device_sample *sample)
{
	u64 last = device->profile->bytes - LPNS_PROFILE_BLOCK_BYTES, place;

	for (place = device->bytes; place && place >= last; place -= LPNS_PROFILE_BLOCK_BYTES) {
		int err = lpns_profile_device_read(device, place, sample->block,
						   sizeof(sample->block));

		if (err)
			return err;
		if (lpns_profile_super_is_sound(&sample->super, place)) {
			device->bytes = place;
			return 1;
		}
	}
	return 0;
}

/* Find out what the new @device holds, without changing it. */
static int lpns_device_examine(struct lpns_profile_device *device, const char *path,
			       struct lpns_device_sample *sample)
{
	const struct lpns_profile *profile = device->profile;
	const struct lpns_profile_super *super = &sample->super;
	const char *name = lpns_profile_name(profile), *objection = NULL;
	int found = lpns_device_find_super(device, sample);
	int err = min(found, 0) ?: lpns_profile_device_read(device, 0, sample->head,
							    lpns_head_bytes(device->bytes));

	if (err)
		return lpns_refuse(err, "%s: cannot read %s: %pe", name, path, ERR_PTR(err));
	if (found)
		objection = lpns_profile_super_objects(super, sample->head, name, profile->wipe);
	else if (memchr_inv(sample->head, 0, sizeof(sample->head)))
		objection = "holds data that the profile does not know";
	if (objection)
		return lpns_refuse(-EEXIST, "%s: %s %s; add \"force\" to wipe it, or \"owner=<uuid>\" to keep it for a guest",
				   name, path, objection);

	if (found && le32_to_cpu(super->state) != LPNS_DISK_FREE &&
	    profile->wipe != LPNS_WIPE_CLOSE) {
		device->contents = LPNS_CONTENTS_KEPT;
		device->in_use = le32_to_cpu(super->state) == LPNS_DISK_IN_USE;
		import_uuid(&device->controller, super->controller);
		import_uuid(&device->owner, super->owner);
		import_uuid(&device->data_id, super->data_id);
	} else {
		/* Nothing says how far an earlier wipe got, or that nobody has written since. */
		device->contents = found ? LPNS_CONTENTS_FREE : LPNS_CONTENTS_UNCHECKED;
		device->unwiped_bytes = device->bytes;
	}
	return 0;
}

/*
 * Data that is to be kept may reach to the end of the profile's size, unless the device has had its
 * superblock before that.
 */
static int lpns_device_check_keeping(struct lpns_profile_device *device)
{
	const struct lpns_profile *profile = device->profile;
	const char *name = lpns_profile_name(profile);
	struct lpns_device_sample *sample;
	int found;

	if (profile->wipe == LPNS_WIPE_CLOSE)
		return lpns_refuse(-EINVAL, "%s: with wipe=close a disk keeps nothing, so it can have no owner",
				   name);
	sample = vzalloc(sizeof(*sample));
	found = sample ? lpns_device_find_super(device, sample) : -ENOMEM;
	vfree(sample);
	if (found < 0)
		return lpns_refuse(found, "%s: cannot read %pg: %pe", name,
				   device->backing.handle.bdev, ERR_PTR(found));
	if (!found && device->bytes < profile->bytes)
		return lpns_refuse(-ENOSPC, "%s: %pg has no room behind its data for the profile's superblock; make it 4 KiB larger, or give it to a controller of its own",
				   name, device->backing.handle.bdev);
	return 0;
}

/*
 * Do as the operator has said with the data on @device, which neither the wiper nor a controller is
 * using. This does nothing if the operator has said nothing.
 */
int lpns_profile_device_take_over(struct lpns_profile_device *device,
				  const struct lpns_takeover *takeover)
{
	bool by_owner = device->profile->wipe == LPNS_WIPE_OWNER;
	const uuid_t *controller = by_owner ? &uuid_null : &takeover->owner;
	const uuid_t *owner = by_owner ? &takeover->owner : &uuid_null;
	bool keep = !uuid_is_null(&takeover->owner);
	int err;

	if (!keep && !takeover->force)
		return 0;
	err = (keep ? lpns_device_check_keeping(device) : 0) ?:
	      lpns_profile_device_store(device, keep ? LPNS_DISK_KEPT : LPNS_DISK_FREE, controller,
					owner);
	if (err)
		return err;
	spin_lock(&device->profile->profiles->lock);
	WRITE_ONCE(device->contents, keep ? LPNS_CONTENTS_KEPT : LPNS_CONTENTS_FREE);
	device->controller = *controller;
	device->owner = *owner;
	device->unwiped_bytes = keep ? 0 : device->bytes;
	spin_unlock(&device->profile->profiles->lock);
	return 0;
}

static int lpns_device_check(struct lpns_profile_device *device, const char *path,
			     const struct lpns_takeover *takeover)
{
	u64 bytes = bdev_nr_bytes(device->backing.handle.bdev), wanted = device->profile->bytes;
	struct lpns_device_sample *sample;
	int err;

	if (bytes < wanted || !lpns_profile_disk_bytes(wanted, bytes))
		return lpns_refuse(-ENOSPC, "%s: %s has %llu bytes, and the profile's disks have %llu; use a larger device",
				   lpns_profile_name(device->profile), path, bytes, wanted);
	device->bytes = lpns_profile_disk_bytes(wanted, bytes);
	if (!uuid_is_null(&takeover->owner))
		return lpns_device_check_keeping(device);
	if (takeover->force)
		return 0;
	sample = vzalloc(sizeof(*sample));
	err = sample ? lpns_device_examine(device, path, sample) : -ENOMEM;
	vfree(sample);
	return err;
}

/*
 * Claim the device at @path for @profile, without changing it. Returns an ERR_PTR() if it will not
 * do. With a @takeover, the device counts as foreign until lpns_profile_device_take_over().
 */
struct lpns_profile_device *lpns_profile_device_claim(struct lpns_profile *profile,
						      const char *path,
						      const struct lpns_takeover *takeover)
{
	struct lpns_profile_device *device = kzalloc(sizeof(*device), GFP_KERNEL);
	struct lpns_pool *pool = profile->profiles->pool;
	int err;

	if (!device)
		return ERR_PTR(-ENOMEM);
	device->profile = profile;
	device->contents = LPNS_CONTENTS_FOREIGN;
	uuid_gen(&device->data_id);
	err = lpns_backing_claim(&device->backing, pool->ssd.bdev, &pool->sched.hwqs, path,
				 LPNS_READ_WRITE, lpns_profile_name(profile));
	if (err) {
		kfree(device);
		return ERR_PTR(err);
	}
	err = lpns_device_check(device, path, takeover);
	if (!err)
		return device;
	lpns_profile_device_release(device);
	return ERR_PTR(err);
}

void lpns_profile_device_release(struct lpns_profile_device *device)
{
	lpns_backing_release(&device->backing);
	kfree(device);
}
