// SPDX-License-Identifier: GPL-2.0
/* Parses and prints the values that several of the sysfs files have. */
#include <linux/blkdev.h>
#include <lpns/name.h>

#include "sysfs.h"

/*
 * Parse @buf for the file @attr, which has a row in @table. A message starts with @who, and has
 * @folder before the file's name.
 */
int lpns_parse_setting(const char *who, const char *folder, const struct lpns_setting *table,
		       const struct attribute *attr, const char *buf, u64 *value)
{
	const struct lpns_setting *setting = lpns_setting_find(table, attr->name);
	int err = lpns_setting_parse(setting, buf, value);
	char rule[100];

	if (!err)
		return 0;
	lpns_setting_rule(setting, rule, sizeof(rule));
	return lpns_refuse(err, "%s: %s%s must be %s", who, folder, attr->name, rule);
}

/* Show the member of @values, which is the structure of @table, that the file @attr stands for. */
ssize_t lpns_show_member(const struct lpns_setting *table, void *values,
			 const struct attribute *attr, char *buf)
{
	u32 value = READ_ONCE(*lpns_setting_member(table, values, attr->name));
	char text[24];

	lpns_setting_format(lpns_setting_find(table, attr->name), value, text, sizeof(text));
	return sysfs_emit(buf, "%s\n", text);
}

/* Parse a number from @min to @max that was written to a device's file that is not a setting. */
int lpns_parse_u32(struct device *dev, const struct device_attribute *attr, const char *buf,
		   u32 min, u32 max, u32 *value)
{
	const struct lpns_setting row = { attr->attr.name, LPNS_UNIT_COUNT, NULL, min, max };
	u64 wide = 0;
	int err = lpns_parse_setting(dev_name(dev), "", &row, &attr->attr, buf, &wide);

	*value = wide;
	return err;
}

/* Check that @value may be written to the file @attr of a controller or profile of this type. */
int lpns_check_target(const char *who, const struct attribute *attr, u64 value, bool latency)
{
	if (latency || !value || !str_has_prefix(attr->name, "latency_") ||
	    lpns_setting_find(lpns_controller_table, attr->name)->unit != LPNS_UNIT_MICROSECONDS)
		return 0;
	return lpns_refuse(-EINVAL, "%s: only an lpns-latency controller, or a block device or profile of the type latency, can have a latency target; create it with that type",
			   who);
}

/* Check that @name is valid for a pool, QoS set or volume. @who starts the message in the log. */
int lpns_check_name(const char *who, const char *name)
{
	return lpns_name_is_valid(name) ? 0 : lpns_refuse(-EINVAL, "%s: " LPNS_NAME_RULE, who);
}
EXPORT_SYMBOL_GPL(lpns_check_name);

/* Store in @name, of LPNS_NAME_MAX + 1 bytes, the valid or empty name that was written as @buf. */
int lpns_parse_name(const char *who, const char *buf, char *name)
{
	char *copy = kstrdup(buf, GFP_KERNEL), *trimmed;
	int err;

	if (!copy)
		return -ENOMEM;
	trimmed = strim(copy);
	err = *trimmed ? lpns_check_name(who, trimmed) : 0;
	strscpy(name, trimmed, LPNS_NAME_MAX + 1);
	kfree(copy);
	return err;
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
EXPORT_SYMBOL_GPL(lpns_show_presence);
