// SPDX-License-Identifier: GPL-2.0
/* Each suite includes the source that it tests, so that lpns.ko need export nothing. */
#include <linux/module.h>

MODULE_DESCRIPTION("KUnit tests for lpns");
MODULE_LICENSE("GPL");
