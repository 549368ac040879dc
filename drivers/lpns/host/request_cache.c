// SPDX-License-Identifier: GPL-2.0
/*
 * The request cache lets a poller on any CPU submit to any hardware queue. blk-mq picks the
 * hardware queue by the CPU that allocates a request, but the request keeps that queue whoever
 * issues it. So for each queue, a worker on one of its CPUs allocates a few requests ahead of time.
 *
 * A cached request holds up a queue freeze, and with it a reset of the SSD, and also the removal of
 * its queue's last CPU. So cache_review() runs every 20 ms, and frees the requests once either has
 * begun, or when the cache has gone unused for a second.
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
 * @q: the disk's request queue
 * @caches: one request cache for each hardware queue
 */
struct lpns_disk {
	struct lpns_hwqs *hwqs;
	struct list_head node;
	unsigned int users;
	struct request_queue *q;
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

static unsigned int full_level(const struct lpns_disk *disk)
{
	return clamp_t(unsigned int, READ_ONCE(disk->q->nr_requests) / TAG_SHARE, 1, MAX_CACHED);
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

	if (percpu_ref_is_dying(&cache->disk->q->q_usage_counter) ||
	    !cpu_active(READ_ONCE(cache->cpu)) ||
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

	while (READ_ONCE(cache->nr) < full_level(disk)) {
		struct request *rq = blk_mq_alloc_request(disk->q, REQ_OP_READ | REQ_POLLED,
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
 * Take a request for @hwq from the cache of @disk, and start a refill if the cache is running low.
 * Returns NULL if there is none just now or the queue is being frozen; the caller tries again.
 */
struct request *lpns_disk_request(struct lpns_disk *disk, u8 hwq, u64 now_ns)
{
	struct request_cache *cache = &disk->caches[hwq];
	unsigned int cpu = READ_ONCE(disk->hwqs->cpu_of[hwq]);
	struct request *rq;

	if (unlikely(percpu_ref_is_dying(&disk->q->q_usage_counter)))
		return NULL;
	WRITE_ONCE(cache->used_at, jiffies);
	rq = cache_pop(cache);
	if (READ_ONCE(cache->nr) <= full_level(disk) / 2 && !work_pending(&cache->refill) &&
	    now_ns >= READ_ONCE(cache->dry_until_ns) && cpu_active(cpu))
		queue_work_on(cpu, refill_wq, &cache->refill);
	return rq;
}

static struct lpns_disk *make_disk(struct lpns_hwqs *hwqs, struct request_queue *q)
{
	unsigned int nr = lpns_max_hwqs();
	struct lpns_disk *disk = kvzalloc(struct_size(disk, caches, nr), GFP_KERNEL);
	struct request_cache *cache;

	if (!disk)
		return NULL;
	disk->hwqs = hwqs;
	disk->q = q;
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
		if (disk->q == bdev_get_queue(bdev))
			goto found;
	disk = make_disk(hwqs, bdev_get_queue(bdev));
found:
	if (disk)
		disk->users++;
	mutex_unlock(&hwqs->lock);
	return disk;
}

/* Undo lpns_disk_get(). The last user frees the caches and their requests. */
void lpns_disk_put(struct lpns_disk *disk)
{
	struct request_cache *cache;
	bool last;

	mutex_lock(&disk->hwqs->lock);
	last = !--disk->users;
	if (last)
		list_del(&disk->node);
	mutex_unlock(&disk->hwqs->lock);
	if (!last)
		return;

	for (cache = disk->caches; cache < disk->caches + lpns_max_hwqs(); cache++) {
		cancel_work_sync(&cache->refill);
		cancel_delayed_work_sync(&cache->review);
		cache_empty(cache);
	}
	kvfree(disk);
}
