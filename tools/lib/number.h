/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Numbers on a command line. If @text is invalid, these functions print a message that names
 * @option, and end the program with status EXIT_USAGE.
 */
#ifndef LIB_NUMBER_H
#define LIB_NUMBER_H

#include <linux/types.h>

#define EXIT_USAGE	2

/* Parses a whole number from @min to @max, without a suffix. */
__u64 parse_count(const char *option, const char *text, __u64 min, __u64 max);
/* Parses a size above 0. k, m, g and t are powers of 1024, and may be followed by "b" or "ib". */
__u64 parse_bytes(const char *option, const char *text);
/* Parses a number above 0 and below 1e9. It may end in k for thousands or M for millions. */
double parse_real(const char *option, const char *text);

#endif /* LIB_NUMBER_H */
