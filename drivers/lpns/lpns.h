/* SPDX-License-Identifier: GPL-2.0 */
/*
 * drivers/lpns/ owns pools, tenants and their sysfs files, and joins the
 * folders below it into the way of a command (datapath.c). It may call all of
 * them; none of them includes anything from here but this file and io.h.
 *
 * Documentation/concurrency.rst says which thread runs what.
 */
#ifndef LPNS_H
#define LPNS_H

#include <linux/printk.h>
#include <linux/workqueue.h>

/* Log why a request from the operator is refused, and yield @err. */
#define lpns_refuse(err, fmt, ...) \
	({ pr_warn_ratelimited(fmt "\n", ##__VA_ARGS__); (err); })

/* Runs whatever may block, so that pollers never do. */
extern struct workqueue_struct *lpns_wq;

#endif /* LPNS_H */
