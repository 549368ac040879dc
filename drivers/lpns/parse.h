/* SPDX-License-Identifier: GPL-2.0 */
/* Reading what the operator writes to sysfs. */
#ifndef LPNS_PARSE_H
#define LPNS_PARSE_H

#include <linux/device.h>
#include <linux/string.h>

#include "lpns.h"

/* Parse a decimal number from @min to @max, or log why not. */
static inline int lpns_parse_u32(struct device *dev, const struct device_attribute *attr,
				 const char *buf, u32 min, u32 max, u32 *value)
{
	int err = kstrtou32(buf, 10, value);

	if (!err && (*value < min || *value > max))
		err = -ERANGE;
	if (err)
		return lpns_refuse(err, "%s: %s must be a whole number from %u to %u",
				   dev_name(dev), attr->attr.name, min, max);
	return 0;
}

#endif /* LPNS_PARSE_H */
