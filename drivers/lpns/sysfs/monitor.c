// SPDX-License-Identifier: GPL-2.0
/*
 * The files that show what a pool's monitor has found: shares of the SSD, waits and misses. They
 * are in a tenant's stats/, and in the pool's.
 */
#include <linux/slab.h>

#include "../core/member.h"
#include "sysfs.h"

/* The longest line of a diagnosis has 17 numbers, of which none is near 2^64, and four words. */
#define MAX_LINE_BYTES	330
static_assert(LPNS_MAX_MISSES * MAX_LINE_BYTES <= PAGE_SIZE);

/* A file that shows the u64 at @offset in a tenant's view, or in the monitor for a pool's file. */
struct monitor_attribute {
	union {
		struct kobj_attribute of_tenant;
		struct device_attribute of_pool;
	};
	size_t offset;
	bool thousandths;
};

static ssize_t monitor_emit(struct lpns_monitor *monitor, const void *base,
			    const struct monitor_attribute *file, char *buf)
{
	u64 value;

	mutex_lock(&monitor->lock);
	value = *(const u64 *)(base + file->offset);
	mutex_unlock(&monitor->lock);
	if (file->thousandths)
		return sysfs_emit(buf, "%u.%u\n", (u32)value / 10, (u32)value % 10);
	return sysfs_emit(buf, "%llu\n", value);
}

static ssize_t monitor_tenant_show(struct kobject *kobj, struct kobj_attribute *attr, char *buf)
{
	struct lpns_member *member = lpns_stats_member(kobj);

	return monitor_emit(&member->pool->monitor, &member->monitor_view,
			    container_of(attr, struct monitor_attribute, of_tenant), buf);
}

static ssize_t monitor_pool_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	struct lpns_monitor *monitor = &to_lpns_pool(dev)->monitor;

	return monitor_emit(monitor, monitor, container_of(attr, struct monitor_attribute, of_pool),
			    buf);
}

#define TENANT_FILE(name, member, ...)						\
	(&((struct monitor_attribute){						\
		.of_tenant = __ATTR(name, 0444, monitor_tenant_show, NULL),	\
		.offset = offsetof(struct lpns_monitor_tenant, member),		\
		__VA_ARGS__							\
	}).of_tenant.attr)

#define POOL_FILE(name, member, ...)						\
	(&((struct monitor_attribute){						\
		.of_pool = __ATTR(name, 0444, monitor_pool_show, NULL),		\
		.offset = offsetof(struct lpns_monitor, member),		\
		__VA_ARGS__							\
	}).of_pool.attr)

/* Prints @diagnosis as a line of the table that Documentation/ABI/ describes. */
static int monitor_print(char *text, size_t size, const struct lpns_diagnosis *diagnosis)
{
	enum lpns_cause cause;
	int len;

	len = scnprintf(text, size, "%llu %llu %llu %s %s %s %s %llu %llu %llu %llu %llu",
			div_u64(diagnosis->begin_ns, NSEC_PER_MSEC),
			div_u64(diagnosis->end_ns, NSEC_PER_MSEC),
			div_u64(diagnosis->covered_ns, NSEC_PER_MSEC),
			lpns_verdict_names[diagnosis->verdict], lpns_timed_names[diagnosis->kind],
			lpns_cause_names[diagnosis->cause],
			*diagnosis->culprit ? diagnosis->culprit : "-", diagnosis->commands,
			diagnosis->late,
			lpns_scale(diagnosis->all_ns, 100, diagnosis->outstanding_ns ?: 1),
			diagnosis->limit_ns, lpns_diagnosis_mean_ns(diagnosis));
	for (cause = 0; cause < LPNS_NR_CAUSES; cause++)
		len += scnprintf(text + len, size - len, " %llu",
				 div64_u64(diagnosis->parts_ns[cause], diagnosis->commands));
	return len + scnprintf(text + len, size - len, "\n");
}

/* Shows the record of misses, or with @attr->private unset the latest diagnosis. */
static ssize_t diagnoses_read(struct file *file, struct kobject *kobj,
			      lpns_bin_read_const struct bin_attribute *attr, char *buf, loff_t pos,
			      size_t count)
{
	struct lpns_member *member = lpns_stats_member(kobj);
	const struct lpns_monitor_tenant *tenant = &member->monitor_view;
	char *text = kmalloc(PAGE_SIZE, GFP_KERNEL);
	ssize_t len = 0;
	unsigned int i;

	if (!text)
		return -ENOMEM;
	mutex_lock(&member->pool->monitor.lock);
	if (!attr->private && tenant->latest.commands)
		len = monitor_print(text, PAGE_SIZE, &tenant->latest);
	for (i = 0; attr->private && i < tenant->misses.nr; i++)
		len += monitor_print(text + len, PAGE_SIZE - len, &tenant->misses.each[i]);
	mutex_unlock(&member->pool->monitor.lock);
	len = memory_read_from_buffer(buf, count, &pos, text, len);
	kfree(text);
	return len;
}

static lpns_bin_attrs_const struct bin_attribute *diagnoses[] = {
	&(struct bin_attribute){
		.attr = { .name = "latest", .mode = 0444 },
		.read = diagnoses_read,
	},
	&(struct bin_attribute){
		.attr = { .name = "misses", .mode = 0444 },
		.read = diagnoses_read,
		.private = (void *)true,
	},
	NULL
};

const struct attribute_group lpns_monitor_group = {
	.attrs = (struct attribute *[]){
		TENANT_FILE(busy_ns, busy_ns),
		TENANT_FILE(ssd_ns, share.ssd_ns),
		TENANT_FILE(ssd_percent, share.thousandths, .thousandths = true),
		NULL
	},
	.bin_attrs = diagnoses,
};

const struct attribute_group lpns_waited_group = {
	.name = "waited",
	.attrs = (struct attribute *[]){
		TENANT_FILE(own_limit_ns, waited_ns[LPNS_CAUSE_OWN_LIMIT]),
		TENANT_FILE(pool_limit_ns, waited_ns[LPNS_CAUSE_POOL_LIMIT]),
		TENANT_FILE(target_ns, waited_ns[LPNS_CAUSE_TARGET]),
		TENANT_FILE(cpu_ns, waited_ns[LPNS_CAUSE_CPU]),
		TENANT_FILE(lpns_ns, waited_ns[LPNS_CAUSE_LPNS]),
		NULL
	},
};

const struct attribute_group lpns_missed_group = {
	.name = "missed",
	.attrs = (struct attribute *[]){
		TENANT_FILE(own_limit_ns, missed_ns[LPNS_CAUSE_OWN_LIMIT]),
		TENANT_FILE(pool_limit_ns, missed_ns[LPNS_CAUSE_POOL_LIMIT]),
		TENANT_FILE(target_ns, missed_ns[LPNS_CAUSE_TARGET]),
		TENANT_FILE(cpu_ns, missed_ns[LPNS_CAUSE_CPU]),
		TENANT_FILE(lpns_ns, missed_ns[LPNS_CAUSE_LPNS]),
		TENANT_FILE(own_depth_ns, missed_ns[LPNS_CAUSE_OWN_DEPTH]),
		TENANT_FILE(neighbour_ns, missed_ns[LPNS_CAUSE_NEIGHBOUR]),
		TENANT_FILE(host_ns, missed_ns[LPNS_CAUSE_HOST]),
		TENANT_FILE(ssd_ns, missed_ns[LPNS_CAUSE_SSD]),
		NULL
	},
};

const struct attribute_group lpns_pool_stats_group = {
	.name = "stats",
	.attrs = (struct attribute *[]){
		POOL_FILE(host_ssd_ns, host_share.ssd_ns),
		POOL_FILE(host_ssd_percent, host_share.thousandths, .thousandths = true),
		POOL_FILE(cgroups_ssd_ns, cgroups_share.ssd_ns),
		POOL_FILE(cgroups_ssd_percent, cgroups_share.thousandths, .thousandths = true),
		NULL
	},
};
