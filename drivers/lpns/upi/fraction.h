/* SPDX-License-Identifier: GPL-2.0 */
/* Showing the fixed-point fractions of upi/ as decimals. */
#ifndef LPNS_SYSFS_FRACTION_H
#define LPNS_SYSFS_FRACTION_H

#include <linux/sysfs.h>

#include "utility.h"

/* Print @fraction / LPNS_ONE with three decimals, and then @end, at offset @at of @buf. */
static inline int lpns_emit_fraction(char *buf, int at, u32 fraction, char end)
{
	u32 thousandths = DIV_ROUND_CLOSEST_ULL(1000ULL * fraction, LPNS_ONE);

	return sysfs_emit_at(buf, at, "%u.%03u%c", thousandths / 1000, thousandths % 1000, end);
}

#endif /* LPNS_SYSFS_FRACTION_H */
