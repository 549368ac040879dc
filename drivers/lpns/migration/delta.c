// SPDX-License-Identifier: GPL-2.0
/*
 * A delta has the blocks that have been written since a backup, so that the next backup into the
 * same image reads only those. A random ID ties the two together.
 *
 * Deltas are only in memory, and see only the writes that pass the tenant's data path. So a
 * namespace forgets them whenever its data may change in another way.
 */
#include <linux/slab.h>

#include "lease.h"

/* Each takes 32 MiB for a TiB of disk, and a little of the poller's time for each write. */
#define MAX_DELTAS	4

/* Returns an empty delta that is not tracked yet, or NULL without memory. */
struct lpns_delta *lpns_delta_create(struct lpns_tenant *tenant, struct lpns_namespace *ns,
				     u64 bytes)
{
	struct lpns_delta *delta = kzalloc(sizeof(*delta), GFP_KERNEL_ACCOUNT);

	if (!delta)
		return NULL;
	if (lpns_blocks_init(&delta->written, &tenant->vfio->migration->changes, &ns->backing,
			     bytes, false)) {
		kfree(delta);
		return NULL;
	}
	INIT_LIST_HEAD(&delta->node);
	uuid_gen(&delta->id);
	delta->bytes = bytes;
	return delta;
}

/* @delta may be NULL. */
void lpns_delta_destroy(struct lpns_delta *delta)
{
	if (!delta)
		return;
	list_del(&delta->node);
	lpns_blocks_exit(&delta->written);
	kfree(delta);
}

/* Returns the delta since the backup @id, if @ns has kept that and had @bytes then; or NULL. */
struct lpns_delta *lpns_delta_find(struct lpns_namespace *ns, const uuid_t *id, u64 bytes)
{
	struct lpns_delta *delta;

	list_for_each_entry(delta, &ns->deltas, node)
		if (uuid_equal(&delta->id, id) && delta->bytes == bytes)
			return delta;
	return NULL;
}

/* Give the tracked @delta to @ns, in place of its oldest if there would be too many. */
void lpns_delta_keep(struct lpns_namespace *ns, struct lpns_delta *delta)
{
	struct lpns_delta *next;
	unsigned int nr = 0;

	list_add(&delta->node, &ns->deltas);
	list_for_each_entry_safe(delta, next, &ns->deltas, node)
		if (++nr > MAX_DELTAS)
			lpns_delta_destroy(delta);
}

/* Have the next backups of @ns read all of it, also those that follow one that is running now. */
void lpns_deltas_forget(struct lpns_namespace *ns)
{
	struct lpns_delta *delta, *next;

	list_for_each_entry_safe(delta, next, &ns->deltas, node)
		lpns_delta_destroy(delta);
	ns->forgettings++;
}
