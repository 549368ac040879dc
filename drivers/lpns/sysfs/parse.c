// SPDX-License-Identifier: GPL-2.0
/* Parses and prints the values that several of the sysfs files have. */
#include <linux/blkdev.h>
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

/* Parse @text as a UUID other than the one of all zeroes. @who starts the message in the log. */
int lpns_parse_uuid(const char *who, const char *text, uuid_t *uuid)
{
	if (strlen(text) < UUID_STRING_LEN || !sysfs_streq(text + UUID_STRING_LEN, "") ||
	    uuid_parse(text, uuid) || uuid_is_null(uuid))
		return lpns_refuse(-EINVAL, "%s: an owner must be a whole UUID, and not all zeroes",
				   who);
	return 0;
}

/* Say whether @bdev still exists. Once it has gone, its name may be another device's. */
ssize_t lpns_show_presence(char *buf, struct block_device *bdev)
{
	return sysfs_emit(buf, "%s\n", disk_live(bdev->bd_disk) ? "present" : "gone");
}
