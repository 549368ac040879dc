/* SPDX-License-Identifier: GPL-2.0 */
/*
 * lpns shares one NVMe SSD among KVM guests. A pool stands for the SSD, and each of its tenants is
 * a virtual NVMe controller. To follow a command through the module, start with datapath.c.
 *
 * A latency tenant has its latency protected, and a throughput tenant yields to it. A namespace is
 * backed by a block device or by a volume. Volumes are made by UPI, in upi/, which maps their
 * blocks to places on a group of block devices that are called units.
 *
 * The top folder owns the module's entry and its objects: pools, tenants, namespaces, QoS sets,
 * profiles and each pool's UPI placement. It also joins the folders below it into the data path.
 *
 * It may call every folder, but sysfs/ only to register files. Apart from sysfs/, no folder
 * includes anything from here but this file and io.h.
 *
 * A tenant's poller thread runs the data path. The rest runs in the process that writes to sysfs or
 * opens the VFIO device, or on lpns_wq, and may sleep. Documentation/concurrency.rst gives the
 * locking rules.
 */
#ifndef LPNS_H
#define LPNS_H

#include <linux/printk.h>
#include <linux/workqueue.h>

#define LPNS_MAX_TENANTS	256	/* in a pool, and as many again from its profiles */
#define LPNS_DEFAULT_QUEUES	4

/* A latency tenant is protected by the throttle, and a throughput tenant yields to it. */
enum lpns_class {
	LPNS_LATENCY,
	LPNS_THROUGHPUT,
	LPNS_NR_CLASSES
};

extern const char * const lpns_class_names[LPNS_NR_CLASSES];

/* Log why a request from the operator is refused, and yield @err. */
#define lpns_refuse(err, fmt, ...) \
	({ pr_warn_ratelimited(fmt "\n", ##__VA_ARGS__); (err); })

/* This workqueue runs whatever may block, so that pollers never have to. */
extern struct workqueue_struct *lpns_wq;

#endif /* LPNS_H */
