// SPDX-License-Identifier: GPL-2.0
/*
 * The files in /sys/kernel/debug/lpns/<pool>/, for tables that do not fit sysfs's rule of one value
 * a file. "bindings" lists the hardware queue of each active submission queue.
 */
#include <linux/debugfs.h>
#include <linux/seq_file.h>

#include "../core/pool.h"
#include "sysfs.h"

static struct dentry *root;

static int bindings_show(struct seq_file *file, void *unused)
{
	struct lpns_scheduler *sched = file->private;
	struct lpns_binding *binding;

	seq_puts(file, "controller queue qid binding backlog\n");
	spin_lock(&sched->lock);
	list_for_each_entry(binding, &sched->active, node) {
		const struct lpns_vq *vq = to_lpns_vq(binding);

		seq_printf(file, "%s %u %u %s %llu\n", vq->tenant->name, vq->id,
			   lpns_hwq_qid(sched, binding->hwq), lpns_role_names[binding->role],
			   vq->seen.backlog);
	}
	spin_unlock(&sched->lock);
	return 0;
}
DEFINE_SHOW_ATTRIBUTE(bindings);

/* Create the folder of @pool. The caller removes the result with debugfs_remove(). */
struct dentry *lpns_debugfs_add_pool(struct lpns_pool *pool)
{
	struct dentry *dir = debugfs_create_dir(dev_name(&pool->dev), root);

	debugfs_create_file("bindings", 0400, dir, &pool->sched, &bindings_fops);
	return dir;
}

void lpns_debugfs_init(void)
{
	root = debugfs_create_dir(KBUILD_MODNAME, NULL);
}

void lpns_debugfs_exit(void)
{
	debugfs_remove(root);
}
