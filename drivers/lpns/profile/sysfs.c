// SPDX-License-Identifier: GPL-2.0
/*
 * The files in /sys/class/lpns/<pool>/profiles/<name>/. Each setting has the name that it has in a
 * controller's folder, and is what later controllers start with.
 */
#include <linux/slab.h>

#include "../nvme/nvme.h"
#include "../sysfs/parse.h"
#include "../sysfs/sysfs.h"
#include "../sysfs/target.h"
#include "instance.h"
#include "profile.h"
#include "wiper.h"

/* A file for the u32 at @offset in struct lpns_profile_settings. */
struct number_attribute {
	struct kobj_attribute attr;
	size_t offset;
	u32 min;
	u32 max;
	bool is_target;
};

static struct lpns_profile *to_profile(struct kobject *kobj)
{
	return container_of(kobj, struct lpns_profile, kobj);
}

static struct lpns_profile_settings settings_of(struct kobject *kobj)
{
	struct lpns_profile *profile = to_profile(kobj);
	struct lpns_profile_settings settings;

	spin_lock(&profile->profiles->lock);
	settings = profile->settings;
	spin_unlock(&profile->profiles->lock);
	return settings;
}

static void change(struct kobject *kobj, size_t offset, const void *value, size_t bytes)
{
	struct lpns_profile *profile = to_profile(kobj);

	spin_lock(&profile->profiles->lock);
	memcpy((void *)&profile->settings + offset, value, bytes);
	spin_unlock(&profile->profiles->lock);
}

#define OFFSET(member)	offsetof(struct lpns_profile_settings, member)

static ssize_t number_show(struct kobject *kobj, struct kobj_attribute *attr, char *buf)
{
	const struct number_attribute *number = container_of(attr, typeof(*number), attr);
	struct lpns_profile_settings settings = settings_of(kobj);

	return sysfs_emit(buf, "%u\n", *(u32 *)((void *)&settings + number->offset));
}

static ssize_t number_store(struct kobject *kobj, struct kobj_attribute *attr, const char *buf,
			    size_t count)
{
	const struct number_attribute *number = container_of(attr, typeof(*number), attr);
	u64 value;
	int err = lpns_parse_u64(kobj, &attr->attr, buf, number->min, number->max, &value);

	if (err)
		return err;
	if (value && number->is_target && to_profile(kobj)->class != LPNS_LATENCY)
		return lpns_refuse(-EINVAL, "%s: only a profile of the type latency can have a latency target",
				   kobject_name(kobj));
	change(kobj, number->offset, &(u32){ value }, sizeof(u32));
	return count;
}

static ssize_t latency_tail_percentile_show(struct kobject *kobj, struct kobj_attribute *attr,
					    char *buf)
{
	return lpns_show_percentile(buf, settings_of(kobj).latency_tail_percentile);
}

static ssize_t latency_tail_percentile_store(struct kobject *kobj, struct kobj_attribute *attr,
					     const char *buf, size_t count)
{
	u32 percentile;
	int err = lpns_parse_percentile(kobject_name(kobj), buf, &percentile);

	if (!err)
		change(kobj, OFFSET(latency_tail_percentile), &percentile, sizeof(percentile));
	return err ?: count;
}

static ssize_t model_show(struct kobject *kobj, struct kobj_attribute *attr, char *buf)
{
	struct lpns_profile_settings settings = settings_of(kobj);

	return sysfs_emit(buf, "%s\n", settings.model);
}

static ssize_t model_store(struct kobject *kobj, struct kobj_attribute *attr, const char *buf,
			   size_t count)
{
	char *copy = kstrdup(buf, GFP_KERNEL);
	const char *model;
	int err = 0;

	if (!copy)
		return -ENOMEM;
	model = strim(copy);
	model = *model ? model : LPNS_DEFAULT_MODEL;
	if (lpns_label_is_valid(model, LPNS_MODEL_MAX))
		change(kobj, OFFSET(model), model, strlen(model) + 1);
	else
		err = lpns_refuse(-EINVAL, "%s: model must be up to %d " LPNS_LABEL_RULE,
				  kobject_name(kobj), LPNS_MODEL_MAX);
	kfree(copy);
	return err ?: count;
}

static ssize_t qos_set_show(struct kobject *kobj, struct kobj_attribute *attr, char *buf)
{
	struct lpns_profile_settings settings = settings_of(kobj);

	return sysfs_emit(buf, "%s\n", settings.qos_set);
}

static ssize_t qos_set_store(struct kobject *kobj, struct kobj_attribute *attr, const char *buf,
			     size_t count)
{
	char *copy = kstrdup(buf, GFP_KERNEL), *name;
	int err;

	if (!copy)
		return -ENOMEM;
	name = strim(copy);
	err = *name ? lpns_check_name(kobject_name(kobj), name) : 0;
	if (!err)
		change(kobj, OFFSET(qos_set), name, strlen(name) + 1);
	kfree(copy);
	return err ?: count;
}

static ssize_t type_show(struct kobject *kobj, struct kobj_attribute *attr, char *buf)
{
	return sysfs_emit(buf, "%s\n", lpns_class_names[to_profile(kobj)->class]);
}

static ssize_t size_bytes_show(struct kobject *kobj, struct kobj_attribute *attr, char *buf)
{
	return sysfs_emit(buf, "%llu\n", to_profile(kobj)->bytes);
}

static ssize_t wipe_show(struct kobject *kobj, struct kobj_attribute *attr, char *buf)
{
	return sysfs_emit(buf, "%s\n", lpns_wipe_names[to_profile(kobj)->wipe]);
}

static ssize_t show_devices(struct kobject *kobj, char *buf, bool only_foreign)
{
	struct lpns_profile *profile = to_profile(kobj);
	const struct lpns_profile_device *device;
	int len = 0;

	spin_lock(&profile->profiles->lock);
	list_for_each_entry(device, &profile->devices, node)
		if (!only_foreign || device->contents == LPNS_CONTENTS_FOREIGN)
			len += sysfs_emit_at(buf, len, "%s%pg", len ? " " : "",
					     device->backing.handle.bdev);
	spin_unlock(&profile->profiles->lock);
	/* Half a list would be saved as if it were the whole. */
	return len >= PAGE_SIZE - 2 ? -EFBIG : len + sysfs_emit_at(buf, len, "\n");
}

static ssize_t devices_show(struct kobject *kobj, struct kobj_attribute *attr, char *buf)
{
	return show_devices(kobj, buf, false);
}

static ssize_t foreign_devices_show(struct kobject *kobj, struct kobj_attribute *attr, char *buf)
{
	return show_devices(kobj, buf, true);
}

static ssize_t disks_show(struct kobject *kobj, struct kobj_attribute *attr, char *buf)
{
	return sysfs_emit(buf, "%s\n", to_profile(kobj)->on_volumes ? "volumes" : "devices");
}

static int parse_and_add(struct lpns_profile *profile, char **words)
{
	const char *name = lpns_profile_name(profile), *path = *words;
	struct lpns_takeover takeover = {};
	bool check = false, known = path;

	while (known && *++words) {
		if (!strcmp(*words, "force"))
			takeover.force = true;
		else if (!strcmp(*words, "check"))
			check = true;
		else if (!str_has_prefix(*words, "owner="))
			known = false;
		else if (lpns_parse_uuid(name, *words + strlen("owner="), &takeover.owner))
			return -EINVAL;
	}
	if (!known || (takeover.force && !uuid_is_null(&takeover.owner)))
		return lpns_refuse(-EINVAL, "%s: add_device expects \"<block device> [force|owner=<uuid>] [check]\"",
				   name);
	return lpns_profile_add_device(profile, path, &takeover, check);
}

static ssize_t add_device_store(struct kobject *kobj, struct kobj_attribute *attr, const char *buf,
				size_t count)
{
	char **words = argv_split(GFP_KERNEL, buf, NULL);
	int err;

	if (!words)
		return -ENOMEM;
	err = parse_and_add(to_profile(kobj), words);
	argv_free(words);
	return err ?: count;
}

static ssize_t missing_devices_show(struct kobject *kobj, struct kobj_attribute *attr, char *buf)
{
	return sysfs_emit(buf, "%u\n", READ_ONCE(to_profile(kobj)->missing_devices));
}

static ssize_t missing_devices_store(struct kobject *kobj, struct kobj_attribute *attr,
				     const char *buf, size_t count)
{
	struct lpns_profile *profile = to_profile(kobj);
	u64 value;
	int err = lpns_parse_u64(kobj, &attr->attr, buf, 0,
				 profile->on_volumes ? 0 : LPNS_MAX_TENANTS, &value);

	if (!err)
		WRITE_ONCE(profile->missing_devices, value);
	return err ?: count;
}

static ssize_t wipe_owner_store(struct kobject *kobj, struct kobj_attribute *attr, const char *buf,
				size_t count)
{
	uuid_t owner;

	return lpns_parse_uuid(kobject_name(kobj), buf, &owner) ?:
	       lpns_instances_wipe_owner(to_profile(kobj), &owner) ?: count;
}

static ssize_t instances_show(struct kobject *kobj, struct kobj_attribute *attr, char *buf)
{
	/* A count that misses the latest change will do. */
	return sysfs_emit(buf, "%u\n", data_race(to_profile(kobj)->instances));
}

static ssize_t available_instances_show(struct kobject *kobj, struct kobj_attribute *attr,
					char *buf)
{
	return sysfs_emit(buf, "%u\n", lpns_available_instances(to_profile(kobj)));
}

static ssize_t unwiped_bytes_show(struct kobject *kobj, struct kobj_attribute *attr, char *buf)
{
	return sysfs_emit(buf, "%llu\n", lpns_unwiped_bytes(to_profile(kobj)));
}

static ssize_t pci_address_show(struct kobject *kobj, struct kobj_attribute *attr, char *buf)
{
	struct lpns_profiles *profiles = to_profile(kobj)->profiles;
	ssize_t len;

	spin_lock(&profiles->lock);
	len = sysfs_emit(buf, "%s\n", profiles->offered ? dev_name(profiles->function) : "");
	spin_unlock(&profiles->lock);
	return len;
}

#define NUMBER(name, ...)								\
	(&((struct number_attribute){ __ATTR(name, 0644, number_show, number_store),	\
				      OFFSET(name), __VA_ARGS__ }).attr.attr)
#define FILE(name, access)	(&(struct kobj_attribute)__ATTR_##access(name).attr)

static struct attribute *profile_attrs[] = {
	FILE(type, RO),
	FILE(size_bytes, RO),
	FILE(wipe, RO),
	FILE(disks, RO),
	FILE(devices, RO),
	FILE(foreign_devices, RO),
	FILE(missing_devices, RW),
	FILE(add_device, WO),
	FILE(wipe_owner, WO),
	FILE(instances, RO),
	FILE(available_instances, RO),
	FILE(unwiped_bytes, RO),
	FILE(pci_address, RO),
	NUMBER(queues, 1, LPNS_MAX_IO_QUEUES),
	NUMBER(migrate_disks, 0, 1),
	NUMBER(migrate_min_bps, 0, U32_MAX),
	NUMBER(latency_target_us, 0, LPNS_MAX_TARGET_US, true),
	NUMBER(latency_tail_us, 0, LPNS_MAX_TARGET_US, true),
	FILE(latency_tail_percentile, RW),
	FILE(model, RW),
	FILE(qos_set, RW),
	NULL
};
ATTRIBUTE_GROUPS(profile);

static void release(struct kobject *kobj)
{
	kfree(to_profile(kobj));
}

const struct kobj_type lpns_profile_type = {
	.release = release,
	.sysfs_ops = &kobj_sysfs_ops,
	.default_groups = profile_groups,
};
