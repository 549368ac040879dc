// SPDX-License-Identifier: GPL-2.0
/*
 * The files that profiles add to the core's folders: those of a pool that add, remove and hold back
 * its profiles, and a controller's "owner".
 */
#include <linux/ctype.h>
#include <linux/sizes.h>

#include "../core/pool.h"
#include "../sysfs/sysfs.h"
#include "private.h"

/* This is the most that a UPI volume can have. */
#define MAX_DISK_BYTES	(16 * SZ_1T)

static bool parse_size(const char *word, u64 *bytes)
{
	char *end;

	if (!word || !str_has_prefix(word, "size=") || !isdigit(word[strlen("size=")]))
		return false;
	*bytes = memparse(word + strlen("size="), &end);
	return !*end;
}

/* Take @word if it is one of the options of add_profile. Returns 1 if so, 0 if not, or an errno. */
static int parse_option(const char *word, struct lpns_profile_request *request)
{
	int wipe;

	if (!strcmp(word, "force")) {
		request->takeover.force = true;
		return 1;
	}
	if (str_has_prefix(word, "missing_devices="))
		return kstrtou32(word + strlen("missing_devices="), 10,
				 &request->missing_devices) ?:
		       request->missing_devices > LPNS_MAX_TENANTS ? -ERANGE : 1;
	if (!str_has_prefix(word, "wipe="))
		return 0;
	wipe = match_string(lpns_wipe_names, ARRAY_SIZE(lpns_wipe_names), word + strlen("wipe="));
	request->wipe = wipe;
	return wipe < 0 ? wipe : 1;
}

static int parse_request(struct device *dev, char **words, struct lpns_profile_request *request)
{
	int class = words[0] && words[1] ?
		    match_string(lpns_class_names, LPNS_NR_CLASSES, words[1]) : -EINVAL;
	int ret = 0;

	request->wipe = LPNS_WIPE_OWNER;
	if (class >= 0 && parse_size(words[2], &request->bytes)) {
		request->paths = words + 3;
		while (*request->paths && (ret = parse_option(*request->paths, request)) > 0)
			request->paths++;
	}
	if (!request->paths || ret < 0)
		return lpns_refuse(-EINVAL, "%s: add_profile expects \"<name> latency|throughput size=<bytes> [wipe=owner|close|remove] [missing_devices=<number>] [force] [<block device> ...]\"",
				   dev_name(dev));
	if (!request->bytes || !IS_ALIGNED(request->bytes, SZ_4K) ||
	    request->bytes > MAX_DISK_BYTES)
		return lpns_refuse(-EINVAL, "%s: a profile's size must be a multiple of 4K, up to 16T",
				   dev_name(dev));
	request->name = words[0];
	request->class = class;
	return lpns_check_name(dev_name(dev), request->name);
}

static ssize_t add_profile_store(struct device *dev, struct device_attribute *attr, const char *buf,
				 size_t count)
{
	char **words = argv_split(GFP_KERNEL, buf, NULL);
	struct lpns_profile_request request = {};
	int err;

	if (!words)
		return -ENOMEM;
	err = parse_request(dev, words, &request) ?:
	      lpns_profile_add(to_lpns_pool(dev)->profiles, &request);
	argv_free(words);
	return err ?: count;
}
static DEVICE_ATTR_WO(add_profile);

static ssize_t remove_profile_store(struct device *dev, struct device_attribute *attr,
				    const char *buf, size_t count)
{
	return lpns_profile_remove(to_lpns_pool(dev)->profiles, buf) ?: count;
}
static DEVICE_ATTR_WO(remove_profile);

static ssize_t hold_profiles_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	return sysfs_emit(buf, "%d\n", READ_ONCE(to_lpns_pool(dev)->profiles->held));
}

static ssize_t hold_profiles_store(struct device *dev, struct device_attribute *attr,
				   const char *buf, size_t count)
{
	u32 held;

	return lpns_parse_u32(dev, attr, buf, 0, 1, &held) ?:
	       lpns_profiles_hold(to_lpns_pool(dev)->profiles, held) ?: count;
}
static DEVICE_ATTR_RW(hold_profiles);

static struct attribute *profiles_attrs[] = {
	&dev_attr_add_profile.attr,
	&dev_attr_remove_profile.attr,
	&dev_attr_hold_profiles.attr,
	NULL
};

const struct attribute_group lpns_profiles_group = {
	.attrs = profiles_attrs,
};

static ssize_t owner_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	uuid_t owner = lpns_instance_next_owner(dev_get_drvdata(dev));

	return uuid_is_null(&owner) ? sysfs_emit(buf, "\n") : sysfs_emit(buf, "%pUb\n", &owner);
}

static ssize_t owner_store(struct device *dev, struct device_attribute *attr, const char *buf,
			   size_t count)
{
	uuid_t owner = uuid_null;

	return (sysfs_streq(buf, "") ? 0 : lpns_parse_uuid(dev_name(dev), buf, &owner)) ?:
	       lpns_instance_set_owner(dev_get_drvdata(dev), &owner) ?: count;
}
static DEVICE_ATTR_RW(owner);

const struct attribute_group lpns_owner_group = {
	.attrs = (struct attribute *[]){ LPNS_OWNER_SETTING(LPNS_TEXT_FILE) NULL },
};
