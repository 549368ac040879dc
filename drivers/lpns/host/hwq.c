// SPDX-License-Identifier: GPL-2.0
/*
 * Finds the SSD's poll queues, and a CPU from which each can be reached, by reading blk-mq's map
 * from CPUs to hardware queues.
 *
 * That map can change while the disk's queue is frozen, and goes away with the device, so it is
 * read only under a live reference to the queue.
 */
#include <linux/slab.h>

#include "hwq.h"

int lpns_hwqs_init(struct lpns_hwqs *hwqs)
{
	hwqs->of_cpu = kmalloc(nr_cpu_ids, GFP_KERNEL);
	if (!hwqs->of_cpu)
		return -ENOMEM;
	memset(hwqs->of_cpu, LPNS_NO_HWQ, nr_cpu_ids);
	mutex_init(&hwqs->lock);
	INIT_LIST_HEAD(&hwqs->disks);
	return 0;
}

void lpns_hwqs_exit(struct lpns_hwqs *hwqs)
{
	mutex_destroy(&hwqs->lock);
	kfree(hwqs->of_cpu);
}

/* Whether I/O on @bdev can be polled for. Returns false while its queue is fully frozen or gone. */
bool lpns_bdev_can_poll(struct block_device *bdev)
{
	struct request_queue *q = bdev_get_queue(bdev);
	bool can_poll;

	if (!percpu_ref_tryget(&q->q_usage_counter))
		return false;
	can_poll = lpns_queue_can_poll(q);
	percpu_ref_put(&q->q_usage_counter);
	return can_poll;
}

/* Copy @map into @hwqs. A queue is usable while it has an active CPU to allocate requests on. */
static void read_map(struct lpns_hwqs *hwqs, const struct blk_mq_queue_map *map,
		     const struct cpumask *poller_cpus, struct lpns_hwq_scan *scan)
{
	unsigned int cpu;

	WRITE_ONCE(hwqs->first, map->queue_offset);
	for_each_possible_cpu(cpu) {
		unsigned int hwq = map->mq_map[cpu] - map->queue_offset;

		WRITE_ONCE(hwqs->of_cpu[cpu], hwq < lpns_max_hwqs() ? hwq : LPNS_NO_HWQ);
		if (hwq >= lpns_max_hwqs() || !cpu_active(cpu) || scan->near & BIT_ULL(hwq))
			continue;
		if (cpumask_test_cpu(cpu, poller_cpus))
			scan->near |= BIT_ULL(hwq);
		else if (scan->usable & BIT_ULL(hwq))
			continue;
		scan->usable |= BIT_ULL(hwq);
		WRITE_ONCE(hwqs->cpu_of[hwq], cpu);
	}
}

static bool scan_queue(struct lpns_hwqs *hwqs, struct request_queue *q,
		       const struct cpumask *poller_cpus, struct lpns_hwq_scan *scan)
{
	if (!percpu_ref_tryget_live(&q->q_usage_counter))
		return false;
	if (queue_is_mq(q) && lpns_queue_can_poll(q))
		read_map(hwqs, &q->tag_set->map[HCTX_TYPE_POLL], poller_cpus, scan);
	if (!scan->usable)
		scan->lack = queue_is_mq(q) ? LPNS_HWQ_NO_POLL_QUEUES : LPNS_HWQ_BIO_BASED;
	percpu_ref_put(&q->q_usage_counter);
	return true;
}

/*
 * Update @hwqs from @ssd or its only path, choosing each queue's CPU from @poller_cpus where
 * possible, and fill in @scan. Returns false, with no result, while the SSD is frozen or gone.
 */
bool lpns_hwqs_scan(struct lpns_hwqs *hwqs, struct block_device *ssd,
		    const struct cpumask *poller_cpus, struct lpns_hwq_scan *scan)
{
	struct gendisk *path;
	unsigned int paths;
	bool scanned;

	*scan = (struct lpns_hwq_scan){};
	if (!lpns_is_multipath(ssd->bd_disk))
		return scan_queue(hwqs, bdev_get_queue(ssd), poller_cpus, scan);

	path = lpns_only_path(ssd->bd_disk, &paths);
	if (!path) {
		lpns_disks_follow_paths(hwqs, NULL);
		scan->lack = LPNS_HWQ_SEVERAL_PATHS;
		return paths;
	}
	scanned = scan_queue(hwqs, path->queue, poller_cpus, scan);
	lpns_disks_follow_paths(hwqs, path->queue->tag_set);
	put_disk(path);
	return scanned;
}
