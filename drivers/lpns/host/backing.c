// SPDX-License-Identifier: GPL-2.0
/*
 * Opens a pool's SSD, and claims block devices on it for namespaces and UPI units. A claim checks
 * that the device is fit for a guest, and records how I/O has to be sent to it.
 */
#include <linux/major.h>

#include "../lpns.h"
#include "backing.h"
#include "stack.h"

static int find(const char *path, dev_t *dev, const char *who)
{
	int err = lookup_bdev(path, dev);

	if (err == -ENOENT)
		return lpns_refuse(err, "%s: %s does not exist", who, path);
	if (err == -ENOTBLK)
		return lpns_refuse(err, "%s: %s is not a block device; name a disk or a partition",
				   who, path);
	if (err)
		return lpns_refuse(err, "%s: cannot look up %s: %pe", who, path, ERR_PTR(err));
	return 0;
}

/* Open the whole disk at @path, read-only and without keeping other users out. */
int lpns_ssd_open(struct lpns_bdev *ssd, const char *path, const char *who)
{
	dev_t dev;
	int err = find(path, &dev, who);

	if (err)
		return err;
	err = lpns_bdev_open(ssd, dev, false, NULL);
	if (err)
		return lpns_refuse(err, "%s: cannot open %s: %pe", who, path, ERR_PTR(err));

	if (bdev_is_partition(ssd->bdev)) {
		err = lpns_refuse(-EINVAL, "%s: %s is a partition; name the whole disk, /dev/%s",
				  who, path, ssd->bdev->bd_disk->disk_name);
		lpns_bdev_close(ssd);
	}
	return err;
}

/*
 * Returns the NVMe controller that @bdev belongs to or, with multipath, the NVMe subsystem. Returns
 * NULL if @bdev is not on a live NVMe namespace.
 */
static struct device *nvme_parent(struct block_device *bdev)
{
	struct device *parent = disk_to_dev(bdev->bd_disk)->parent;

	if (!disk_live(bdev->bd_disk) || !parent || !parent->class)
		return NULL;
	if (strcmp(parent->class->name, "nvme") && strcmp(parent->class->name, "nvme-subsystem"))
		return NULL;
	return parent;
}

/* Whether @a and @b are on one disk, or on two namespaces of one NVMe SSD. */
bool lpns_same_ssd(struct block_device *a, struct block_device *b)
{
	struct device *parent = nvme_parent(a);

	return a->bd_disk == b->bd_disk || (parent && parent == nvme_parent(b));
}

static int check(struct block_device *bdev, struct block_device *ssd, bool read_only,
		 const char *path, const char *who)
{
	if (!lpns_same_ssd(bdev, ssd))
		return lpns_refuse(-EXDEV, "%s: %s is not on the pool's SSD, %pg", who, path, ssd);
	if (bdev_is_zoned(bdev))
		return lpns_refuse(-EOPNOTSUPP, "%s: %s is zoned, and a guest's disk must take writes anywhere; put dm-zoned on it, or use another device",
				   who, path);
	if (bdev_logical_block_size(bdev) > PAGE_SIZE)
		return lpns_refuse(-EOPNOTSUPP, "%s: %s has blocks larger than a page; format it with blocks of 512 or 4096 bytes",
				   who, path);
	if (bdev_nr_bytes(bdev) < bdev_logical_block_size(bdev))
		return lpns_refuse(-ENOSPC, "%s: %s is empty, or has a format that the kernel cannot use; format it anew, or use another device",
				   who, path);
	if (!read_only && bdev_read_only(bdev))
		return lpns_refuse(-EROFS, "%s: %s is read-only; add \"ro\"", who, path);
	return 0;
}

/* A loop device does not say whether its file is on a disk or file system that has checksums. */
static bool may_need_stable_pages(struct block_device *bdev)
{
	return lpns_bdev_needs_stable_pages(bdev) || bdev->bd_disk->major == LOOP_MAJOR;
}

/*
 * In Linux 6.12 a device-mapper target that does not pass protection information on, such as thin
 * or crypt, does not say that the disk below it needs stable pages. So we look for ourselves. If
 * the search fails, as it does in a mirror that has lost a disk, copying the data is always safe.
 */
static bool may_hide_checksums(struct block_device *bdev)
{
	return bdev->bd_disk->major == LOOP_MAJOR ||
	       (!nvme_parent(bdev) && lpns_stack_any_below(bdev, may_need_stable_pages));
}

/*
 * Open the block device at @path exclusively, and fill in the zeroed @backing. The device must be
 * on @ssd, whose hardware queues are @hwqs.
 */
int lpns_backing_claim(struct lpns_backing *backing, struct block_device *ssd,
		       struct lpns_hwqs *hwqs, const char *path, bool read_only, const char *who)
{
	struct block_device *bdev;
	dev_t dev;
	int err = find(path, &dev, who);

	if (err)
		return err;
	err = lpns_bdev_open(&backing->handle, dev, !read_only, backing);
	if (err == -EBUSY)
		return lpns_refuse(err, "%s: %s is in use: it is mounted, already assigned, or overlaps a device that is",
				   who, path);
	if (err)
		return lpns_refuse(err, "%s: cannot open %s: %pe", who, path, ERR_PTR(err));

	bdev = backing->handle.bdev;
	err = check(bdev, ssd, read_only, path, who);
	if (!err) {
		/* The guest must see what the host wrote, and no late writeback may land on it. */
		err = sync_blockdev(bdev);
		if (err)
			err = lpns_refuse(err, "%s: cannot write back the host's cache of %s: %pe",
					  who, path, ERR_PTR(err));
	}
	/* A request from the request cache would bypass the protection information. */
	if (!err && queue_is_mq(bdev_get_queue(bdev)) && !bdev_get_integrity(bdev)) {
		backing->disk = lpns_disk_get(hwqs, bdev);
		err = backing->disk ? 0 : -ENOMEM;
	}
	if (err) {
		lpns_bdev_close(&backing->handle);
		return err;
	}
	invalidate_bdev(bdev);
	backing->read_only = read_only;
	backing->hides_checksums = may_hide_checksums(bdev);
	backing->can_poll = lpns_bdev_can_poll(bdev);
	backing->stacked = !queue_is_mq(bdev_get_queue(bdev)) && !nvme_parent(bdev);
	return 0;
}

void lpns_backing_release(struct lpns_backing *backing)
{
	if (backing->disk)
		lpns_disk_put(backing->disk);
	invalidate_bdev(backing->handle.bdev);
	lpns_bdev_close(&backing->handle);
}
