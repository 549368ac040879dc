// SPDX-License-Identifier: GPL-2.0
/*
 * A guest's data can be reached in several ways: through its device, through its whole disk or
 * its partitions, and through each device or image file below it. A claim records them all, for two
 * purposes.
 *
 * One is to refuse a second user. The kernel's exclusive open keeps out file systems, md and
 * device-mapper. QEMU does not ask for that, so each way also gets QEMU's locks. Neither does a
 * loop device, so the claim opens a device below one exclusively on its behalf, and compares the
 * ranges of the loop devices that lie on one file.
 *
 * The other is the host's page cache, of which each way has its own. A guest's I/O goes past them
 * all, so they are written back and dropped whenever the data passes between the host and a guest.
 *
 * While no guest runs, a claim can rest, so that the host's tools can restore the disk. It then has
 * no locks, which qemu-img would meet. It also closes a device of device-mapper's, since LVM puts
 * off the merge of a snapshot for as long as the volume is open. Other claims are still refused.
 */
#include <linux/module.h>
#include <linux/slab.h>

#include "../lpns.h"
#include "claim.h"

/**
 * struct way - a device or image file through which a claim's data can be reached
 * @node: links the way into its claim's list, from the top of the stack down
 * @dev: the block device, or 0 for an image file
 * @lock: QEMU's locks on it; NULL if it has no node in /dev
 * @locked: those locks are taken
 * @loop: the loop device that lies directly on it, or 0
 * @start: the first byte that @loop covers
 * @end: the byte after the last one that @loop covers
 * @held: the block device, opened exclusively on behalf of @loop; otherwise zeroed
 */
struct way {
	struct list_head node;
	dev_t dev;
	struct lpns_image_lock *lock;
	bool locked;
	dev_t loop;
	u64 start;
	u64 end;
	struct lpns_bdev held;
};

/**
 * struct lpns_claim - one user's hold on a block device
 * @node: links the claim into the list of all, once it is complete
 * @who: the controller or pool that has the claim
 * @handle: the device, which is open unless @closed is set
 * @closed: the claim rests, and only has references that keep @handle.bdev in memory
 * @access: what the user may do
 * @ways: every struct way to the data
 * @walk: finds the ways below the device
 * @path: the name of the device for messages; valid only while the claim is being made or woken
 * @work: runs @job
 * @job: what the worker is to do
 * @result: what @job has returned
 */
struct lpns_claim {
	struct list_head node;
	const char *who;
	struct lpns_bdev handle;
	bool closed;
	enum lpns_access access;
	struct list_head ways;
	struct lpns_stack_walk walk;
	const char *path;
	struct work_struct work;
	int (*job)(struct lpns_claim *claim);
	int result;
};

static DEFINE_MUTEX(claims_lock);	/* guards the list, and is held while a claim is made */
static LIST_HEAD(claims);

/* The kernel lets all who name the same holder open a device together, and nobody else. */
static char shared_holder, loop_holder;

static bool devices_overlap(struct block_device *a, struct block_device *b)
{
	return a == b || bdev_whole(a) == b || a == bdev_whole(b);
}

/* Returns a claim that keeps @bdev from being opened exclusively, or NULL. */
static const struct lpns_claim *holder_of(struct block_device *bdev)
{
	const struct lpns_claim *claim;
	const struct way *way;

	list_for_each_entry(claim, &claims, node) {
		if (devices_overlap(claim->handle.bdev, bdev))
			return claim;
		list_for_each_entry(way, &claim->ways, node)
			if (way->held.bdev && devices_overlap(way->held.bdev, bdev))
				return claim;
	}
	return NULL;
}

static bool claim_writes(const struct lpns_claim *claim)
{
	return claim->access == LPNS_READ_WRITE || claim->access == LPNS_MAPPED;
}

static int refuse_overlap(const struct lpns_claim *claim, const struct lpns_claim *first)
{
	bool could_share = !claim_writes(claim) && !claim_writes(first);

	if (first->access == LPNS_MAPPED)
		return lpns_refuse(-EBUSY, "%s: %s is in use: its data passes through the block device %s, on %pg, and can belong to only one tenant; see \"lpnsctl blockdev list\"",
				   claim->who, claim->path, first->who, first->handle.bdev);
	return lpns_refuse(-EBUSY, "%s: %s is in use: its data is already assigned to %s, as %pg; %s",
			   claim->who, claim->path, first->who, first->handle.bdev,
			   could_share ? "to share it, give both \"ro shared\"" :
			   "see who has it with \"lpnsctl namespace list\" or \"namespace find\"");
}

/* The kernel no longer knows that a claim has a device that it has closed. */
static int check_closed_claims(const struct lpns_claim *claim, struct block_device *bdev)
{
	const struct lpns_claim *first;

	list_for_each_entry(first, &claims, node)
		if (first != claim && first->closed && first->handle.bdev == bdev &&
		    (claim->access != LPNS_SHARED || first->access != LPNS_SHARED))
			return refuse_overlap(claim, first);
	return 0;
}

/* Open @dev exclusively for @holder. If it is taken, say by whom if that is known. */
static int open_exclusively(const struct lpns_claim *claim, struct lpns_bdev *handle, dev_t dev,
			    bool write, void *holder)
{
	const struct lpns_claim *first;
	struct lpns_bdev taken;
	int err = lpns_bdev_open(handle, dev, write, holder);

	if (!err)
		return check_closed_claims(claim, handle->bdev);
	*handle = (struct lpns_bdev){};
	if (err != -EBUSY || lpns_bdev_open(&taken, dev, false, NULL))
		return lpns_refuse(err, "%s: cannot open %s: %pe", claim->who, claim->path,
				   ERR_PTR(err));
	first = holder_of(taken.bdev);
	err = first ? refuse_overlap(claim, first) :
		      lpns_refuse(err, "%s: %s is in use: %pg or a part of it is mounted, is swap, or is in an md array or under device-mapper; \"lsblk\" shows which",
				  claim->who, claim->path, taken.bdev);
	lpns_bdev_close(&taken);
	return err;
}

static int refuse_locked(const struct lpns_claim *claim, pid_t other)
{
	char name[TASK_COMM_LEN] = "a program";
	struct task_struct *task;

	rcu_read_lock();
	task = pid_task(find_pid_ns(other, &init_pid_ns), PIDTYPE_PID);
	if (task)
		strscpy(name, task->comm, sizeof(name));
	rcu_read_unlock();
	return lpns_refuse(-EBUSY, "%s: %s is in use: %s (pid %d) has locked it, or a device or file with the same data, as its disk image; stop that first",
			   claim->who, claim->path, name, other);
}

static int lock_way(struct lpns_claim *claim, struct way *way)
{
	pid_t other = 0;
	int err;

	if (!way->lock || way->locked)
		return 0;
	err = lpns_image_lock(way->lock, claim_writes(claim), &other);
	way->locked = !err;
	return err == -EBUSY ? refuse_locked(claim, other) : err;
}

static void unlock_ways(struct lpns_claim *claim)
{
	struct way *way;

	list_for_each_entry(way, &claim->ways, node) {
		if (way->locked)
			lpns_image_unlock(way->lock, claim_writes(claim));
		way->locked = false;
	}
}

/* Add a way to @claim, and lock it at @path. Returns the way, or an ERR_PTR(). */
static struct way *add_way(struct lpns_claim *claim, dev_t dev, const char *path)
{
	struct way *way = kzalloc(sizeof(*way), GFP_KERNEL);
	struct lpns_image_lock *lock;
	int err;

	if (!way)
		return ERR_PTR(-ENOMEM);
	way->dev = dev;
	list_add_tail(&way->node, &claim->ways);
	lock = lpns_image_lock_get(path);
	if (lock == ERR_PTR(-ENOMEM))
		return ERR_CAST(lock);
	way->lock = IS_ERR(lock) ? NULL : lock;
	err = lock_way(claim, way);
	return err ? ERR_PTR(err) : way;
}

/* Add the way through the node in /dev that has the kernel's name for @bdev. */
static int add_by_name(struct lpns_claim *claim, struct block_device *bdev)
{
	char path[sizeof("/dev/") + BDEVNAME_SIZE];

	snprintf(path, sizeof(path), "/dev/%pg", bdev);
	return PTR_ERR_OR_ZERO(add_way(claim, bdev->bd_dev, path));
}

static int add_whole_disk(struct lpns_claim *claim, struct block_device *bdev)
{
	return bdev_is_partition(bdev) ? add_by_name(claim, bdev_whole(bdev)) : 0;
}

/* Add the ways through the partitions of @bdev. Their locks do not open the disk again. */
static int add_partitions(struct lpns_claim *claim, struct block_device *bdev)
{
	struct block_device *part;
	unsigned long number;
	int err = 0;

	if (bdev_is_partition(bdev))
		return 0;
	mutex_lock(&bdev->bd_disk->open_mutex);
	xa_for_each_start(&bdev->bd_disk->part_tbl, number, part, 1)
		err = err ?: add_by_name(claim, part);
	mutex_unlock(&bdev->bd_disk->open_mutex);
	return err;
}

static bool loops_collide(const struct way *a, const struct way *b)
{
	return b->loop && a->loop != b->loop && a->start < b->end && b->start < a->end &&
	       (a->dev ? a->dev == b->dev : a->lock && a->lock == b->lock);
}

static int check_loops(const struct lpns_claim *claim, const struct way *way)
{
	const struct lpns_claim *first;
	const struct way *other;

	list_for_each_entry(first, &claims, node)
		list_for_each_entry(other, &first->ways, node)
			if (loops_collide(way, other) &&
			    (claim->access != LPNS_SHARED || first->access != LPNS_SHARED))
				return refuse_overlap(claim, first);
	return 0;
}

/* A command that passed the throttle twice could wait for the room that it holds itself. */
static int check_mapped_claims(const struct lpns_claim *claim, struct block_device *layer)
{
	const struct lpns_claim *first;

	list_for_each_entry(first, &claims, node)
		if (first->access == LPNS_MAPPED && devices_overlap(first->handle.bdev, layer))
			return refuse_overlap(claim, first);
	return 0;
}

static int add_layer(struct lpns_stack_walk *walk, const struct lpns_layer *layer)
{
	struct lpns_claim *claim = container_of(walk, struct lpns_claim, walk);
	struct way *way;
	int err = layer->bdev ? check_mapped_claims(claim, layer->bdev) : 0;

	if (err || layer->below_file)
		return err;
	way = add_way(claim, layer->bdev ? layer->bdev->bd_dev : 0, layer->path);
	if (IS_ERR(way))
		return PTR_ERR(way);
	if (layer->loop) {
		way->loop = layer->loop;
		way->start = layer->offset;
		way->end = layer->offset + layer->bytes;
		err = check_loops(claim, way);
	}
	if (err || !layer->bdev)
		return err;
	if (layer->loop)
		err = open_exclusively(claim, &way->held, way->dev, false, &loop_holder);
	return err ?: add_whole_disk(claim, layer->bdev);
}

static int drop_cache(struct block_device *bdev)
{
	int err = sync_blockdev(bdev);

	invalidate_bdev(bdev);
	return err;
}

/* The kernel drops a partition's cache when the last user closes it. */
static int drop_partition_caches(struct gendisk *disk)
{
	struct block_device *part;
	unsigned long number;
	int err = 0;

	mutex_lock(&disk->open_mutex);
	xa_for_each_start(&disk->part_tbl, number, part, 1)
		if (atomic_read(&part->bd_openers))
			err = drop_cache(part) ?: err;
	mutex_unlock(&disk->open_mutex);
	return err;
}

/* A device that cannot be opened has gone, or has left the stack, and its cache with it. */
static int drop_caches(struct lpns_claim *claim)
{
	struct block_device *bdev = claim->handle.bdev;
	const struct way *way;
	int err = bdev_is_partition(bdev) ? 0 : drop_partition_caches(bdev->bd_disk);

	list_for_each_entry(way, &claim->ways, node) {
		struct lpns_bdev handle;

		if (way->dev == bdev->bd_dev) {
			err = drop_cache(bdev) ?: err;
		} else if (way->dev && !lpns_bdev_open(&handle, way->dev, false, NULL)) {
			err = drop_cache(handle.bdev) ?: err;
			lpns_bdev_close(&handle);
		}
	}
	return err;
}

static void run_job(struct work_struct *work)
{
	struct lpns_claim *claim = container_of(work, struct lpns_claim, work);

	claim->result = claim->job(claim);
}

/* The caller may be a QEMU whose cgroup forbids it to open any disk, so a worker runs @job. */
static int in_worker(struct lpns_claim *claim, int (*job)(struct lpns_claim *claim))
{
	claim->job = job;
	queue_work(lpns_wq, &claim->work);
	flush_work(&claim->work);
	return claim->result;
}

int lpns_claim_drop_caches(struct lpns_claim *claim)
{
	return claim->closed ? 0 : in_worker(claim, drop_caches);
}

static int open_device(struct lpns_claim *claim, struct lpns_bdev *handle, dev_t dev)
{
	return open_exclusively(claim, handle, dev, claim->access == LPNS_READ_WRITE,
				claim->access == LPNS_SHARED ? (void *)&shared_holder : claim);
}

/* Releasing a disk calls its driver, so a reference to a closed device needs one to the module. */
static void put_closed(struct block_device *bdev)
{
	struct module *driver = bdev->bd_disk->fops->owner;

	put_device(&bdev->bd_device);
	module_put(driver);
}

void lpns_claim_rest(struct lpns_claim *claim)
{
	struct block_device *bdev = claim->handle.bdev;

	mutex_lock(&claims_lock);
	unlock_ways(claim);
	if (!claim->closed && str_has_prefix(bdev->bd_disk->disk_name, "dm-")) {
		__module_get(bdev->bd_disk->fops->owner);
		get_device(&bdev->bd_device);
		lpns_bdev_close(&claim->handle);
		claim->closed = true;
	}
	mutex_unlock(&claims_lock);
}

/* Another device may have the number by now, so this makes sure that it gets the same one. */
static int claim_reopen(struct lpns_claim *claim)
{
	struct block_device *bdev = claim->handle.bdev;
	struct lpns_bdev handle = {};
	int err = disk_live(bdev->bd_disk) ? open_device(claim, &handle, bdev->bd_dev) : 0;

	if (!err && handle.bdev != bdev)
		err = lpns_refuse(-ENODEV, "%s: its disk %s has been deactivated or removed; once it is back, run \"lpnsctl reconnect\"",
				  claim->who, claim->path);
	if (err && handle.bdev)
		lpns_bdev_close(&handle);
	if (err)
		return err;
	claim->handle = handle;
	claim->closed = false;
	put_closed(bdev);
	return 0;
}

int lpns_claim_wake(struct lpns_claim *claim)
{
	char name[BDEVNAME_SIZE];
	struct way *way;
	int err;

	snprintf(name, sizeof(name), "%pg", claim->handle.bdev);
	mutex_lock(&claims_lock);
	claim->path = name;
	err = claim->closed ? in_worker(claim, claim_reopen) : 0;
	list_for_each_entry(way, &claim->ways, node)
		err = err ?: lock_way(claim, way);
	claim->path = NULL;
	mutex_unlock(&claims_lock);
	return err;
}

static void claim_undo(struct lpns_claim *claim)
{
	struct way *way, *next;

	unlock_ways(claim);
	list_for_each_entry_safe(way, next, &claim->ways, node) {
		if (way->held.bdev)
			lpns_bdev_close(&way->held);
		if (way->lock)
			lpns_image_lock_put(way->lock);
		kfree(way);
	}
	if (claim->closed)
		put_closed(claim->handle.bdev);
	else if (claim->handle.bdev)
		lpns_bdev_close(&claim->handle);
	kfree(claim);
}

/*
 * All of device-mapper's devices count as one holder, so the kernel would let a block device lie
 * beside another, or beside the logical volume of a guest.
 */
static int open_mapped(struct lpns_claim *claim, dev_t dev)
{
	const struct lpns_claim *first;
	const struct way *way;
	int err = open_exclusively(claim, &claim->handle, dev, false, NULL);

	if (err)
		return err;
	list_for_each_entry(first, &claims, node)
		list_for_each_entry(way, &first->ways, node)
			if (way->dev == dev)
				return refuse_overlap(claim, first);
	return 0;
}

/* Without udev, the operator's path and the kernel's name can be two nodes of one device. */
static int claim_take(struct lpns_claim *claim, dev_t dev)
{
	return (claim->access == LPNS_MAPPED ? open_mapped(claim, dev) :
					       open_device(claim, &claim->handle, dev)) ?:
	       PTR_ERR_OR_ZERO(add_way(claim, dev, claim->path)) ?:
	       add_by_name(claim, claim->handle.bdev) ?:
	       add_whole_disk(claim, claim->handle.bdev) ?:
	       add_partitions(claim, claim->handle.bdev) ?:
	       lpns_stack_walk(claim->handle.bdev, &claim->walk);
}

struct lpns_claim *lpns_claim(struct lpns_bdev *handle, dev_t dev, const char *path,
			      enum lpns_access access, const char *who)
{
	struct lpns_claim *claim = kzalloc(sizeof(*claim), GFP_KERNEL);
	int err;

	if (!claim)
		return ERR_PTR(-ENOMEM);
	claim->who = who;
	claim->access = access;
	claim->path = path;
	claim->walk.visit = add_layer;
	INIT_LIST_HEAD(&claim->ways);
	INIT_WORK(&claim->work, run_job);

	mutex_lock(&claims_lock);
	err = claim_take(claim, dev);
	if (!err)
		list_add_tail(&claim->node, &claims);
	mutex_unlock(&claims_lock);
	if (err) {
		claim_undo(claim);
		return ERR_PTR(err);
	}
	*handle = claim->handle;
	return claim;
}

void lpns_claim_release(struct lpns_claim *claim)
{
	mutex_lock(&claims_lock);
	list_del(&claim->node);
	mutex_unlock(&claims_lock);
	claim_undo(claim);
}
