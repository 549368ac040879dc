// SPDX-License-Identifier: GPL-2.0
/*
 * The module that holds the KUnit suites. Each suite includes the source file that it tests, so
 * that lpns.ko does not have to export anything.
 */
#include <linux/module.h>

MODULE_DESCRIPTION("KUnit tests for lpns");
MODULE_LICENSE("GPL");
