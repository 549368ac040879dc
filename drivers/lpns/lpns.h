/* SPDX-License-Identifier: GPL-2.0 */
/*
 * lpns shares one NVMe SSD among KVM guests and containers. A pool stands for the SSD, and each of
 * its tenants is a virtual NVMe controller or a block device. To follow a controller's command
 * through the module, start with core/datapath.c. Block devices are in dm/, a module of its own.
 *
 * A latency tenant has its latency protected, and a throughput tenant yields to it. A namespace is
 * backed by a block device or by a volume. Volumes are made by UPI, in upi/, which maps their
 * blocks to places on a group of block devices that are called units.
 *
 * The core is in core/, vfio/, nvme/, sched/, qos/, host/ and sysfs/. The folders upi/, migration/
 * and profile/ are optional parts. The core reaches each only through the header that has the
 * folder's name, and works without it. Documentation/internals/source.rst has a map.
 *
 * A tenant's poller thread runs the data path. The rest runs in the process that writes to sysfs or
 * opens the VFIO device, or on lpns_wq, and may sleep. Documentation/internals/concurrency.rst
 * gives the locking rules.
 */
#ifndef LPNS_H
#define LPNS_H

#include <linux/printk.h>
#include <linux/ratelimit.h>
#include <linux/workqueue.h>
#include <lpns/limits.h>

/* A latency tenant is protected by the throttle, and a throughput tenant yields to it. */
enum lpns_class {
	LPNS_LATENCY,
	LPNS_THROUGHPUT,
	LPNS_NR_CLASSES
};

extern const char * const lpns_class_names[LPNS_NR_CLASSES];

struct device;

const char *lpns_who(const struct device *dev);

__printf(2, 3) void __lpns_refuse(bool log, const char *fmt, ...);

/* Say why a request from the operator is refused, and yield @err. See sysfs/refusal.c. */
#define lpns_refuse(err, fmt, ...) ({								\
	static DEFINE_RATELIMIT_STATE(limit, DEFAULT_RATELIMIT_INTERVAL, DEFAULT_RATELIMIT_BURST);\
												\
	__lpns_refuse(__ratelimit(&limit), fmt, ##__VA_ARGS__);					\
	(err);											\
})

/* This workqueue runs whatever may block, so that pollers never have to. */
extern struct workqueue_struct *lpns_wq;
/* This one runs the throttle's tick, which has to go on while the host is out of memory. */
extern struct workqueue_struct *lpns_tick_wq;

#endif /* LPNS_H */
