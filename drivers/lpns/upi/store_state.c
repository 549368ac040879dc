// SPDX-License-Identifier: GPL-2.0
/* How any thread tells a store's workers that there is work, or that the store has failed. */
#include "../lpns.h"
#include "store.h"

/*
 * Drops the store's lock, and wakes the journal's worker and an idle collector if the space was
 * marked as changed. Use this in place of spin_unlock() after any call that may have marked it.
 */
void lpns_store_unlock(struct lpns_store *store)
	__releases(&store->lock)
{
	bool changed = store->space.changed;
	u32 idle = ffz(store->busy_collectors);

	if (unlikely(changed))
		store->hungry_since =
			store->space.nr_hungry ? store->hungry_since ?: jiffies | 1 : 0;
	store->space.changed = false;
	spin_unlock(&store->lock);
	if (likely(!changed))
		return;
	mod_delayed_work(lpns_wq, &store->journal.work, 0);
	if (idle < LPNS_MAX_COLLECTORS)
		queue_delayed_work(lpns_wq, &store->collectors[idle].work, 0);
}

/*
 * Makes the store read-only because @what, a write or flush, failed with @err. The units hold what
 * the last commit left, and writing more could only spoil that.
 */
void lpns_store_fail(struct lpns_store *store, const char *what, int err)
{
	if (cmpxchg(&store->error, 0, err))
		return;
	pr_err("%s: %s on the UPI units failed with %pe; volumes are read-only until they are assembled again\n",
	       store->who, what, ERR_PTR(err));
	wake_up_all(&store->progress);
}
