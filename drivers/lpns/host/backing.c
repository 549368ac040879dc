// SPDX-License-Identifier: GPL-2.0
/*
 * Opens a pool's SSD, and claims block devices on it for namespaces and UPI units. A claim checks
 * that the device is fit for a guest, and records how I/O has to be sent to it.
 */
#include <linux/major.h>

#include "../lpns.h"
#include "backing.h"
#include "claim.h"

/**
 * struct survey - what has been found below a stacked device
 * @walk: visits the layers
 * @ssd: the pool's SSD
 * @on_ssd: the device, or one below it, is on @ssd
 * @checksums: a layer may need pages that do not change in flight
 */
struct survey {
	struct lpns_stack_walk walk;
	struct block_device *ssd;
	bool on_ssd;
	bool checksums;
};

static int backing_find(const char *path, dev_t *dev, const char *who)
{
	int err = lookup_bdev(path, dev);

	if (err == -ENOENT)
		return lpns_refuse(err, "%s: %s does not exist; \"lsblk\" lists the block devices",
				   who, path);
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
	int err = backing_find(path, &dev, who);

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

/* A loop device does not say whether its file is on a disk or file system that has checksums. */
static bool is_loop(struct block_device *bdev)
{
	return bdev->bd_disk->major == LOOP_MAJOR;
}

/*
 * In Linux 6.12 a device-mapper target that does not pass protection information on, such as thin
 * or crypt, does not say that the disk below it needs stable pages. So lpns looks for itself.
 */
static int survey_layer(struct lpns_stack_walk *walk, const struct lpns_layer *layer)
{
	struct survey *survey = container_of(walk, struct survey, walk);

	if (layer->bdev) {
		survey->on_ssd |= lpns_same_ssd(layer->bdev, survey->ssd);
		survey->checksums |= lpns_bdev_needs_stable_pages(layer->bdev) ||
				     is_loop(layer->bdev);
	}
	return 0;
}

static int backing_check(struct block_device *bdev, enum lpns_access access, const char *path,
			 const char *who)
{
	if (bdev_is_zoned(bdev))
		return lpns_refuse(-EOPNOTSUPP, "%s: %s is zoned, and a tenant's disk must take writes anywhere; put dm-zoned on it, or use another device",
				   who, path);
	if (bdev_logical_block_size(bdev) > PAGE_SIZE)
		return lpns_refuse(-EOPNOTSUPP, "%s: %s has blocks larger than a page; format it with blocks of 512 or 4096 bytes",
				   who, path);
	if (bdev_nr_bytes(bdev) < bdev_logical_block_size(bdev))
		return lpns_refuse(-ENOSPC, "%s: %s is empty, or has a format that the kernel cannot use; format it anew, or use another device",
				   who, path);
	if (access == LPNS_READ_WRITE && bdev_read_only(bdev))
		return lpns_refuse(-EROFS, "%s: %s is read-only; add \"ro\"", who, path);
	return 0;
}

/*
 * Write back and drop the host's caches of @backing, as it passes from the host to a guest or back.
 * Each then sees what the other wrote, and no late writeback lands on the guest's data.
 */
int lpns_backing_hand_over(struct lpns_backing *backing, const char *who)
{
	int err = lpns_claim_drop_caches(backing->claim);

	if (err)
		return lpns_refuse(err, "%s: cannot write back the host's cache of %pg: %pe", who,
				   backing->handle.bdev, ERR_PTR(err));
	return 0;
}

/*
 * Claim the block device at @path, and fill in the rest of @backing. The device must be on @ssd,
 * whose hardware queues are @hwqs, or be stacked on it. If the caller has set @backing->moved, a
 * stacked device may lie anywhere.
 */
int lpns_backing_claim(struct lpns_backing *backing, struct block_device *ssd,
		       struct lpns_hwqs *hwqs, const char *path, enum lpns_access access,
		       const char *who)
{
	struct survey survey = { .walk.visit = survey_layer, .ssd = ssd };
	struct block_device *bdev;
	dev_t dev;
	int err = backing_find(path, &dev, who);

	if (err)
		return err;
	backing->claim = lpns_claim(&backing->handle, dev, path, access, who);
	if (IS_ERR(backing->claim))
		return PTR_ERR(backing->claim);

	bdev = backing->handle.bdev;
	survey.on_ssd = lpns_same_ssd(bdev, ssd);
	err = nvme_parent(bdev) ? 0 : lpns_stack_walk(bdev, &survey.walk);
	if (!err && !survey.on_ssd && !(backing->moved && !nvme_parent(bdev)))
		err = lpns_refuse(-EXDEV, "%s: %s is not on the pool's SSD, %pg; use a controller in that SSD's own pool",
				  who, path, ssd);
	err = err ?: backing_check(bdev, access, path, who) ?: lpns_backing_hand_over(backing, who);
	/* A request from the request cache would bypass the protection information. */
	if (!err && lpns_same_ssd(bdev, ssd) && !bdev_get_integrity(bdev) &&
	    (queue_is_mq(bdev_get_queue(bdev)) || lpns_is_multipath(bdev->bd_disk)) &&
	    access != LPNS_MAPPED) {
		backing->disk = lpns_disk_get(hwqs, bdev);
		err = backing->disk ? 0 : -ENOMEM;
	}
	if (err) {
		lpns_claim_release(backing->claim);
		return err;
	}
	backing->access = access;
	/* Where a layer cannot be found, copying the data is always safe. */
	backing->hides_checksums = is_loop(bdev) || survey.checksums || survey.walk.incomplete;
	backing->stacked = !queue_is_mq(bdev_get_queue(bdev)) && !nvme_parent(bdev);
	/*
	 * I/O on a stacked device ends by interrupt. Device-mapper marks a polled bio with REQ_DRV,
	 * and if it has to split the bio, the clone of the second part inherits that flag. nvme.ko
	 * takes it to mean multipath, and crashes in nvme_mpath_start_request() on a disk that is
	 * not. Where a table splits cannot be seen from above, and can change at any time.
	 */
	backing->can_poll = !backing->stacked && lpns_bdev_can_poll(bdev);
	return 0;
}
EXPORT_SYMBOL_GPL(lpns_backing_claim);

void lpns_backing_release(struct lpns_backing *backing)
{
	if (backing->disk)
		lpns_disk_put(backing->disk);
	lpns_claim_drop_caches(backing->claim);
	lpns_claim_release(backing->claim);
}
EXPORT_SYMBOL_GPL(lpns_backing_release);
