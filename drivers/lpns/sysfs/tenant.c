// SPDX-License-Identifier: GPL-2.0
/*
 * The files in /sys/bus/mdev/devices/<uuid>/, which configure a controller: its name, namespaces,
 * queues and labels. member.c has those that a block device has too.
 */
#include <linux/slab.h>

#include "../core/namespace.h"
#include "../core/tenant.h"
#include "../migration/migration.h"
#include "../vfio/device.h"
#include "sysfs.h"

/* Set @flag if @word is @name and has not been seen before. */
static bool take_flag(const char *word, const char *name, bool *flag)
{
	if (*flag || strcmp(word, name))
		return false;
	*flag = true;
	return true;
}

/* Set @value if @word is @prefix and a number above 0, and has not been seen before. */
static bool take_number(const char *word, const char *prefix, u32 *value)
{
	return !*value && str_has_prefix(word, prefix) &&
	       !kstrtou32(word + strlen(prefix), 10, value) && *value;
}

/* Set @text to the rest of @word if that starts with @prefix, and has not been seen before. */
static bool take_text(const char *word, const char *prefix, const char **text)
{
	if (*text || !str_has_prefix(word, prefix))
		return false;
	*text = word + strlen(prefix);
	return **text;
}

/* Parse the words that follow the path in add_namespace. Logs why it refuses. */
static int parse_options(struct device *dev, char **words, struct lpns_namespace_options *options)
{
	bool read_only = false, shared = false, known = *words;

	while (known && *++words)
		known = take_flag(*words, "ro", &read_only) ||
			take_flag(*words, "shared", &shared) ||
			take_flag(*words, "moved", &options->moved) ||
			take_flag(*words, "check", &options->check) ||
			take_text(*words, "id=", &options->id) ||
			take_number(*words, "nsid=", &options->nsid) ||
			take_number(*words, "block=", &options->block_bytes);
	if (!known || options->nsid > LPNS_MAX_NAMESPACES)
		return lpns_refuse(-EINVAL, "%s: add_namespace expects a block device or \"upi:<volume>\", and perhaps \"ro\", \"shared\", \"moved\", \"check\", \"id=<text>\", \"block=<bytes>\" and \"nsid=<1 to %d>\"",
				   lpns_who(dev), LPNS_MAX_NAMESPACES);
	if (options->block_bytes && options->block_bytes != 512 && options->block_bytes != 4096)
		return lpns_refuse(-EINVAL, "%s: block must be 512 or 4096", lpns_who(dev));
	if (shared && !read_only)
		return lpns_refuse(-EINVAL, "%s: only a read-only namespace can be shared; add \"ro\"",
				   lpns_who(dev));
	options->access = shared ? LPNS_SHARED : read_only ? LPNS_READ_ONLY : LPNS_READ_WRITE;
	return 0;
}

/* Another disk would pass from tenant to tenant without being wiped. */
static int refuse_for_instance(struct device *dev)
{
	return lpns_refuse(-EPERM, "%s: a profile's controller has just the profile's disk; for others, use another controller",
			   lpns_who(dev));
}

static ssize_t add_namespace_store(struct device *dev, struct device_attribute *attr,
				   const char *buf, size_t count)
{
	struct lpns_tenant *tenant = dev_get_drvdata(dev);
	struct lpns_namespace_options options = {};
	char **argv;
	int err;

	if (tenant->instance.profile)
		return refuse_for_instance(dev);
	argv = argv_split(GFP_KERNEL, buf, NULL);
	if (!argv)
		return -ENOMEM;
	err = parse_options(dev, argv, &options) ?: lpns_namespace_add(tenant, argv[0], &options);
	argv_free(argv);
	return err ?: count;
}
static DEVICE_ATTR_WO(add_namespace);

static ssize_t remove_namespace_store(struct device *dev, struct device_attribute *attr,
				      const char *buf, size_t count)
{
	struct lpns_tenant *tenant = dev_get_drvdata(dev);
	u32 nsid;
	int err = lpns_parse_u32(dev, attr, buf, 1, LPNS_MAX_NAMESPACES, &nsid);

	if (err)
		return err;
	if (tenant->instance.profile)
		return refuse_for_instance(dev);
	mutex_lock(&tenant->lock);
	err = lpns_namespace_remove(tenant, nsid);
	mutex_unlock(&tenant->lock);
	return err ?: count;
}
static DEVICE_ATTR_WO(remove_namespace);

static ssize_t name_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	return lpns_member_show_name(dev_get_drvdata(dev), buf);
}

static ssize_t name_store(struct device *dev, struct device_attribute *attr, const char *buf,
			  size_t count)
{
	char name[LPNS_NAME_MAX + 1];

	return lpns_parse_name(lpns_who(dev), buf, name) ?:
	       lpns_member_set_name(dev_get_drvdata(dev), name) ?: count;
}
static DEVICE_ATTR_RW(name);

static int refuse_while_open(struct device *dev, const struct device_attribute *attr)
{
	return lpns_refuse(-EBUSY, "%s: %s cannot change while a guest has the controller; stop the guest first",
			   lpns_who(dev), attr->attr.name);
}

static struct lpns_labels *labels_of(struct device *dev)
{
	struct lpns_tenant *tenant = dev_get_drvdata(dev);

	return lpns_nvme_labels(tenant->path.ctrl);
}

static ssize_t show_label(struct device *dev, const char *label, char *buf)
{
	struct lpns_tenant *tenant = dev_get_drvdata(dev);
	ssize_t len;

	/* The tenant's own lock can be held for as long as the SSD stalls. */
	mutex_lock(tenant->path.lock);
	len = sysfs_emit(buf, "%s\n", label);
	mutex_unlock(tenant->path.lock);
	return len;
}

/* Set @label, of at most @most characters, to the text in @buf, or to @preset if that is blank. */
static int store_label(struct device *dev, const struct device_attribute *attr, const char *buf,
		       char *label, size_t most, const char *preset)
{
	struct lpns_tenant *tenant = dev_get_drvdata(dev);
	char *copy = kstrdup(buf, GFP_KERNEL);
	const char *text;
	int err = 0;

	if (!copy)
		return -ENOMEM;
	text = strim(copy);
	text = *text ? text : preset;
	mutex_lock(&tenant->lock);
	mutex_lock(tenant->path.lock);
	if (!lpns_label_is_valid(text, most))
		err = lpns_refuse(-EINVAL, "%s: %s must be up to %zu " LPNS_LABEL_RULE,
				  lpns_who(dev), attr->attr.name, most);
	else if (!tenant->open)
		strscpy(label, text, most + 1);
	else if (strcmp(label, text))
		err = refuse_while_open(dev, attr);
	mutex_unlock(tenant->path.lock);
	mutex_unlock(&tenant->lock);
	kfree(copy);
	return err;
}

static ssize_t serial_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	return show_label(dev, labels_of(dev)->serial, buf);
}

static ssize_t serial_store(struct device *dev, struct device_attribute *attr, const char *buf,
			    size_t count)
{
	struct lpns_labels *labels = labels_of(dev);

	return store_label(dev, attr, buf, labels->serial, LPNS_SERIAL_MAX,
			   labels->default_serial) ?: count;
}
static DEVICE_ATTR_RW(serial);

static ssize_t default_serial_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	return sysfs_emit(buf, "%s\n", labels_of(dev)->default_serial);
}
static DEVICE_ATTR_RO(default_serial);

static ssize_t model_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	return show_label(dev, labels_of(dev)->model, buf);
}

static ssize_t model_store(struct device *dev, struct device_attribute *attr, const char *buf,
			   size_t count)
{
	return store_label(dev, attr, buf, labels_of(dev)->model, LPNS_MODEL_MAX,
			   LPNS_DEFAULT_MODEL) ?: count;
}
static DEVICE_ATTR_RW(model);

static ssize_t user_pid_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	struct lpns_tenant *tenant = dev_get_drvdata(dev);

	return sysfs_emit(buf, "%d\n", READ_ONCE(tenant->user_pid));
}
static DEVICE_ATTR_RO(user_pid);

static ssize_t request_release_store(struct device *dev, struct device_attribute *attr,
				     const char *buf, size_t count)
{
	struct lpns_tenant *tenant = dev_get_drvdata(dev);
	u32 one;
	int err = lpns_parse_u32(dev, attr, buf, 1, 1, &one);

	if (!err)
		lpns_vfio_request_release(tenant->vfio);
	return err ?: count;
}
static DEVICE_ATTR_WO(request_release);

static ssize_t longest_wait_ms_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	struct lpns_tenant *tenant = dev_get_drvdata(dev);
	u64 wait_ms = lpns_qos_set_longest_wait_ms(&tenant->pool->qos_sets, &tenant->member.qos);

	return sysfs_emit(buf, "%llu\n", wait_ms);
}
static DEVICE_ATTR_RO(longest_wait_ms);

static ssize_t queues_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	return lpns_member_show(dev, attr, buf);
}

static ssize_t queues_store(struct device *dev, struct device_attribute *attr, const char *buf,
			    size_t count)
{
	struct lpns_tenant *tenant = dev_get_drvdata(dev);
	struct lpns_member *member = &tenant->member;
	u64 queues;
	int err = lpns_parse_setting(lpns_who(dev), "", lpns_controller_table, &attr->attr, buf,
				     &queues);

	if (err)
		return err;
	mutex_lock(&tenant->lock);
	if (!tenant->open) {
		WRITE_ONCE(member->settings.queues, queues);
		lpns_member_size_queues(member, false);
	} else if (queues != member->settings.queues) {
		err = refuse_while_open(dev, attr);
	}
	mutex_unlock(&tenant->lock);
	return err ?: count;
}
static DEVICE_ATTR_RW(queues);

static struct device_attribute dev_attr_doorbells =
	__ATTR(doorbells, 0644, lpns_member_show, lpns_member_store);
static struct device_attribute dev_attr_guest_timeout_ms =
	__ATTR(guest_timeout_ms, 0644, lpns_member_show, lpns_member_store);

static ssize_t doorbells_in_use_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	static const char * const names[] = {
		[LPNS_RINGS_NONE] = "none",
		[LPNS_RINGS_SHADOW] = "shadow",
		[LPNS_RINGS_TRAPPED] = "trapped",
		[LPNS_RINGS_MAPPED] = "mapped",
	};
	struct lpns_tenant *tenant = dev_get_drvdata(dev);
	enum lpns_doorbell_kind kind;

	mutex_lock(tenant->path.lock);
	kind = lpns_nvme_doorbells_in_use(tenant->path.ctrl);
	mutex_unlock(tenant->path.lock);
	return sysfs_emit(buf, "%s\n", names[kind]);
}
static DEVICE_ATTR_RO(doorbells_in_use);

static enum lpns_isolation get_isolation(struct device *dev, char *advice, size_t size)
{
	struct lpns_tenant *tenant = dev_get_drvdata(dev);
	struct lpns_scheduler *sched = &tenant->pool->sched;
	enum lpns_isolation isolation;

	lpns_scheduler_refresh(sched);
	spin_lock(&sched->lock);
	isolation = lpns_isolation(sched, &tenant->path.accounting.scheduler_view, advice, size);
	spin_unlock(&sched->lock);
	return isolation;
}

static ssize_t isolation_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	static const char * const names[] = {
		[LPNS_ISOLATION_FULL] = "full",
		[LPNS_ISOLATION_PARTIAL] = "partial",
		[LPNS_ISOLATION_NONE] = "none",
	};
	char advice[LPNS_ADVICE_BYTES];

	return sysfs_emit(buf, "%s\n", names[get_isolation(dev, advice, sizeof(advice))]);
}
static DEVICE_ATTR_RO(isolation);

static ssize_t isolation_advice_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	char advice[LPNS_ADVICE_BYTES];

	get_isolation(dev, advice, sizeof(advice));
	return sysfs_emit(buf, "%s\n", advice);
}
static DEVICE_ATTR_RO(isolation_advice);

static struct attribute *tenant_attrs[] = {
	&dev_attr_add_namespace.attr,
	&dev_attr_remove_namespace.attr,
	&dev_attr_default_serial.attr,
	&dev_attr_user_pid.attr,
	&dev_attr_request_release.attr,
	&dev_attr_longest_wait_ms.attr,
	&dev_attr_doorbells_in_use.attr,
	LPNS_TENANT_SETTINGS(LPNS_TEXT_FILE, LPNS_TEXT_FILE)
	LPNS_NAME_SETTING(LPNS_TEXT_FILE)
	LPNS_SERIAL_SETTING(LPNS_TEXT_FILE)
	NULL
};

static const struct attribute_group tenant_group = {
	.attrs = tenant_attrs,
};

static struct attribute *latency_attrs[] = {
	&dev_attr_isolation.attr,
	&dev_attr_isolation_advice.attr,
	NULL
};

static const struct attribute_group latency_group = {
	.attrs = latency_attrs,
	.is_visible = lpns_if_latency,
};

const struct attribute_group *lpns_tenant_groups[] = {
	&lpns_member_group,
	&lpns_member_latency_group,
	&tenant_group,
	&latency_group,
#ifdef CONFIG_LPNS_MIGRATION
	&lpns_migration_group,
#endif
#ifdef CONFIG_LPNS_PROFILE
	&lpns_owner_group,
#endif
	NULL
};
