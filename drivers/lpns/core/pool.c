// SPDX-License-Identifier: GPL-2.0
/*
 * Adds and removes pools. A pool is a device in /sys/class/lpns and an mdev parent, with one mdev
 * type for latency tenants and one for throughput tenants.
 */
#include <linux/debugfs.h>
#include <linux/slab.h>
#include <linux/string.h>

#include "../host/backing.h"
#include "../lpns.h"
#include "../sysfs/sysfs.h"
#include "../upi/upi.h"
#include "pool.h"
#include "tenant.h"

static DEFINE_MUTEX(pools_lock);	/* guards pools and unloading; the outermost lock */
static LIST_HEAD(pools);
static bool unloading;

const char * const lpns_class_names[LPNS_NR_CLASSES] = { "latency", "throughput" };
EXPORT_SYMBOL_GPL(lpns_class_names);

static const struct mdev_type mdev_types[LPNS_NR_CLASSES] = {
	[LPNS_LATENCY] = { .sysfs_name = "latency", .pretty_name = "latency tenant" },
	[LPNS_THROUGHPUT] = { .sysfs_name = "throughput", .pretty_name = "throughput tenant" },
};

static struct lpns_pool *find_pool(const char *name)
{
	struct lpns_pool *pool;

	list_for_each_entry(pool, &pools, node)
		if (sysfs_streq(dev_name(&pool->dev), name))
			return pool;
	return NULL;
}

/* A pool's folder lies in /sys/class/lpns, beside the files add_pool and remove_pool. */
static int check_name(const char *name)
{
	if (find_pool(name) || !strcmp(name, "add_pool") || !strcmp(name, "remove_pool"))
		return lpns_refuse(-EEXIST, "add_pool: the name %s is taken; choose another", name);
	return 0;
}

/* Two pools on one SSD would each throttle as if the other were not there. */
static int check_ssd(struct block_device *ssd, const char *path)
{
	struct lpns_pool *pool;

	list_for_each_entry(pool, &pools, node)
		if (lpns_same_ssd(pool->ssd.bdev, ssd))
			return lpns_refuse(-EBUSY, "add_pool: the SSD of %s already has pool %s; see it with \"lpnsctl pool list\"",
					   path, dev_name(&pool->dev));
	return 0;
}

static void release_pool(struct device *dev)
{
	kfree(to_lpns_pool(dev));
}

static struct lpns_pool *alloc_pool(void)
{
	struct lpns_pool *pool = kzalloc(sizeof(*pool), GFP_KERNEL);
	int i;

	if (!pool)
		return NULL;
	device_initialize(&pool->dev);
	pool->dev.class = &lpns_pool_class;
	pool->dev.groups = lpns_pool_groups;
	pool->dev.release = release_pool;
	for (i = 0; i < LPNS_NR_CLASSES; i++) {
		pool->types[i] = mdev_types[i];
		pool->type_list[i] = &pool->types[i];
	}
	return pool;
}

/* Units are assembled before mdevctl hears of the pool, so that their volumes are ready. */
static int add_pool(const char *name, const char *path, char **units, u32 nr_units)
{
	struct lpns_pool *pool;
	int err = check_name(name);

	if (err)
		return err;
	pool = alloc_pool();
	if (!pool)
		return -ENOMEM;

	err = dev_set_name(&pool->dev, "%s", name) ?: lpns_ssd_open(&pool->ssd, path, "add_pool");
	if (err)
		goto put;
	err = check_ssd(pool->ssd.bdev, path) ?:
	      lpns_poller_group_init(&pool->pollers, dev_name(&pool->dev),
				     pool->ssd.bdev->bd_disk->node_id);
	if (err)
		goto close;
	err = lpns_scheduler_init(&pool->sched, dev_name(&pool->dev), pool->ssd.bdev,
				  &pool->pollers);
	if (err)
		goto exit_poller_group;
	lpns_throttle_init(&pool->throttle, dev_name(&pool->dev), pool->ssd.bdev);
	lpns_cgroups_init(&pool->cgroups, &pool->throttle);
	lpns_monitor_init(&pool->monitor, &pool->cgroups);
	lpns_own_io_init(&pool->own_io, &pool->throttle, &pool->own_io_qos);
	err = device_add(&pool->dev);
	if (err)
		goto exit_throttle;
	err = lpns_qos_sets_init(&pool->qos_sets, &pool->throttle, &pool->dev.kobj);
	if (err)
		goto del;
	err = lpns_placement_create(pool, units, nr_units);
	if (err)
		goto exit_qos_sets;
	err = lpns_profiles_create(pool);
	if (err)
		goto destroy_upi;
	err = mdev_register_parent(&pool->parent, &pool->dev, &lpns_mdev_driver, pool->type_list,
				   LPNS_NR_CLASSES);
	if (err)
		goto remove_profiles;

	list_add_tail(&pool->node, &pools);
	pool->debugfs = lpns_debugfs_add_pool(pool);
	if (!lpns_bdev_can_poll(pool->ssd.bdev))
		pr_info("%s: %pg has no poll queues, so I/O ends by interrupt; for NVMe, set nvme.poll_queues\n",
			name, pool->ssd.bdev);
	return 0;

remove_profiles:
	lpns_profiles_destroy(pool, !unloading);
destroy_upi:
	lpns_placement_destroy(pool);
exit_qos_sets:
	lpns_qos_sets_exit(&pool->qos_sets);
del:
	device_del(&pool->dev);
exit_throttle:
	lpns_own_io_exit(&pool->own_io);
	lpns_monitor_exit(&pool->monitor);
	lpns_cgroups_exit(&pool->cgroups);
	lpns_throttle_exit(&pool->throttle);
	lpns_scheduler_exit(&pool->sched);
exit_poller_group:
	lpns_poller_group_exit(&pool->pollers);
close:
	lpns_bdev_close(&pool->ssd);
put:
	put_device(&pool->dev);
	return err;
}

/* Unregistering the mdev parent also removes any controllers that are left. */
static void destroy_pool(struct lpns_pool *pool)
{
	list_del(&pool->node);
	lpns_profiles_lock_rescued(pool);
	mdev_unregister_parent(&pool->parent);
	lpns_profiles_unlock_rescued(pool);
	lpns_profiles_destroy(pool, !unloading);
	debugfs_remove(pool->debugfs);
	lpns_placement_destroy(pool);
	lpns_qos_sets_exit(&pool->qos_sets);
	device_del(&pool->dev);
	lpns_own_io_exit(&pool->own_io);
	lpns_monitor_exit(&pool->monitor);
	lpns_cgroups_exit(&pool->cgroups);
	lpns_throttle_exit(&pool->throttle);
	lpns_scheduler_exit(&pool->sched);
	lpns_poller_group_exit(&pool->pollers);
	lpns_bdev_close(&pool->ssd);
	put_device(&pool->dev);
}

static int remove_if_empty(const char *name)
{
	struct lpns_pool *pool = find_pool(name);

	if (!pool)
		return lpns_refuse(-ENOENT, "remove_pool: there is no pool %.*s; /sys/class/lpns lists the pools",
				   (int)strcspn(name, "\n"), name);
	if (atomic_cmpxchg(&pool->nr_tenants, 0, -1))
		return lpns_refuse(-EBUSY, "remove_pool: %s still has controllers or block devices; see them with \"lpnsctl controller list\" and \"lpnsctl blockdev list\", and remove them",
				   dev_name(&pool->dev));
	destroy_pool(pool);
	return 0;
}

/* Add the pool @name on the disk at @path, and assemble any UPI @units in it. */
int lpns_pool_add(const char *name, const char *path, char **units, u32 nr_units)
{
	int err;

	mutex_lock(&pools_lock);
	err = unloading ? -ENODEV : add_pool(name, path, units, nr_units);
	mutex_unlock(&pools_lock);
	return err;
}

/* Remove the pool @name unless it has controllers. The name may end in a newline. */
int lpns_pool_remove(const char *name)
{
	int err;

	mutex_lock(&pools_lock);
	err = remove_if_empty(name);
	mutex_unlock(&pools_lock);
	return err;
}

/* Find the pool @name for a new tenant, or return NULL. It stays until lpns_pool_leave(). */
struct lpns_pool *lpns_pool_enter(const char *name)
{
	struct lpns_pool *pool;

	mutex_lock(&pools_lock);
	pool = find_pool(name);
	if (pool)
		atomic_inc(&pool->nr_tenants);
	mutex_unlock(&pools_lock);
	return pool;
}
EXPORT_SYMBOL_GPL(lpns_pool_enter);

/* Create /sys/class/lpns. */
int lpns_pools_init(void)
{
	int err;

	lpns_debugfs_init();
	err = class_register(&lpns_pool_class);
	if (err)
		lpns_debugfs_exit();
	return err;
}

/* Destroy every pool. No controller can be open, because an open one holds the module. */
void lpns_pools_exit(void)
{
	struct lpns_pool *pool, *next;

	mutex_lock(&pools_lock);
	unloading = true;
	list_for_each_entry_safe(pool, next, &pools, node)
		destroy_pool(pool);
	mutex_unlock(&pools_lock);
	class_unregister(&lpns_pool_class);
	lpns_debugfs_exit();
}
