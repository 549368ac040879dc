// SPDX-License-Identifier: GPL-2.0
/*
 * Keeps few of the guest's pages pinned during pre-copy, where the user does not ask lpns which
 * pages it wrote (see dirty.c). The user then asks VFIO's type 1 IOMMU, which reports every pinned
 * page as dirty in every round, so pre-copy would never converge.
 *
 * Time is cut into periods, and each look-up marks its page. A period does not end before all I/O
 * from before its start has. So at its end no I/O uses a page without a mark, and those are
 * unpinned.
 */
#include "../lpns.h"
#include "../nvme/private.h"
#include "private.h"

#define PERIOD	(HZ / 10)

/* Whether some I/O that was out at the last call of lpns_nvme_age_io() is still out. */
static bool lpns_nvme_has_old_io(struct lpns_nvme *ctrl)
{
	struct lpns_request *req;

	for_each_request(req, &ctrl->reqs)
		if (req->old)
			return true;
	return false;
}

static void lpns_nvme_age_io(struct lpns_nvme *ctrl)
{
	struct lpns_request *req;

	for_each_request(req, &ctrl->reqs)
		req->old = req->out;
}

/* Unpin some unused pages, or begin the next period. Returns the jiffies until the next call. */
static unsigned long shed_some(struct lpns_vfio *dev)
{
	if (dev->unmaps || lpns_nvme_has_old_io(dev->ctrl))
		return PERIOD;
	lpns_nvme_touch_rings(dev->ctrl);
	if (lpns_memory_unpin_unused(&dev->memory))
		return 1;
	lpns_nvme_age_io(dev->ctrl);
	return PERIOD;
}

static void shed_work(struct work_struct *work)
{
	struct lpns_vfio *dev = container_of(work, struct lpns_migration, shed.work)->tenant->vfio;

	mutex_lock(dev->lock);
	if (dev->memory.shedding)
		queue_delayed_work(lpns_wq, &dev->migration->shed, shed_some(dev));
	mutex_unlock(dev->lock);
}

void lpns_shed_init(struct lpns_vfio *dev)
{
	INIT_DELAYED_WORK(&dev->migration->shed, shed_work);
}

void lpns_shed_start(struct lpns_vfio *dev)
{
	mutex_lock(dev->lock);
	if (!dev->migration->dirty && !dev->memory.shedding) {
		lpns_memory_set_shedding(&dev->memory, true);
		lpns_nvme_age_io(dev->ctrl);
		queue_delayed_work(lpns_wq, &dev->migration->shed, PERIOD);
	}
	mutex_unlock(dev->lock);
}

void lpns_shed_stop(struct lpns_vfio *dev)
{
	mutex_lock(dev->lock);
	lpns_memory_set_shedding(&dev->memory, false);
	mutex_unlock(dev->lock);
	cancel_delayed_work_sync(&dev->migration->shed);
}
