// SPDX-License-Identifier: GPL-2.0
/* Parses and checks the numbers and names that the operator writes to sysfs. */
#include <lpns/name.h>

#include "parse.h"

/* Parse @buf as a decimal number from @min to @max. @kobj and @attr name the file in the log. */
int lpns_parse_u64(const struct kobject *kobj, const struct attribute *attr, const char *buf,
		   u64 min, u64 max, u64 *value)
{
	int err = kstrtou64(buf, 10, value);

	if (!err && (*value < min || *value > max))
		err = -ERANGE;
	if (err)
		return lpns_refuse(err, "%s: %s must be a whole number from %llu to %llu",
				   kobject_name(kobj), attr->name, min, max);
	return 0;
}

/* Parse a 32-bit number that was written to a device's file, as lpns_parse_u64() does. */
int lpns_parse_u32(struct device *dev, const struct device_attribute *attr, const char *buf,
		   u32 min, u32 max, u32 *value)
{
	u64 wide = 0;
	int err = lpns_parse_u64(&dev->kobj, &attr->attr, buf, min, max, &wide);

	*value = wide;
	return err;
}

/* Check that @name is valid for a pool, QoS set or volume. @who starts the message in the log. */
int lpns_check_name(const char *who, const char *name)
{
	return lpns_name_is_valid(name) ? 0 : lpns_refuse(-EINVAL, "%s: " LPNS_NAME_RULE, who);
}
