/* SPDX-License-Identifier: GPL-2.0 */
/* Numbers on a command line. A bad one ends the program with status 2. */
#ifndef LIB_NUMBER_H
#define LIB_NUMBER_H

#include <linux/types.h>

#define EXIT_USAGE	2

__u64 parse_count(const char *option, const char *text, __u64 min, __u64 max);
/* With an optional k, m, g or t, which may be followed by "b" or "ib"; powers of 1024. */
__u64 parse_bytes(const char *option, const char *text);
/* Positive. It may have a fraction, and k or M for a thousand or a million. */
double parse_real(const char *option, const char *text);

#endif /* LIB_NUMBER_H */
