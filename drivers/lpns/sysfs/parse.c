// SPDX-License-Identifier: GPL-2.0
#include <lpns/name.h>

#include "parse.h"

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

int lpns_parse_u32(struct device *dev, const struct device_attribute *attr, const char *buf,
		   u32 min, u32 max, u32 *value)
{
	u64 wide = 0;
	int err = lpns_parse_u64(&dev->kobj, &attr->attr, buf, min, max, &wide);

	*value = wide;
	return err;
}

int lpns_check_name(const char *who, const char *name)
{
	return lpns_name_is_valid(name) ? 0 : lpns_refuse(-EINVAL, "%s: " LPNS_NAME_RULE, who);
}
