// SPDX-License-Identifier: GPL-2.0
/*
 * The files in a tenant's stats/, which count for all of it, and in a controller's stats/queue<N>/,
 * which count for one of its submission queues. monitor.c has a few more.
 */
#include <linux/slab.h>

#include "../core/tenant.h"
#include "../migration/migration.h"
#include "../vfio/device.h"
#include "sysfs.h"

/**
 * struct lpns_stats_dir - the folder stats/, or a folder stats/queue<N>/
 * @kobj: the folder; its last reference frees this structure
 * @member: the tenant whose counts the folder shows
 * @vq: the virtual queue whose counts it shows; NULL for the whole tenant
 * @next: the folder that was made before this one; NULL for stats/ itself
 */
struct lpns_stats_dir {
	struct kobject kobj;
	struct lpns_member *member;
	struct lpns_vq *vq;
	struct lpns_stats_dir *next;
};

/* A file that shows the u64 at @offset in struct lpns_counts. */
struct count_attribute {
	struct kobj_attribute attr;
	size_t offset;
};

static struct lpns_stats_dir *to_dir(struct kobject *kobj)
{
	return container_of(kobj, struct lpns_stats_dir, kobj);
}

/* Returns the tenant whose folder stats/ is @kobj. */
struct lpns_member *lpns_stats_member(struct kobject *kobj)
{
	return to_dir(kobj)->member;
}

/* The @i-th virtual queue that the folder covers, or NULL. */
static const struct lpns_vq *stats_covered(struct kobject *kobj, unsigned int i)
{
	const struct lpns_stats_dir *dir = to_dir(kobj);
	const struct lpns_scheduler_tenant *scheduler_view =
		&dir->member->accounting->scheduler_view;

	if (dir->vq)
		return i ? NULL : dir->vq;
	/* The acquire pairs with the release by which the scheduler adds a virtual queue. */
	return i < smp_load_acquire(&scheduler_view->nr_vqs) ? scheduler_view->vqs[i] : NULL;
}

static struct lpns_counts sum_counts(struct kobject *kobj)
{
	const struct lpns_stats_dir *dir = to_dir(kobj);
	struct lpns_counts counts;

	if (dir->vq)
		lpns_detector_read(&dir->vq->detector, &counts);
	else
		lpns_scheduler_tenant_counts(&dir->member->accounting->scheduler_view, &counts);
	return counts;
}

static ssize_t count_show(struct kobject *kobj, struct kobj_attribute *attr, char *buf)
{
	size_t offset = container_of(attr, struct count_attribute, attr)->offset;
	struct lpns_counts counts = sum_counts(kobj);

	return sysfs_emit(buf, "%llu\n", *(u64 *)((void *)&counts + offset));
}

#define COUNT(name)							\
	(&((struct count_attribute){					\
		__ATTR(name, 0444, count_show, NULL),			\
		offsetof(struct lpns_counts, name),			\
	}).attr.attr)

static ssize_t active_show(struct kobject *kobj, struct kobj_attribute *attr, char *buf)
{
	struct lpns_counts counts = sum_counts(kobj);

	return sysfs_emit(buf, "%d\n", lpns_counts_active(&counts, ktime_get_ns()));
}

/* Returns the count in @bin of the histogram at @offset in a detector, for the folder's queues. */
static u64 queues_bin(struct kobject *kobj, size_t offset, unsigned int bin)
{
	const struct lpns_vq *vq;
	unsigned int i;
	u64 sum = 0;

	for (i = 0; (vq = stats_covered(kobj, i)); i++) {
		const u64 *counts = (const void *)&vq->detector + offset;

		sum += READ_ONCE(counts[bin]);
	}
	return sum;
}

/* Returns the count in @bin of the tenant's histogram for the enum lpns_io_op @op. */
static u64 op_bin(struct kobject *kobj, size_t op, unsigned int bin)
{
	return READ_ONCE(to_dir(kobj)->member->accounting->ops[op].histogram[bin]);
}

/* A file that shows the histogram whose bins @get returns, given @which. */
struct histogram_attribute {
	struct bin_attribute attr;
	u64 (*get)(struct kobject *kobj, size_t which, unsigned int bin);
	size_t which;
};

/*
 * Print a line for each bin that is not empty: its upper limit in nanoseconds, and its count. The
 * whole table fits a page, so one read gets all of it.
 */
static ssize_t histogram_read(struct file *file, struct kobject *kobj,
			      lpns_bin_read_const struct bin_attribute *attr, char *buf, loff_t pos,
			      size_t count)
{
	const struct histogram_attribute *histogram =
		container_of(attr, struct histogram_attribute, attr);
	char *text = kmalloc(PAGE_SIZE, GFP_KERNEL);
	unsigned int bin;
	ssize_t len = 0;

	if (!text)
		return -ENOMEM;
	for (bin = 0; bin < LPNS_HISTOGRAM_BINS; bin++) {
		u64 sum = histogram->get(kobj, histogram->which, bin);

		if (sum)
			len += scnprintf(text + len, PAGE_SIZE - len, "%llu %llu\n",
					 lpns_histogram_limit_ns(bin), sum);
	}
	len = memory_read_from_buffer(buf, count, &pos, text, len);
	kfree(text);
	return len;
}

#define HISTOGRAM(time, get, which)							\
	(&((struct histogram_attribute){						\
		{ .attr = { .name = #time "_histogram", .mode = 0444 }, .read = histogram_read },\
		get, which,								\
	}).attr)

static lpns_bin_attrs_const struct bin_attribute *histograms[] = {
	HISTOGRAM(held, queues_bin, offsetof(struct lpns_detector, held)),
	HISTOGRAM(device, queues_bin, offsetof(struct lpns_detector, device)),
	NULL
};

static const struct attribute_group detector_group = {
	.attrs = (struct attribute *[]){
		COUNT(commands), COUNT(read_bytes), COUNT(written_bytes), COUNT(held_ns),
		COUNT(device_ns), COUNT(backlog), LPNS_FILE(active, RO), NULL
	},
	.bin_attrs = histograms,
};

/* Shows the u64 at the file's offset in struct lpns_accounting. */
static ssize_t op_count_show(struct kobject *kobj, struct kobj_attribute *attr, char *buf)
{
	const void *accounting = to_dir(kobj)->member->accounting;
	const u64 *total = accounting + container_of(attr, struct count_attribute, attr)->offset;

	return sysfs_emit(buf, "%llu\n", READ_ONCE(*total));
}

#define OP_COUNT(op, name)						\
	(&((struct count_attribute){					\
		__ATTR(name, 0444, op_count_show, NULL),		\
		offsetof(struct lpns_accounting, ops[op].name),		\
	}).attr.attr)

/* The folder @folder, with the counts of the enum lpns_io_op @op. */
#define OP_GROUP(folder, op)									\
	(&(const struct attribute_group){							\
		.name = folder,									\
		.attrs = (struct attribute *[]){						\
			OP_COUNT(op, commands), OP_COUNT(op, bytes), OP_COUNT(op, latency_ns),	\
			NULL									\
		},										\
		.bin_attrs = (lpns_bin_attrs_const struct bin_attribute *[]) {			\
			HISTOGRAM(latency, op_bin, op), NULL					\
		},										\
	})

#define MEMBER_STAT(name, value)								\
static ssize_t name##_show(struct kobject *kobj, struct kobj_attribute *attr, char *buf)	\
{												\
	struct lpns_member *member = to_dir(kobj)->member;					\
												\
	return sysfs_emit(buf, "%llu\n", (u64)(value));						\
}

MEMBER_STAT(target_misses, READ_ONCE(member->throttle_view->governor_view.misses))
MEMBER_STAT(tail_misses, READ_ONCE(member->throttle_view->governor_view.tail_misses))
MEMBER_STAT(no_space_errors, READ_ONCE(member->accounting->errors[LPNS_NO_SPACE_ERROR]))
MEMBER_STAT(media_errors, READ_ONCE(member->accounting->errors[LPNS_MEDIA_ERROR]))
MEMBER_STAT(other_errors, READ_ONCE(member->accounting->errors[LPNS_OTHER_ERROR]))

static const struct attribute_group member_group = {
	.attrs = (struct attribute *[]){
		LPNS_FILE(target_misses, RO), LPNS_FILE(tail_misses, RO),
		LPNS_FILE(no_space_errors, RO), LPNS_FILE(media_errors, RO),
		LPNS_FILE(other_errors, RO), NULL
	},
};

static struct lpns_tenant *tenant_of(struct lpns_member *member)
{
	return container_of(member, struct lpns_tenant, member);
}

MEMBER_STAT(polling, lpns_poller_is_awake_for(&tenant_of(member)->path.poller_view))
MEMBER_STAT(trapped_accesses, atomic64_read(&tenant_of(member)->vfio->trapped_accesses))
MEMBER_STAT(pin_calls, READ_ONCE(tenant_of(member)->vfio->memory.pin_calls))
MEMBER_STAT(pinned_pages, READ_ONCE(tenant_of(member)->vfio->memory.pinned_pages))
MEMBER_STAT(hwq_switches, READ_ONCE(member->accounting->switches))
MEMBER_STAT(hwq_detours, READ_ONCE(tenant_of(member)->path.detours))

static const struct attribute_group tenant_group = {
	.attrs = (struct attribute *[]){
		LPNS_FILE(polling, RO), LPNS_FILE(trapped_accesses, RO), LPNS_FILE(pin_calls, RO),
		LPNS_FILE(pinned_pages, RO), LPNS_FILE(hwq_switches, RO),
		LPNS_FILE(hwq_detours, RO), NULL
	},
};

static ssize_t hwq_show(struct kobject *kobj, struct kobj_attribute *attr, char *buf)
{
	const struct lpns_stats_dir *dir = to_dir(kobj);

	return sysfs_emit(buf, "%u\n", lpns_hwq_qid(&dir->member->pool->sched,
						    READ_ONCE(dir->vq->hwq)));
}

static ssize_t binding_show(struct kobject *kobj, struct kobj_attribute *attr, char *buf)
{
	const struct lpns_stats_dir *dir = to_dir(kobj);
	struct lpns_scheduler *sched = &dir->member->pool->sched;
	enum lpns_role role;

	spin_lock(&sched->lock);
	role = dir->vq->binding.role;
	spin_unlock(&sched->lock);
	return sysfs_emit(buf, "%s\n", lpns_role_names[role]);
}

static const struct attribute_group queue_group = {
	.attrs = (struct attribute *[]){ LPNS_FILE(hwq, RO), LPNS_FILE(binding, RO), NULL },
};

static const struct attribute_group *member_groups[] = {
	&detector_group,
	&member_group,
	&lpns_monitor_group,
	&lpns_waited_group,
	&lpns_missed_group,
	OP_GROUP("read", LPNS_IO_READ),
	OP_GROUP("write", LPNS_IO_WRITE),
	OP_GROUP("flush", LPNS_IO_FLUSH),
	OP_GROUP("zero", LPNS_IO_ZERO),
	OP_GROUP("discard", LPNS_IO_DISCARD),
	OP_GROUP("compare", LPNS_IO_COMPARE),
	NULL
};

/* A controller has these too. */
static const struct attribute_group *tenant_groups[] = {
	&tenant_group,
#ifdef CONFIG_LPNS_MIGRATION
	&lpns_migration_stats_group,
#endif
	NULL
};

static const struct attribute_group *queue_groups[] = { &detector_group, &queue_group, NULL };

static void release_dir(struct kobject *kobj)
{
	kfree(to_dir(kobj));
}

static const struct kobj_type member_type = {
	.release = release_dir,
	.sysfs_ops = &kobj_sysfs_ops,
	.default_groups = member_groups,
};

static const struct kobj_type queue_type = {
	.release = release_dir,
	.sysfs_ops = &kobj_sysfs_ops,
	.default_groups = queue_groups,
};

/* The newest folder heads the tenant's list, and stats/ itself ends it. */
static int add_dir(struct lpns_member *member, const struct kobj_type *type, struct lpns_vq *vq)
{
	struct lpns_stats_dir *dir = kzalloc(sizeof(*dir), GFP_KERNEL), *top = member->stats;
	int err;

	if (!dir)
		return -ENOMEM;
	*dir = (struct lpns_stats_dir){ .member = member, .vq = vq, .next = member->stats };
	while (top && top->next)
		top = top->next;
	if (vq)
		err = kobject_init_and_add(&dir->kobj, type, &top->kobj, "queue%u", vq->id);
	else
		err = kobject_init_and_add(&dir->kobj, type, &member->dev->kobj, "stats");
	if (err)
		kobject_put(&dir->kobj);
	else
		member->stats = dir;
	return err;
}

/* Create a tenant's stats/, with the files that controllers and block devices have alike. */
int lpns_stats_create(struct lpns_member *member)
{
	return add_dir(member, &member_type, NULL);
}
EXPORT_SYMBOL_GPL(lpns_stats_create);

/* Create a controller's stats/, and a folder in it for each virtual queue, unless they exist. */
int lpns_stats_update(struct lpns_tenant *tenant)
{
	struct lpns_member *member = &tenant->member;
	const struct lpns_scheduler_tenant *scheduler_view = &member->accounting->scheduler_view;
	int err = 0;

	if (!member->stats)
		err = lpns_stats_create(member) ?:
		      sysfs_create_groups(&member->stats->kobj, tenant_groups);
	while (!err) {
		unsigned int shown = member->stats->vq ? member->stats->vq->id : 0;

		if (shown == scheduler_view->nr_vqs)
			break;
		err = add_dir(member, &queue_type, scheduler_view->vqs[shown]);
	}
	return err;
}

void lpns_stats_remove(struct lpns_member *member)
{
	while (member->stats) {
		struct lpns_stats_dir *dir = member->stats;

		member->stats = dir->next;
		kobject_del(&dir->kobj);
		kobject_put(&dir->kobj);
	}
}
EXPORT_SYMBOL_GPL(lpns_stats_remove);
