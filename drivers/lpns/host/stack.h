/* SPDX-License-Identifier: GPL-2.0 */
/* The block devices below a device-mapper or md device. */
#ifndef LPNS_HOST_STACK_H
#define LPNS_HOST_STACK_H

#include <linux/types.h>

struct block_device;

/*
 * Returns 1 if @matches holds for any device below @bdev, at any depth; 0 if it holds for none;
 * or an errno. This sleeps, and needs /sys and /dev to be mounted.
 */
int lpns_stack_any_below(struct block_device *bdev, bool (*matches)(struct block_device *lower));

#endif /* LPNS_HOST_STACK_H */
