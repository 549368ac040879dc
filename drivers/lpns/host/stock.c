// SPDX-License-Identifier: GPL-2.0
/*
 * blk-mq picks the hardware queue by the CPU that allocates a request, but the
 * request keeps it whoever issues it. So a worker on a CPU of each queue keeps a
 * few requests in stock, and a poller anywhere can use them.
 *
 * A request in stock holds up a queue freeze, and with it a reset of the SSD, and
 * also the removal of its queue's last CPU. A watcher gives the stock back as
 * soon as either begins, and when it has gone unused.
 */
#include <linux/slab.h>

#include "../lpns.h"
#include "stock.h"

/* Two batches of a poller, so that one can be used while the other is replaced. */
#define MAX_STOCK	64
/* Leave most tags to I/O in flight. */
#define TAG_SHARE	4

/* A queue that is out of tags, or frozen, is not asked again at once. */
#define DRY_NS		(50 * NSEC_PER_USEC)

#define WATCH_INTERVAL	DIV_ROUND_UP(HZ, 50)
#define UNUSED_AFTER	HZ

struct stock {
	struct lpns_disk *disk;
	spinlock_t lock;		/* the next four; one poller at most, on a 1-1 queue */
	struct request *requests[MAX_STOCK];
	unsigned int nr;
	unsigned int cpu;		/* where the newest were allocated */
	unsigned long used_at;
	u64 dry_until_ns;
	struct work_struct refill;
	struct delayed_work watch;
};

struct lpns_disk {
	struct lpns_hwqs *hwqs;
	struct list_head node;
	unsigned int users;
	struct request_queue *q;
	struct stock stocks[];
};

/* Per CPU, and ahead of whatever else runs there. */
static struct workqueue_struct *refill_wq;

int lpns_stock_init(void)
{
	refill_wq = alloc_workqueue("lpns-stock", WQ_HIGHPRI, 0);
	return refill_wq ? 0 : -ENOMEM;
}

void lpns_stock_exit(void)
{
	destroy_workqueue(refill_wq);
}

static unsigned int full_level(const struct lpns_disk *disk)
{
	return clamp_t(unsigned int, READ_ONCE(disk->q->nr_requests) / TAG_SHARE, 1, MAX_STOCK);
}

static struct request *pop(struct stock *stock)
{
	struct request *rq = NULL;

	spin_lock(&stock->lock);
	if (stock->nr) {
		rq = stock->requests[stock->nr - 1];
		WRITE_ONCE(stock->nr, stock->nr - 1);
	}
	spin_unlock(&stock->lock);
	return rq;
}

static void empty(struct stock *stock)
{
	struct request *rq;

	while ((rq = pop(stock)))
		blk_mq_free_request(rq);
}

static void watch(struct work_struct *work)
{
	struct stock *stock = container_of(work, struct stock, watch.work);

	if (percpu_ref_is_dying(&stock->disk->q->q_usage_counter) ||
	    !cpu_active(READ_ONCE(stock->cpu)) ||
	    time_after(jiffies, READ_ONCE(stock->used_at) + UNUSED_AFTER))
		empty(stock);
	if (READ_ONCE(stock->nr))
		queue_delayed_work(lpns_wq, &stock->watch, WATCH_INTERVAL);
}

/* Only this adds to the stock, so there is always room. */
static void refill(struct work_struct *work)
{
	struct stock *stock = container_of(work, struct stock, refill);
	struct lpns_disk *disk = stock->disk;
	unsigned int number = READ_ONCE(disk->hwqs->first) + (stock - disk->stocks);

	while (READ_ONCE(stock->nr) < full_level(disk)) {
		struct request *rq = blk_mq_alloc_request(disk->q, REQ_OP_READ | REQ_POLLED,
							  BLK_MQ_REQ_NOWAIT);

		if (IS_ERR(rq)) {
			WRITE_ONCE(stock->dry_until_ns, ktime_get_ns() + DRY_NS);
			break;
		}
		/* The CPU has gone away, or the map has changed. */
		if (rq->mq_hctx->type != HCTX_TYPE_POLL || rq->mq_hctx->queue_num != number) {
			blk_mq_free_request(rq);
			break;
		}
		spin_lock(&stock->lock);
		stock->requests[stock->nr] = rq;
		WRITE_ONCE(stock->nr, stock->nr + 1);
		WRITE_ONCE(stock->cpu, smp_processor_id());
		spin_unlock(&stock->lock);
	}
	queue_delayed_work(lpns_wq, &stock->watch, WATCH_INTERVAL);
}

/* Whether a plain bio from this CPU, which the caller stays on, would go to @hwq. */
bool lpns_disk_is_local(const struct lpns_disk *disk, u8 hwq)
{
	return READ_ONCE(disk->hwqs->of_cpu[smp_processor_id()]) == hwq;
}

/* NULL if there is none just now; more have then been ordered. */
struct request *lpns_disk_request(struct lpns_disk *disk, u8 hwq, u64 now_ns)
{
	struct stock *stock = &disk->stocks[hwq];
	unsigned int cpu = READ_ONCE(disk->hwqs->cpu_of[hwq]);
	struct request *rq;

	if (unlikely(percpu_ref_is_dying(&disk->q->q_usage_counter)))
		return NULL;
	WRITE_ONCE(stock->used_at, jiffies);
	rq = pop(stock);
	if (READ_ONCE(stock->nr) <= full_level(disk) / 2 && !work_pending(&stock->refill) &&
	    now_ns >= READ_ONCE(stock->dry_until_ns) && cpu_active(cpu))
		queue_work_on(cpu, refill_wq, &stock->refill);
	return rq;
}

static struct lpns_disk *make_disk(struct lpns_hwqs *hwqs, struct request_queue *q)
{
	unsigned int nr = lpns_max_hwqs();
	struct lpns_disk *disk = kvzalloc(struct_size(disk, stocks, nr), GFP_KERNEL);
	struct stock *stock;

	if (!disk)
		return NULL;
	disk->hwqs = hwqs;
	disk->q = q;
	for (stock = disk->stocks; stock < disk->stocks + nr; stock++) {
		stock->disk = disk;
		spin_lock_init(&stock->lock);
		INIT_WORK(&stock->refill, refill);
		INIT_DELAYED_WORK(&stock->watch, watch);
	}
	list_add(&disk->node, &hwqs->disks);
	return disk;
}

/* Partitions of one disk share its stock. */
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

void lpns_disk_put(struct lpns_disk *disk)
{
	struct stock *stock;
	bool last;

	mutex_lock(&disk->hwqs->lock);
	last = !--disk->users;
	if (last)
		list_del(&disk->node);
	mutex_unlock(&disk->hwqs->lock);
	if (!last)
		return;

	for (stock = disk->stocks; stock < disk->stocks + lpns_max_hwqs(); stock++) {
		cancel_work_sync(&stock->refill);
		cancel_delayed_work_sync(&stock->watch);
		empty(stock);
	}
	kvfree(disk);
}
