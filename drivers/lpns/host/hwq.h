/* SPDX-License-Identifier: GPL-2.0 */
/* The poll queues of the SSD, as blk-mq maps them to CPUs. */
#ifndef LPNS_HOST_HWQ_H
#define LPNS_HOST_HWQ_H

#include <linux/blk-mq.h>
#include <linux/mutex.h>

#include "../io.h"

/* Why there is no hardware queue to choose. */
enum lpns_hwq_lack {
	LPNS_HWQ_PRESENT,
	LPNS_HWQ_NO_POLL_QUEUES,
	LPNS_HWQ_BIO_BASED,
	LPNS_HWQ_SEVERAL_PATHS,
};

/**
 * struct lpns_hwq_scan - what a look at the SSD has found
 * @usable: a bit for each hardware queue that can be used
 * @near: those that blk-mq gives to a CPU on which pollers may run
 * @lack: the reason why none is usable, or %LPNS_HWQ_PRESENT
 */
struct lpns_hwq_scan {
	u64 usable;
	u64 near;
	enum lpns_hwq_lack lack;
};

/**
 * struct lpns_hwqs - a pool's hardware queues, numbered from 0
 * @of_cpu: for each CPU, the hardware queue that blk-mq gives it, or %LPNS_NO_HWQ
 * @cpu_of: for each hardware queue, an active CPU that blk-mq maps to it
 * @first: blk-mq's number for hardware queue 0, which is the first poll queue
 * @lock: guards @disks
 * @disks: a struct lpns_disk for each disk that backs a namespace or a unit
 *
 * Pollers read @of_cpu and @cpu_of without a lock.
 */
struct lpns_hwqs {
	u8 *of_cpu;
	unsigned int cpu_of[LPNS_MAX_HWQS];
	unsigned int first;
	struct mutex lock;	/* no other lock of lpns is taken inside it */
	struct list_head disks;
};

/* The most hardware queues that a pool can use. blk-mq maps each CPU to only one poll queue. */
static inline unsigned int lpns_max_hwqs(void)
{
	return min_t(unsigned int, nr_cpu_ids, LPNS_MAX_HWQS);
}

/* These may sleep. Scans must not overlap. */
int lpns_hwqs_init(struct lpns_hwqs *hwqs);
void lpns_hwqs_exit(struct lpns_hwqs *hwqs);
bool lpns_hwqs_scan(struct lpns_hwqs *hwqs, struct block_device *ssd,
		    const struct cpumask *poller_cpus, struct lpns_hwq_scan *scan);
bool lpns_bdev_can_poll(struct block_device *bdev);

/* multipath.c: The paths of an NVMe disk. The second may sleep. */
bool lpns_is_multipath(struct gendisk *disk);
struct gendisk *lpns_only_path(struct gendisk *head, unsigned int *nr);

/* request_cache.c: Requests allocated ahead of time on each hardware queue of a disk. */
struct lpns_disk;

/* These may sleep. Keep @bdev open from lpns_disk_get() until after lpns_disk_put(). */
int lpns_request_cache_init(void);
void lpns_request_cache_exit(void);
struct lpns_disk *lpns_disk_get(struct lpns_hwqs *hwqs, struct block_device *bdev);
void lpns_disk_put(struct lpns_disk *disk);
void lpns_disks_follow_paths(struct lpns_hwqs *hwqs, const struct blk_mq_tag_set *set);

/* Pollers call these, and they do not sleep. */
bool lpns_disk_is_local(const struct lpns_disk *disk, u8 hwq);
bool lpns_disk_has_path(const struct lpns_disk *disk);
struct request *lpns_disk_request(struct lpns_disk *disk, u8 hwq, u64 now_ns);

#endif /* LPNS_HOST_HWQ_H */
