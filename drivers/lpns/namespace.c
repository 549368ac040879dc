// SPDX-License-Identifier: GPL-2.0
/*
 * Adds and removes a tenant's namespaces. Each claims a whole block device or a UPI volume, is
 * offered to the guest by the controller, and has a folder namespaces/<nsid>/ in sysfs. While the
 * controller is open, a worker tells it when a namespace has changed size.
 */
#include <linux/jhash.h>
#include <linux/slab.h>

#include "lpns.h"
#include "namespace.h"
#include "placement.h"
#include "sysfs/sysfs.h"
#include "tenant.h"
#include "upi/mapper.h"

/* The block layer does not tell a holder that a device has changed size, so lpns polls. */
#define REFRESH_INTERVAL	HZ

/*
 * Returns the present size of @ns in blocks. A device that has been formatted to another block size
 * counts as empty, because nothing that the guest knows is left on it.
 */
static u64 current_blocks(const struct lpns_namespace *ns)
{
	struct block_device *bdev = ns->backing.handle.bdev;

	if (ns->backing.volume)
		return (u64)lpns_offered_blocks(ns->backing.volume) <<
		       (LPNS_BLOCK_SHIFT - ns->block_shift);
	if (bdev_logical_block_size(bdev) != 1U << ns->block_shift)
		return 0;
	return bdev_nr_bytes(bdev) >> ns->block_shift;
}

/*
 * Pass the present size and write cache of each backing device on to the controller, and tell the
 * scheduler whether any of them cannot use a chosen hardware queue. While the controller is open,
 * this also schedules its own next run.
 */
void lpns_namespaces_refresh(struct lpns_tenant *tenant)
{
	bool write_cache = bdev_write_cache(tenant->pool->ssd.bdev);
	bool unsteerable = false;
	unsigned int slot;

	lockdep_assert_held(&tenant->lock);

	mutex_lock(tenant->path.lock);
	for (slot = 0; slot < LPNS_MAX_NAMESPACES; slot++) {
		struct lpns_namespace *ns = tenant->namespaces[slot];

		if (!ns)
			continue;
		/* A volume's journal acts as a write cache, even if the SSD has none. */
		write_cache |= ns->backing.volume || bdev_write_cache(ns->backing.handle.bdev);
		unsteerable |= !ns->backing.disk;
		if (ns->blocks != current_blocks(ns)) {
			WRITE_ONCE(ns->blocks, current_blocks(ns));
			lpns_nvme_resize_ns(tenant->path.ctrl, slot + 1, ns->blocks);
		}
	}
	lpns_nvme_set_write_cache(tenant->path.ctrl, write_cache);
	mutex_unlock(tenant->path.lock);
	WRITE_ONCE(tenant->path.accounting.scheduler_view.unsteerable, unsteerable);

	if (tenant->open)
		queue_delayed_work(lpns_wq, &tenant->resize_work,
				   round_jiffies_relative(REFRESH_INTERVAL));
}

static void resize_work(struct work_struct *work)
{
	struct lpns_tenant *tenant = container_of(work, struct lpns_tenant, resize_work.work);

	/* Do not wait: removing a namespace holds the lock for as long as the SSD stalls. */
	if (!mutex_trylock(&tenant->lock)) {
		queue_delayed_work(lpns_wq, &tenant->resize_work, REFRESH_INTERVAL);
		return;
	}
	lpns_namespaces_refresh(tenant);
	mutex_unlock(&tenant->lock);
}

/*
 * Returns a number that stays the same if the same device or volume is added again. A volume is
 * known by its name, and a device by its disk and first sector. So a volume or partition that is
 * made anew can keep its number, and a device-mapper device that is activated anew gets another.
 */
static u64 identity(const struct lpns_backing *backing)
{
	const struct lpns_volume *volume = backing->volume;
	struct block_device *bdev = backing->handle.bdev;

	if (volume)
		return BIT_ULL(62) | jhash(volume->name, strlen(volume->name), 0);
	/* The kernel never gives the same sequence number to two disks. */
	return bdev->bd_disk->diskseq << 40 ^ get_start_sect(bdev);
}

/* Make @ns visible to the guest as namespace @nsid. */
static void offer(struct lpns_tenant *tenant, struct lpns_namespace *ns, u32 nsid)
{
	struct lpns_ns_info info = {
		.backing = &ns->backing,
		.identity = identity(&ns->backing),
		.blocks = ns->blocks,
		.block_shift = ns->block_shift,
		.physical_shift = ns->backing.volume ? LPNS_BLOCK_SHIFT :
				  ilog2(bdev_physical_block_size(ns->backing.handle.bdev)),
		.read_only = ns->backing.read_only,
	};

	tenant->namespaces[nsid - 1] = ns;
	mutex_lock(tenant->path.lock);
	lpns_nvme_add_ns(tenant->path.ctrl, nsid, &info);
	mutex_unlock(tenant->path.lock);
}

/* Take the block device or the "upi:<volume>" that @path names as the backing of @ns. */
static int claim(struct lpns_tenant *tenant, struct lpns_namespace *ns, const char *path,
		 bool read_only)
{
	const char *who = dev_name(tenant->dev);
	struct lpns_pool *pool = tenant->pool;
	int err;

	if (!str_has_prefix(path, LPNS_VOLUME_PREFIX)) {
		err = lpns_backing_claim(&ns->backing, pool->ssd.bdev, &pool->sched.hwqs, path,
					 read_only, who);
		if (!err)
			ns->block_shift = ilog2(bdev_logical_block_size(ns->backing.handle.bdev));
		return err;
	}

	/*
	 * The poller may be running. It reads the mapper only after it has fetched an I/O for a
	 * volume, which the controller's lock orders after this.
	 */
	if (!tenant->path.mapper)
		tenant->path.mapper = lpns_mapper_create();
	if (!tenant->path.mapper)
		return -ENOMEM;
	err = lpns_placement_claim(pool->upi, path + strlen(LPNS_VOLUME_PREFIX), &ns->backing,
				   lpns_tenant_is_latency(tenant), who);
	if (!err) {
		ns->backing.read_only = read_only;
		ns->block_shift = ns->backing.volume->block_shift;
	}
	return err;
}

static void release(struct lpns_tenant *tenant, struct lpns_namespace *ns)
{
	if (ns->backing.volume)
		lpns_placement_release(tenant->pool->upi, &ns->backing);
	else
		lpns_backing_release(&ns->backing);
}

/*
 * Add a namespace on @path, which is a block device or "upi:<volume>". An @nsid of 0 picks the
 * lowest free ID. Logs why it refuses.
 */
int lpns_namespace_add(struct lpns_tenant *tenant, const char *path, bool read_only, u32 nsid)
{
	const char *who = dev_name(tenant->dev);
	struct lpns_namespace *ns;
	int err;

	lockdep_assert_held(&tenant->lock);

	if (nsid && tenant->namespaces[nsid - 1])
		return lpns_refuse(-EEXIST, "%s: there is a namespace %u already; choose another nsid, or leave it out",
				   who, nsid);
	for (nsid = nsid ?: 1; tenant->namespaces[nsid - 1]; nsid++)
		if (nsid == LPNS_MAX_NAMESPACES)
			return lpns_refuse(-ENOSPC, "%s: a controller has at most %d namespaces; remove one first",
					   who, LPNS_MAX_NAMESPACES);

	ns = kzalloc(sizeof(*ns), GFP_KERNEL);
	if (!ns)
		return -ENOMEM;
	kobject_init(&ns->kobj, &lpns_namespace_type);
	err = claim(tenant, ns, path, read_only);
	if (err)
		goto put;
	ns->blocks = current_blocks(ns);

	err = kobject_add(&ns->kobj, tenant->namespace_dir, "%u", nsid);
	if (!err) {
		offer(tenant, ns, nsid);
		return 0;
	}
	release(tenant, ns);
put:
	kobject_put(&ns->kobj);
	return err;
}

/* Remove namespace @nsid, after waiting for its I/O on the SSD. Logs why it refuses. */
int lpns_namespace_remove(struct lpns_tenant *tenant, u32 nsid)
{
	struct lpns_namespace *ns = tenant->namespaces[nsid - 1];

	lockdep_assert_held(&tenant->lock);

	if (!ns)
		return lpns_refuse(-ENOENT, "%s: there is no namespace %u; namespaces/ lists those that exist",
				   dev_name(tenant->dev), nsid);

	tenant->namespaces[nsid - 1] = NULL;
	mutex_lock(tenant->path.lock);
	lpns_nvme_remove_ns(tenant->path.ctrl, nsid);
	mutex_unlock(tenant->path.lock);

	kobject_del(&ns->kobj);
	release(tenant, ns);
	kobject_put(&ns->kobj);
	return 0;
}

int lpns_namespaces_init(struct lpns_tenant *tenant)
{
	INIT_DELAYED_WORK(&tenant->resize_work, resize_work);
	tenant->namespace_dir = kobject_create_and_add("namespaces", &tenant->dev->kobj);
	return tenant->namespace_dir ? 0 : -ENOMEM;
}

/* Remove all namespaces of a tenant whose controller is closed. */
void lpns_namespaces_exit(struct lpns_tenant *tenant)
{
	u32 nsid;

	cancel_delayed_work_sync(&tenant->resize_work);
	mutex_lock(&tenant->lock);
	for (nsid = 1; nsid <= LPNS_MAX_NAMESPACES; nsid++)
		if (tenant->namespaces[nsid - 1])
			lpns_namespace_remove(tenant, nsid);
	mutex_unlock(&tenant->lock);
	lpns_mapper_destroy(tenant->path.mapper);
	kobject_put(tenant->namespace_dir);
}
