// SPDX-License-Identifier: GPL-2.0
/*
 * The files in /sys/class/lpns/<pool>/profiles/<name>/. Each setting has the name that it has in a
 * controller's folder, and is what later controllers start with.
 */
#include <linux/slab.h>

#include "../sysfs/sysfs.h"
#include "private.h"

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

static void profile_change(struct kobject *kobj, size_t offset, const void *value, size_t bytes)
{
	struct lpns_profile *profile = to_profile(kobj);

	spin_lock(&profile->profiles->lock);
	memcpy((void *)&profile->settings + offset, value, bytes);
	spin_unlock(&profile->profiles->lock);
}

#define OFFSET(member)	offsetof(struct lpns_profile_settings, member)

static ssize_t number_show(struct kobject *kobj, struct kobj_attribute *attr, char *buf)
{
	return lpns_show_member(lpns_controller_table, &to_profile(kobj)->settings.numbers,
				&attr->attr, buf);
}

static ssize_t number_store(struct kobject *kobj, struct kobj_attribute *attr, const char *buf,
			    size_t count)
{
	struct lpns_profile *profile = to_profile(kobj);
	const char *who = kobject_name(kobj);
	u64 value;
	int err = lpns_parse_setting(who, "", lpns_controller_table, &attr->attr, buf, &value) ?:
		  lpns_check_target(who, &attr->attr, value, profile->class == LPNS_LATENCY);

	if (err)
		return err;
	spin_lock(&profile->profiles->lock);
	WRITE_ONCE(*lpns_setting_member(lpns_controller_table, &profile->settings.numbers,
					attr->attr.name), value);
	spin_unlock(&profile->profiles->lock);
	return count;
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
		profile_change(kobj, OFFSET(model), model, strlen(model) + 1);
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
	char name[LPNS_NAME_MAX + 1];
	int err = lpns_parse_name(kobject_name(kobj), buf, name);

	if (!err)
		profile_change(kobj, OFFSET(qos_set), name, strlen(name) + 1);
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
	int err = lpns_parse_setting(kobject_name(kobj), "", lpns_profile_table, &attr->attr, buf,
				     &value);

	if (!err && value && profile->on_volumes)
		err = lpns_refuse(-ERANGE, "%s: its disks are UPI volumes, so it lacks no device",
				  kobject_name(kobj));
	if (!err)
		WRITE_ONCE(profile->missing_devices, value);
	return err ?: count;
}

static ssize_t defined_instances_show(struct kobject *kobj, struct kobj_attribute *attr, char *buf)
{
	return sysfs_emit(buf, "%u\n", READ_ONCE(to_profile(kobj)->defined_instances));
}

static ssize_t defined_instances_store(struct kobject *kobj, struct kobj_attribute *attr,
				       const char *buf, size_t count)
{
	u64 value;
	int err = lpns_parse_setting(kobject_name(kobj), "", lpns_profile_table, &attr->attr, buf,
				     &value);

	if (!err)
		WRITE_ONCE(to_profile(kobj)->defined_instances, value);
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

#define NUMBER_FILE(name, ...)	LPNS_SETTING_FILE(name, kobj_attribute, number)
#define TEXT_FILE(name, ...)	LPNS_FILE(name, RW),

static struct attribute *profile_attrs[] = {
	LPNS_FILE(type, RO),
	LPNS_FILE(size_bytes, RO),
	LPNS_FILE(wipe, RO),
	LPNS_FILE(disks, RO),
	LPNS_FILE(devices, RO),
	LPNS_FILE(foreign_devices, RO),
	LPNS_FILE(missing_devices, RW),
	LPNS_FILE(defined_instances, RW),
	LPNS_FILE(add_device, WO),
	LPNS_FILE(wipe_owner, WO),
	LPNS_FILE(instances, RO),
	LPNS_FILE(available_instances, RO),
	LPNS_FILE(unwiped_bytes, RO),
	LPNS_FILE(pci_address, RO),
	LPNS_TENANT_SETTINGS(NUMBER_FILE, TEXT_FILE)
	LPNS_TARGET_SETTINGS(NUMBER_FILE, TEXT_FILE)
#ifdef CONFIG_LPNS_MIGRATION
	LPNS_MIGRATION_SETTINGS(NUMBER_FILE)
#endif
	NULL
};
ATTRIBUTE_GROUPS(profile);

static void profile_release(struct kobject *kobj)
{
	kfree(to_profile(kobj));
}

const struct kobj_type lpns_profile_type = {
	.release = profile_release,
	.sysfs_ops = &kobj_sysfs_ops,
	.default_groups = profile_groups,
};
