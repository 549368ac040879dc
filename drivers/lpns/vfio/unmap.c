// SPDX-License-Identifier: GPL-2.0
/*
 * Releases the guest memory that the user unmaps.
 *
 * VFIO calls the driver while the mapping still exists, then looks again, and hits a BUG_ON if it
 * keeps finding pages pinned. A guest that goes on using the range would have the service worker
 * pin them again in between, so pinning stays off until the unmap is over. VFIO does not say when
 * that is. But it is over once the caller leaves the kernel, and that is exactly when a file that
 * the caller dropped is released. So each unmap creates and drops an anonymous file, called the
 * fence, whose release allows pinning again.
 */
#include <linux/anon_inodes.h>
#include <linux/module.h>

#include "../lpns.h"
#include "memory.h"
#include "private.h"

/**
 * struct unmap - an unmap that a worker carries out while the caller waits
 * @work: runs unmap_work()
 * @dev: the device whose guest memory is unmapped
 * @first: the first guest address of the range
 * @last: the last guest address of the range
 * @fenced: the fence file could be created; without it the controller is failed instead
 * @done: completed when the range is unpinned
 */
struct unmap {
	struct work_struct work;
	struct lpns_vfio *dev;
	u64 first;
	u64 last;
	bool fenced;
	struct completion done;
};

static int lift_fence(struct inode *inode, struct file *file)
{
	struct lpns_vfio *dev = file->private_data;

	mutex_lock(dev->lock);
	if (!--dev->unmaps && dev->open)
		queue_work(lpns_wq, &dev->service);
	mutex_unlock(dev->lock);
	vfio_put_device(&dev->vdev);
	return 0;
}

static const struct file_operations fence_fops = {
	.owner = THIS_MODULE,
	.release = lift_fence,
};

static void unmap_work(struct work_struct *work)
{
	struct unmap *unmap = container_of(work, struct unmap, work);
	struct lpns_vfio *dev = unmap->dev;

	mutex_lock(dev->lock);
	if (unmap->fenced)
		dev->unmaps++;
	else
		lpns_nvme_fail(dev->ctrl);	/* a failed controller pins nothing either */
	lpns_nvme_revoke(dev->ctrl, unmap->first, unmap->last);
	lpns_memory_unpin(&dev->memory, unmap->first, unmap->last);
	mutex_unlock(dev->lock);
	complete(&unmap->done);
}

/*
 * Wait for the I/O that uses the range, and unpin it.
 *
 * VFIO's type 1 IOMMU backend calls this under a lock that it otherwise takes inside the lock that
 * unpinning needs. If this thread unpinned, lockdep would blame that inversion on lpns and switch
 * itself off, so a worker does the unpinning.
 */
void lpns_vfio_dma_unmap(struct vfio_device *vdev, u64 iova, u64 length)
{
	struct unmap unmap = {
		.dev = to_lpns_vfio(vdev),
		.first = iova,
		.last = iova + length - 1,
	};
	struct file *fence = anon_inode_getfile("[lpns-unmap]", &fence_fops, unmap.dev, O_RDONLY);

	unmap.fenced = !IS_ERR(fence);
	init_completion(&unmap.done);
	INIT_WORK_ONSTACK(&unmap.work, unmap_work);
	queue_work(lpns_wq, &unmap.work);
	/* The wait is an idle one, so that a stalled SSD is not reported as a hung task. */
	wait_for_completion_state(&unmap.done, TASK_IDLE);
	destroy_work_on_stack(&unmap.work);

	if (unmap.fenced) {
		get_device(&vdev->device);
		fput(fence);
	}
}
