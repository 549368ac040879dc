/* SPDX-License-Identifier: GPL-2.0 */
/* Requests allocated ahead of time on each hardware queue of a disk. */
#ifndef LPNS_HOST_REQUEST_CACHE_H
#define LPNS_HOST_REQUEST_CACHE_H

#include "hwq.h"

struct lpns_disk;

/* These may sleep. Keep @bdev open from lpns_disk_get() until after lpns_disk_put(). */
int lpns_request_cache_init(void);
void lpns_request_cache_exit(void);
struct lpns_disk *lpns_disk_get(struct lpns_hwqs *hwqs, struct block_device *bdev);
void lpns_disk_put(struct lpns_disk *disk);

/* Pollers call these, and they do not sleep. */
bool lpns_disk_is_local(const struct lpns_disk *disk, u8 hwq);
struct request *lpns_disk_request(struct lpns_disk *disk, u8 hwq, u64 now_ns);

#endif /* LPNS_HOST_REQUEST_CACHE_H */
