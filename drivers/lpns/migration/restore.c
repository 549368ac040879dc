// SPDX-License-Identifier: GPL-2.0
/*
 * A restore overwrites a whole namespace with what the user hands it. It opens the tenant as a
 * guest would, which keeps guests out, takes the devices from the host, and has a profile make the
 * disk its owner's. It has the mark of mark.c from before the first write until after the last.
 */
#include <linux/slab.h>
#include <linux/uaccess.h>

#include "lease.h"

#define BLOCK_BYTES	LPNS_BACKUP_BLOCK_BYTES

/**
 * struct lpns_restore - how far a restore has got
 * @opened: it has the tenant open
 * @offset: how much of the disk the user has given
 * @head: the data of the first block, in whose place the disk has the mark
 */
struct lpns_restore {
	bool opened;
	u64 offset;
	u8 head[LPNS_MARK_BYTES];
};

static void restore_withhold(struct lpns_lease *lease, bool half_copied)
{
	struct lpns_vfio *dev = lease->tenant->vfio;

	mutex_lock(dev->lock);
	__assign_bit(lease->nsid - 1, &dev->ctrl->ns.withheld, half_copied);
	mutex_unlock(dev->lock);
}

static int restore_flush(struct lpns_lease *lease)
{
	lease->copies[0] = (struct lpns_copy){ lease->nsid, LPNS_IO_FLUSH };
	return lpns_lease_copy(lease, 1);
}

/* Make @lease->data durable in the first block. */
static int restore_write_head(struct lpns_lease *lease)
{
	u32 bytes = min_t(u64, lease->bytes, LPNS_MARK_BYTES);
	u8 *data = memchr_inv(lease->data, 0, bytes) ? lease->data : NULL;

	lease->copies[0] = (struct lpns_copy){
		lease->nsid, data ? LPNS_IO_WRITE : LPNS_IO_ZERO, 0, bytes, data
	};
	return lpns_lease_copy(lease, 1) ?: restore_flush(lease);
}

static int restore_check(struct lpns_lease *lease, u64 image_bytes)
{
	const struct lpns_backing *backing = &lease->ns->backing;

	if (backing->access != LPNS_READ_WRITE ||
	    (lpns_is_volume(backing) && lpns_volume_is_degraded(backing)))
		return lpns_lease_refuse(lease, -EROFS, "the disk is read-only, so nothing can be restored to it");
	if (image_bytes > lease->bytes)
		return lpns_lease_refuse(lease, -EFBIG, "the image has %llu bytes and the disk only %llu; grow the disk first",
					 image_bytes, lease->bytes);
	return 0;
}

/* If the disk is not @owner's yet, a profile gives the controller a new namespace of zeroes. */
static int restore_open(struct lpns_lease *lease, const uuid_t *owner)
{
	int err = lpns_tenant_open(lease->tenant, owner);

	if (err < 0)
		return err;
	lease->restore->opened = true;
	if (!lease->tenant->instance.profile)
		return 0;
	lpns_lease_drop(lease);
	return lpns_lease_take(lease);
}

static int restore_mark(struct lpns_lease *lease, u64 image_bytes)
{
	int err = lpns_lease_lock_disk(lease);

	if (err)
		return err;
	err = restore_check(lease, image_bytes);
	if (!err) {
		restore_withhold(lease, true);
		memset(lease->data, 0, LPNS_MARK_BYTES);
		lpns_mark_format(lease->tenant, lease->data);
		err = restore_write_head(lease);
	}
	lpns_lease_unlock_disk(lease);
	return err;
}

/* The opening can cost another guest this disk, so what can be refused is refused before. */
int lpns_restore_start(struct lpns_lease *lease, struct lpns_restore_start_args *args)
{
	uuid_t owner;
	int err = lpns_lease_lock_disk(lease);

	if (err)
		return err;
	err = restore_check(lease, args->bytes);
	lpns_lease_unlock_disk(lease);
	if (err)
		return err;
	lease->restore = kzalloc(sizeof(*lease->restore), GFP_KERNEL_ACCOUNT);
	if (!lease->restore)
		return -ENOMEM;
	import_uuid(&owner, args->owner);
	err = restore_open(lease, &owner) ?: restore_mark(lease, args->bytes);
	args->bytes = lease->bytes;
	return err;
}

/*
 * Fill @lease->copies for the next @bytes, and return how many there are. Blocks of zeroes are not
 * written as data, so that a volume or a thin volume stays sparse.
 */
static unsigned int restore_plan(struct lpns_lease *lease, u8 *data, u32 bytes)
{
	struct lpns_restore *restore = lease->restore;
	struct lpns_copy *last = NULL;
	u32 done = 0, length;

	if (!restore->offset) {
		done = min(bytes, LPNS_MARK_BYTES);
		if (data)
			memcpy(restore->head, data, done);
	}
	for (; done < bytes; done += length) {
		u8 *block;

		length = min(bytes - done, BLOCK_BYTES);
		block = data && memchr_inv(data + done, 0, length) ? data + done : NULL;
		if (last && !last->data == !block) {
			last->bytes += length;
			continue;
		}
		last = last ? last + 1 : lease->copies;
		*last = (struct lpns_copy){ lease->nsid, block ? LPNS_IO_WRITE : LPNS_IO_ZERO,
					    restore->offset + done, length, block };
	}
	return last ? last - lease->copies + 1 : 0;
}

static int restore_write_batch(struct lpns_lease *lease, u8 *data, u32 bytes)
{
	int err = lpns_lease_lock_disk(lease);

	if (err)
		return err;
	err = lpns_lease_copy(lease, restore_plan(lease, data, bytes));
	lease->restore->offset += bytes;
	lpns_lease_unlock_disk(lease);
	return err;
}

int lpns_restore_write(struct lpns_lease *lease, const struct lpns_restore_write_args *args)
{
	u64 left = lease->bytes - lease->restore->offset;
	u32 done, bytes;
	int err = 0;

	if (args->bytes > min_t(u64, left, LPNS_BACKUP_DATA_BYTES) ||
	    (args->bytes % BLOCK_BYTES && args->bytes != left))
		return -EINVAL;
	if (!args->data)
		return restore_write_batch(lease, NULL, args->bytes);
	for (done = 0; done < args->bytes && !err; done += bytes) {
		bytes = min_t(u32, args->bytes - done, LPNS_BATCH_BYTES);
		if (copy_from_user(lease->data, u64_to_user_ptr(args->data + done), bytes))
			return -EFAULT;
		err = restore_write_batch(lease, lease->data, bytes);
	}
	return err;
}

/* Put the first block in place of the mark, once all the others are durable. */
int lpns_restore_finish(struct lpns_lease *lease)
{
	int err = lease->restore->offset == lease->bytes ? lpns_lease_lock_disk(lease) : -EINVAL;

	if (err)
		return err;
	memcpy(lease->data, lease->restore->head, LPNS_MARK_BYTES);
	err = restore_flush(lease) ?: restore_write_head(lease);
	if (!err)
		restore_withhold(lease, false);
	lpns_lease_unlock_disk(lease);
	return err;
}

void lpns_restore_end(struct lpns_lease *lease)
{
	if (lease->restore && lease->restore->opened)
		lpns_tenant_close(lease->tenant);
	kfree(lease->restore);
	lease->restore = NULL;
}
