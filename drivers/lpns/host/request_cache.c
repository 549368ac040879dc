// SPDX-License-Identifier: GPL-2.0
/*
 * The request cache lets a poller on any CPU submit to any hardware queue. blk-mq picks the
 * hardware queue by the CPU that allocates a request, but the request keeps that queue whoever
 * issues it. So for each queue, a worker on one of its CPUs allocates a few requests ahead of time.
 *
 * A cached request holds up a queue freeze, and with it a reset of the SSD, and also the removal of
 * its queue's last CPU. So cache_review() runs every 20 ms, and frees the requests once either has
 * begun, or when the cache has gone unused for a second.
 *
 * A multipath disk has no requests, so its caches hold those of its path, while it has only one.
 */
#include <linux/slab.h>

#include "../lpns.h"
#include "hwq.h"

/* A cache holds two of a poller's batches, so that one can be used while the other is replaced. */
#define MAX_CACHED	64
/* A cache takes at most a quarter of its queue's tags, and leaves the rest to I/O in flight. */
#define TAG_SHARE	4

/* How long to wait before asking again for requests from a queue that is out of tags or frozen. */
#define DRY_NS		(50 * NSEC_PER_USEC)

#define REVIEW_INTERVAL	DIV_ROUND_UP(HZ, 50)
#define UNUSED_AFTER	HZ

/**
 * struct request_cache - the requests that are allocated ahead on one hardware queue of one disk
 * @disk: the disk that the cache belongs to
 * @lock: guards changes to @requests, @nr and @cpu
 * @requests: a stack of unused requests
 * @nr: how many entries of @requests are filled
 * @cpu: the CPU on which the newest requests were allocated
 * @used_at: when a poller last asked for a request, in jiffies
 * @dry_until_ns: after an allocation has failed, no refill is started before this time
 * @refill: allocates requests, on a CPU of the hardware queue
 * @review: frees the requests if they are in the way or unused
 */
struct request_cache {
	struct lpns_disk *disk;
	spinlock_t lock;		/* pollers contend for it only on a shared queue */
	struct request *requests[MAX_CACHED];
	unsigned int nr;
	unsigned int cpu;
	unsigned long used_at;
	u64 dry_until_ns;
	struct work_struct refill;
	struct delayed_work review;
};

/**
 * struct lpns_disk - the request caches of one disk, which all its partitions share
 * @hwqs: the hardware queues of the pool
 * @node: links the disk into the list in @hwqs
 * @users: how many backings use the disk; guarded by the lock of @hwqs
 * @gendisk: the disk
 * @path: if that is a multipath disk, its only path or NULL; guarded by the lock of @hwqs
 * @q: the request queue of the disk or of @path; NULL if a multipath disk has no such path. It
 *	lasts for a section of RCU, and for a run of a cache's workers.
 * @caches: one request cache for each hardware queue
 */
struct lpns_disk {
	struct lpns_hwqs *hwqs;
	struct list_head node;
	unsigned int users;
	struct gendisk *gendisk;
	struct gendisk *path;
	struct request_queue __rcu *q;
	struct request_cache caches[];
};

/* Refills must run on a chosen CPU, and ahead of whatever else runs there. */
static struct workqueue_struct *refill_wq;

int lpns_request_cache_init(void)
{
	refill_wq = alloc_workqueue("lpns-requests", WQ_PERCPU | WQ_HIGHPRI, 0);
	return refill_wq ? 0 : -ENOMEM;
}

void lpns_request_cache_exit(void)
{
	destroy_workqueue(refill_wq);
}

static unsigned int full_level(const struct request_queue *q)
{
	return clamp_t(unsigned int, READ_ONCE(q->nr_requests) / TAG_SHARE, 1, MAX_CACHED);
}

/* disk_set_queue() waits for the workers before it lets go of a queue. */
static struct request_queue *workers_queue(const struct lpns_disk *disk)
{
	return rcu_dereference_check(disk->q, current_work());
}

static struct request *cache_pop(struct request_cache *cache)
{
	struct request *rq = NULL;

	spin_lock(&cache->lock);
	if (cache->nr) {
		rq = cache->requests[cache->nr - 1];
		WRITE_ONCE(cache->nr, cache->nr - 1);
	}
	spin_unlock(&cache->lock);
	return rq;
}

static void cache_empty(struct request_cache *cache)
{
	struct request *rq;

	while ((rq = cache_pop(cache)))
		blk_mq_free_request(rq);
}

static void cache_review(struct work_struct *work)
{
	struct request_cache *cache = container_of(work, struct request_cache, review.work);
	struct request_queue *q = workers_queue(cache->disk);

	if (!q || percpu_ref_is_dying(&q->q_usage_counter) || !cpu_active(READ_ONCE(cache->cpu)) ||
	    time_after(jiffies, READ_ONCE(cache->used_at) + UNUSED_AFTER))
		cache_empty(cache);
	if (READ_ONCE(cache->nr))
		queue_delayed_work(lpns_wq, &cache->review, REVIEW_INTERVAL);
}

/* Fill the cache. Nothing else adds to it, so room that is seen without the lock stays free. */
static void cache_refill(struct work_struct *work)
{
	struct request_cache *cache = container_of(work, struct request_cache, refill);
	struct lpns_disk *disk = cache->disk;
	unsigned int number = READ_ONCE(disk->hwqs->first) + (cache - disk->caches);
	struct request_queue *q = workers_queue(disk);

	while (q && READ_ONCE(cache->nr) < full_level(q)) {
		struct request *rq = blk_mq_alloc_request(q, REQ_OP_READ | REQ_POLLED,
							  BLK_MQ_REQ_NOWAIT);

		if (IS_ERR(rq)) {
			WRITE_ONCE(cache->dry_until_ns, ktime_get_ns() + DRY_NS);
			break;
		}
		/* Wrong queue: the CPU has gone away, or blk-mq has changed its map. */
		if (rq->mq_hctx->type != HCTX_TYPE_POLL || rq->mq_hctx->queue_num != number) {
			blk_mq_free_request(rq);
			break;
		}
		spin_lock(&cache->lock);
		cache->requests[cache->nr] = rq;
		WRITE_ONCE(cache->nr, cache->nr + 1);
		WRITE_ONCE(cache->cpu, smp_processor_id());
		spin_unlock(&cache->lock);
	}
	queue_delayed_work(lpns_wq, &cache->review, REVIEW_INTERVAL);
}

/* Whether a plain bio from this CPU, which the caller stays on, would go to @hwq. */
bool lpns_disk_is_local(const struct lpns_disk *disk, u8 hwq)
{
	return READ_ONCE(disk->hwqs->of_cpu[smp_processor_id()]) == hwq;
}

/*
 * Whether @disk can have cached requests, now or when a freeze has ended. A path that is frozen may
 * be gone for good, and a bio that goes to the multipath disk finds any other.
 */
bool lpns_disk_has_path(const struct lpns_disk *disk)
{
	struct request_queue *q;
	bool has;

	rcu_read_lock();
	q = rcu_dereference(disk->q);
	has = q && (q == disk->gendisk->queue || !percpu_ref_is_dying(&q->q_usage_counter));
	rcu_read_unlock();
	return has;
}

/*
 * Take a request for @hwq from the cache of @disk, and start a refill if the cache is running low.
 * Returns NULL if there is none just now or the queue is being frozen; the caller tries again.
 */
struct request *lpns_disk_request(struct lpns_disk *disk, u8 hwq, u64 now_ns)
{
	struct request_cache *cache = &disk->caches[hwq];
	unsigned int cpu = READ_ONCE(disk->hwqs->cpu_of[hwq]);
	struct request *rq = NULL;
	struct request_queue *q;

	rcu_read_lock();
	q = rcu_dereference(disk->q);
	if (likely(q && !percpu_ref_is_dying(&q->q_usage_counter))) {
		WRITE_ONCE(cache->used_at, jiffies);
		rq = cache_pop(cache);
		if (READ_ONCE(cache->nr) <= full_level(q) / 2 && !work_pending(&cache->refill) &&
		    now_ns >= READ_ONCE(cache->dry_until_ns) && cpu_active(cpu))
			queue_work_on(cpu, refill_wq, &cache->refill);
	}
	rcu_read_unlock();
	return rq;
}

/* Give back all requests of @disk, and its path. No poller may be using its queue any more. */
static void disk_drain(struct lpns_disk *disk)
{
	struct request_cache *cache;

	for (cache = disk->caches; cache < disk->caches + lpns_max_hwqs(); cache++) {
		cancel_work_sync(&cache->refill);
		cancel_delayed_work_sync(&cache->review);
		cache_empty(cache);
	}
	if (disk->path)
		put_disk(disk->path);
}

/* Have the multipath @disk use @path, which may be NULL. This takes over the reference. */
static void disk_set_queue(struct lpns_disk *disk, struct gendisk *path)
{
	if (disk->path) {
		RCU_INIT_POINTER(disk->q, NULL);
		synchronize_rcu();
		disk_drain(disk);
	}
	disk->path = path;
	rcu_assign_pointer(disk->q, path ? path->queue : NULL);
}

/*
 * Give each multipath disk its only path, if that is on the controller whose tags are @set. Another
 * controller's hardware queues are not the pool's. @set is only compared, and may be NULL.
 */
void lpns_disks_follow_paths(struct lpns_hwqs *hwqs, const struct blk_mq_tag_set *set)
{
	struct lpns_disk *disk;
	unsigned int paths;

	mutex_lock(&hwqs->lock);
	list_for_each_entry(disk, &hwqs->disks, node) {
		struct gendisk *found = set ? lpns_only_path(disk->gendisk, &paths) : NULL;
		struct gendisk *path = found && found->queue->tag_set == set ? found : NULL;

		if (path != disk->path) {
			if (path)
				get_device(disk_to_dev(path));
			disk_set_queue(disk, path);
		}
		if (found)
			put_disk(found);
	}
	mutex_unlock(&hwqs->lock);
}

static struct lpns_disk *make_disk(struct lpns_hwqs *hwqs, struct gendisk *gendisk)
{
	unsigned int nr = lpns_max_hwqs();
	struct lpns_disk *disk = kvzalloc(struct_size(disk, caches, nr), GFP_KERNEL);
	struct request_cache *cache;

	if (!disk)
		return NULL;
	disk->hwqs = hwqs;
	disk->gendisk = gendisk;
	if (queue_is_mq(gendisk->queue))
		RCU_INIT_POINTER(disk->q, gendisk->queue);
	for (cache = disk->caches; cache < disk->caches + nr; cache++) {
		cache->disk = disk;
		spin_lock_init(&cache->lock);
		INIT_WORK(&cache->refill, cache_refill);
		INIT_DELAYED_WORK(&cache->review, cache_review);
	}
	list_add(&disk->node, &hwqs->disks);
	return disk;
}

/* Find or create the request caches of the disk that @bdev is on. Returns NULL without memory. */
struct lpns_disk *lpns_disk_get(struct lpns_hwqs *hwqs, struct block_device *bdev)
{
	struct lpns_disk *disk;

	mutex_lock(&hwqs->lock);
	list_for_each_entry(disk, &hwqs->disks, node)
		if (disk->gendisk == bdev->bd_disk)
			goto found;
	disk = make_disk(hwqs, bdev->bd_disk);
found:
	if (disk)
		disk->users++;
	mutex_unlock(&hwqs->lock);
	return disk;
}

/* Undo lpns_disk_get(). The last user frees the caches and their requests. */
void lpns_disk_put(struct lpns_disk *disk)
{
	bool last;

	mutex_lock(&disk->hwqs->lock);
	last = !--disk->users;
	if (last)
		list_del(&disk->node);
	mutex_unlock(&disk->hwqs->lock);
	if (!last)
		return;
	disk_drain(disk);
	kvfree(disk);
}
