// SPDX-License-Identifier: GPL-2.0
/*
 * Adds and removes a tenant's namespaces. Each claims a whole block device or a UPI volume, is
 * offered to the guest by the controller, and has a folder namespaces/<nsid>/ in sysfs. While the
 * controller is open, a worker tells it when a namespace has changed size.
 */
#include <linux/jhash.h>
#include <linux/once.h>
#include <linux/random.h>
#include <linux/siphash.h>
#include <linux/slab.h>
#include <lpns/format.h>

#include "../lpns.h"
#include "../migration/migration.h"
#include "../sysfs/sysfs.h"
#include "../upi/upi.h"
#include "namespace.h"
#include "tenant.h"

/* The block layer does not tell a holder that a device has changed size, so lpns polls. */
#define REFRESH_INTERVAL	HZ

/*
 * Returns the present size of @ns in blocks. A device that has been formatted to another block size
 * counts as empty, because nothing that the guest knows is left on it.
 */
u64 lpns_namespace_blocks(const struct lpns_namespace *ns)
{
	struct block_device *bdev = ns->backing.handle.bdev;

	if (lpns_is_volume(&ns->backing))
		return lpns_volume_bytes(&ns->backing) >> ns->block_shift;
	if (bdev_logical_block_size(bdev) != ns->device_block_bytes || !bdev_nr_bytes(bdev))
		return 0;
	return round_down(min_not_zero((u64)bdev_nr_bytes(bdev), ns->borrowed_bytes),
			  ns->device_block_bytes) >> ns->block_shift;
}

/*
 * Pass the present size and write cache of each backing device on to the controller, and tell the
 * scheduler whether any of them cannot use a chosen hardware queue. While the controller is open,
 * this also schedules its own next run.
 */
void lpns_namespaces_refresh(struct lpns_tenant *tenant)
{
	bool write_cache = bdev_write_cache(tenant->pool->ssd.bdev);
	struct lpns_scheduler_tenant *view = &tenant->path.accounting.scheduler_view;
	bool steerable = false, unsteerable = false;
	unsigned long resized = 0;
	unsigned int slot;

	lockdep_assert_held(&tenant->lock);

	mutex_lock(tenant->path.lock);
	for (slot = 0; slot < LPNS_MAX_NAMESPACES; slot++) {
		struct lpns_namespace *ns = tenant->namespaces[slot];

		if (!ns)
			continue;
		/* A volume's journal acts as a write cache, even if the SSD has none. */
		write_cache |= ns->backing.volume || bdev_write_cache(ns->backing.handle.bdev);
		steerable |= !!ns->backing.disk;
		unsteerable |= !ns->backing.disk;
		if (ns->blocks != lpns_namespace_blocks(ns)) {
			ns->blocks = lpns_namespace_blocks(ns);
			lpns_nvme_resize_ns(tenant->path.ctrl, slot + 1, ns->blocks);
			__set_bit(slot, &resized);
		}
	}
	lpns_nvme_set_write_cache(tenant->path.ctrl, write_cache);
	mutex_unlock(tenant->path.lock);

	/* A device that shrinks and grows again has other data at its end. */
	for_each_set_bit(slot, &resized, LPNS_MAX_NAMESPACES)
		lpns_deltas_forget(tenant->namespaces[slot]);

	spin_lock(&tenant->pool->sched.lock);
	view->unsteerable = unsteerable;
	view->binding_view.only_shares = unsteerable && !steerable;
	spin_unlock(&tenant->pool->sched.lock);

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
static u64 namespace_identity(const struct lpns_backing *backing)
{
	struct block_device *bdev = backing->handle.bdev;

	if (lpns_is_volume(backing))
		return BIT_ULL(62) |
		       jhash(lpns_volume_name(backing), strlen(lpns_volume_name(backing)), 0);
	/* The kernel never gives the same sequence number to two disks. */
	return bdev->bd_disk->diskseq << 40 ^ get_start_sect(bdev);
}

/* The key is no secret. A migration's stream has these hashes, so they must never change. */
static u64 hash_id(const char *id)
{
	static const siphash_key_t key;

	return id ? siphash(id, strlen(id), &key) : 0;
}

static struct lpns_disk_ids ids_of(const struct lpns_namespace *ns)
{
	char id[LPNS_VOLUME_ID_BYTES];
	static siphash_key_t local_key;

	if (lpns_is_volume(&ns->backing)) {
		lpns_volume_id(&ns->backing, id);
		return (struct lpns_disk_ids){ .lasting = hash_id(id) };
	}
	get_random_once(&local_key, sizeof(local_key));
	return (struct lpns_disk_ids){ ns->lasting_id,
				       siphash_1u64(namespace_identity(&ns->backing), &local_key) };
}

/* A profile keeps its devices to itself, and a volume's units are never the host's. */
static bool can_rest(const struct lpns_namespace *ns)
{
	return !ns->backing.volume && !ns->borrowed_bytes;
}

/* Take the device of @ns from the host, which may have written to it. Logs why it fails. */
int lpns_namespace_wake(struct lpns_tenant *tenant, struct lpns_namespace *ns)
{
	lockdep_assert_held(&tenant->lock);

	if (ns->backing.volume)
		return 0;
	lpns_deltas_forget(ns);
	return (can_rest(ns) ? lpns_claim_wake(ns->backing.claim) : 0) ?:
	       lpns_backing_hand_over(&ns->backing, lpns_who(tenant->dev));
}

/* Let the host's tools use the device of @ns, which no guest has, unless it is leased. */
void lpns_namespace_rest(struct lpns_namespace *ns)
{
	if (can_rest(ns) && !ns->leased)
		lpns_claim_rest(ns->backing.claim);
}

/* Take each device from the host, as a guest takes the controller. Logs why it fails. */
int lpns_namespaces_open(struct lpns_tenant *tenant)
{
	unsigned int slot;
	int err = 0;

	for (slot = 0; slot < LPNS_MAX_NAMESPACES && !err; slot++)
		if (tenant->namespaces[slot])
			err = lpns_namespace_wake(tenant, tenant->namespaces[slot]);
	return err;
}

/* Give each device back to the host, also after lpns_namespaces_open() has failed. */
void lpns_namespaces_close(struct lpns_tenant *tenant)
{
	unsigned int slot;

	lockdep_assert_held(&tenant->lock);

	for (slot = 0; slot < LPNS_MAX_NAMESPACES; slot++) {
		struct lpns_namespace *ns = tenant->namespaces[slot];

		if (!ns || ns->backing.volume)
			continue;
		lpns_deltas_forget(ns);
		lpns_backing_hand_over(&ns->backing, lpns_who(tenant->dev));
		lpns_namespace_rest(ns);
	}
}

/* Make @ns visible to the guest as namespace @nsid. */
static void namespace_offer(struct lpns_tenant *tenant, struct lpns_namespace *ns, u32 nsid)
{
	struct block_device *bdev = ns->backing.handle.bdev;
	struct lpns_ns_info info = {
		.backing = &ns->backing,
		.identity = namespace_identity(&ns->backing),
		.blocks = ns->blocks,
		.block_shift = ns->block_shift,
		.physical_shift = LPNS_BLOCK_SHIFT,
		.read_only = ns->backing.access != LPNS_READ_WRITE,
		.write_protected = lpns_is_volume(&ns->backing) &&
				   lpns_volume_is_degraded(&ns->backing),
		.ids = ids_of(ns),
	};

	/*
	 * An offset of -1 means that the devices of a stack disagree, so that no write is aligned.
	 */
	if (!ns->backing.volume && bdev_alignment_offset(bdev) < 0) {
		info.physical_shift = ns->block_shift;
	} else if (!ns->backing.volume) {
		info.physical_shift = ilog2(bdev_physical_block_size(bdev));
		info.physical_offset = DIV_ROUND_UP(bdev_alignment_offset(bdev) %
						    bdev_physical_block_size(bdev),
						    1U << ns->block_shift);
	}

	tenant->namespaces[nsid - 1] = ns;
	mutex_lock(tenant->path.lock);
	lpns_nvme_add_ns(tenant->path.ctrl, nsid, &info);
	mutex_unlock(tenant->path.lock);
}

static int claim_device(struct lpns_tenant *tenant, struct lpns_namespace *ns, const char *path,
			const struct lpns_namespace_options *options)
{
	struct lpns_pool *pool = tenant->pool;
	int err;

	ns->backing.moved = options->moved;
	err = lpns_backing_claim(&ns->backing, pool->ssd.bdev, &pool->sched.hwqs, path,
				 options->access, lpns_who(tenant->dev));
	if (err)
		return err;
	ns->lasting_id = hash_id(options->id);
	ns->unmarked = !options->check &&
		       lpns_migration_is_unmarked(tenant, ns->backing.handle.bdev);
	ns->device_block_bytes = bdev_logical_block_size(ns->backing.handle.bdev);
	ns->block_shift = ilog2(options->block_bytes ?: ns->device_block_bytes);
	if (1U << ns->block_shift < ns->device_block_bytes)
		ns->backing.partial_mask = ns->device_block_bytes - 1;
	return 0;
}

static int claim_volume(struct lpns_tenant *tenant, struct lpns_namespace *ns, const char *name,
			const struct lpns_namespace_options *options)
{
	const char *who = lpns_who(tenant->dev);
	int err;

	if (!IS_ENABLED(CONFIG_LPNS_UPI))
		return lpns_refuse(-EOPNOTSUPP, "%s: " LPNS_NO_UPI, who);
	/*
	 * The poller may be running. It reads the mapper only after it has fetched an I/O for a
	 * volume, which the controller's lock orders after this.
	 */
	mutex_lock(&tenant->lock);
	if (!tenant->path.mapper)
		tenant->path.mapper = lpns_mapper_create(&tenant->path.stalls);
	err = tenant->path.mapper ? 0 : -ENOMEM;
	mutex_unlock(&tenant->lock);

	err = err ?: lpns_placement_claim(tenant->pool->upi, name, &ns->backing, options->access,
					  lpns_member_is_latency(&tenant->member), who);
	if (!err)
		ns->block_shift = options->block_bytes ? ilog2(options->block_bytes) :
							 lpns_volume_block_shift(&ns->backing);
	return err;
}

static void namespace_release(struct lpns_tenant *tenant, struct lpns_namespace *ns)
{
	if (lpns_is_volume(&ns->backing))
		lpns_placement_release(tenant->pool->upi, &ns->backing);
	else if (!ns->borrowed_bytes)
		lpns_backing_release(&ns->backing);
}

/* Returns @wanted if that ID is free, or for 0 the lowest that is; otherwise a negative errno. */
static int free_nsid(struct lpns_tenant *tenant, u32 wanted)
{
	const char *who = lpns_who(tenant->dev);
	u32 nsid;

	lockdep_assert_held(&tenant->lock);

	if (wanted && tenant->namespaces[wanted - 1])
		return lpns_refuse(-EEXIST, "%s: there is a namespace %u already; choose another nsid, or leave it out",
				   who, wanted);
	for (nsid = wanted ?: 1; nsid <= LPNS_MAX_NAMESPACES; nsid++)
		if (!tenant->namespaces[nsid - 1])
			return nsid;
	return lpns_refuse(-ENOSPC, "%s: a controller has at most %d namespaces; remove one first",
			   who, LPNS_MAX_NAMESPACES);
}

static int namespace_install(struct lpns_tenant *tenant, struct lpns_namespace *ns, u32 wanted)
{
	int nsid, err;

	INIT_LIST_HEAD(&ns->deltas);
	mutex_lock(&tenant->lock);
	ns->blocks = lpns_namespace_blocks(ns);
	nsid = free_nsid(tenant, wanted);
	err = nsid < 0 ? nsid : kobject_add(&ns->kobj, tenant->namespace_dir, "%d", nsid);
	if (!err)
		namespace_offer(tenant, ns, nsid);
	if (!err && !tenant->open)
		lpns_namespace_rest(ns);
	mutex_unlock(&tenant->lock);
	return err;
}

/*
 * Add a namespace on @path, which is a block device or "upi:<volume>". Logs why it refuses.
 *
 * Writing back the host's cache of a device can take long, so the tenant's lock is not held for it.
 */
int lpns_namespace_add(struct lpns_tenant *tenant, const char *path,
		       const struct lpns_namespace_options *options)
{
	size_t prefix = str_has_prefix(path, LPNS_VOLUME_PREFIX);
	struct lpns_namespace *ns;
	int err;

	ns = kzalloc(sizeof(*ns), GFP_KERNEL);
	if (!ns)
		return -ENOMEM;
	kobject_init(&ns->kobj, &lpns_namespace_type);
	err = prefix ? claim_volume(tenant, ns, path + prefix, options) :
		       claim_device(tenant, ns, path, options);
	if (err)
		goto put;
	if (options->check) {
		mutex_lock(&tenant->lock);
		err = min(free_nsid(tenant, options->nsid), 0);
		mutex_unlock(&tenant->lock);
	} else {
		err = namespace_install(tenant, ns, options->nsid);
		if (!err)
			return 0;
	}
	namespace_release(tenant, ns);
put:
	kobject_put(&ns->kobj);
	return err;
}

/*
 * Add namespace 1 on the first @bytes of @backing, a block device that a profile keeps claimed. @id
 * names the data on it.
 */
int lpns_namespace_borrow(struct lpns_tenant *tenant, const struct lpns_backing *backing, u64 bytes,
			  const char *id)
{
	struct lpns_namespace *ns = kzalloc(sizeof(*ns), GFP_KERNEL);
	int err;

	if (!ns)
		return -ENOMEM;
	kobject_init(&ns->kobj, &lpns_namespace_type);
	ns->backing = *backing;
	ns->borrowed_bytes = bytes;
	ns->lasting_id = hash_id(id);
	ns->device_block_bytes = bdev_logical_block_size(backing->handle.bdev);
	ns->block_shift = ilog2(ns->device_block_bytes);
	err = namespace_install(tenant, ns, 1);
	if (err)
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
				   lpns_who(tenant->dev), nsid);

	tenant->namespaces[nsid - 1] = NULL;
	mutex_lock(tenant->path.lock);
	lpns_nvme_remove_ns(tenant->path.ctrl, nsid);
	mutex_unlock(tenant->path.lock);

	lpns_deltas_forget(ns);
	kobject_del(&ns->kobj);
	namespace_release(tenant, ns);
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
	if (IS_ENABLED(CONFIG_LPNS_UPI))
		lpns_mapper_destroy(tenant->path.mapper);
	kobject_put(tenant->namespace_dir);
}
