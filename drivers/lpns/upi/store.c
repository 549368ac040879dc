// SPDX-License-Identifier: GPL-2.0
/* Assembles units into a store, starts and stops the store's workers, and ends each period. */
#include "../lpns.h"
#include "journal.h"
#include "load.h"
#include "store.h"
#include "unit.h"

/* Lets the loader's read callback find the store. */
struct assembler {
	struct lpns_loader loader;
	struct lpns_store *store;
};

static void begin_period(struct lpns_store *store)
{
	lockdep_assert_held(&store->lock);

	mod_delayed_work(lpns_wq, &store->period,
			 msecs_to_jiffies(store->space.allocation.settings.period_ms));
}

/*
 * Lets a unit move between allocation sets, and asks for a commit. The commit bounds what a crash
 * can lose of writes that no guest has flushed.
 */
static void end_period(struct work_struct *work)
{
	struct lpns_store *store = container_of(work, struct lpns_store, period.work);

	lpns_space_fade(&store->space);
	spin_lock(&store->lock);
	lpns_space_end_period(&store->space);
	lpns_journal_want_commit(store);
	store->space.changed = true;
	begin_period(store);
	lpns_store_unlock(store);
}

/*
 * Puts @settings in force and begins a new period. A new policy lays the allocation sets out anew.
 */
void lpns_store_configure(struct lpns_store *store, const struct lpns_upi_settings *settings)
{
	struct lpns_upi_settings *in_force = &store->space.allocation.settings;
	bool same_policy = in_force->policy == settings->policy;

	spin_lock(&store->lock);
	*in_force = *settings;
	if (!same_policy)
		lpns_space_lay_out(&store->space);
	begin_period(store);
	lpns_store_unlock(store);
}

static int read_device(struct lpns_loader *loader, u32 device, u32 block, u32 count)
{
	struct lpns_store *store = container_of(loader, struct assembler, loader)->store;

	return lpns_device_io(&store->devices[device], REQ_OP_READ, block, count, loader->buffer);
}

static int open_devices(struct assembler *assembler, const struct lpns_assembly *assembly)
{
	struct lpns_loader *loader = &assembler->loader;
	struct lpns_store *store = assembler->store;
	u32 i;

	for (i = 0; i < assembly->nr_paths; i++) {
		struct lpns_backing *device = &store->devices[i];
		int err = lpns_backing_claim(device, assembly->ssd, assembly->hwqs,
					     assembly->paths[i], LPNS_READ_WRITE, store->who);

		if (err)
			return err;
		store->nr_devices++;
		loader->names[loader->nr_devices++] = assembly->paths[i];
		loader->blocks[i] = bdev_nr_bytes(device->handle.bdev) >> LPNS_BLOCK_SHIFT;
		if (!i || bdev_logical_block_size(device->handle.bdev) >
			  bdev_logical_block_size(store->strictest->handle.bdev))
			store->strictest = device;
	}
	return 0;
}

/* Opens and loads the units. Writes nothing until all their metadata has been found sound. */
static int load(struct lpns_store *store, const struct lpns_assembly *assembly)
{
	struct assembler *assembler = kzalloc(sizeof(*assembler), GFP_KERNEL);
	struct lpns_loader *loader;
	u32 unit;
	int err;

	if (!assembler)
		return -ENOMEM;
	assembler->store = store;
	loader = &assembler->loader;
	loader->read = read_device;
	loader->buffer = store->journal.scratch;

	err = open_devices(assembler, assembly);
	if (err)
		goto free;
	err = lpns_load(loader, &store->space);
	if (err) {
		err = lpns_refuse(err, "%s: %s", store->who, loader->why);
		goto free;
	}
	for (unit = 0; unit < store->nr_devices; unit++)
		store->units[unit] = &store->devices[loader->device_of[unit]];
	err = lpns_journal_start(store, loader);
free:
	kfree(assembler);
	return err;
}

/* The journal's worker wakes the collector's, so the journal has to be stopped first. */
static void destroy(struct lpns_store *store)
{
	lpns_journal_exit(&store->journal);
	lpns_collector_exit(&store->collector);
	lpns_space_exit(&store->space);
	while (store->nr_devices)
		lpns_backing_release(&store->devices[--store->nr_devices]);
	kvfree(store);
}

/* Returns a running store, or an ERR_PTR(). */
struct lpns_store *lpns_store_assemble(const struct lpns_assembly *assembly)
{
	struct lpns_store *store;
	int err;

	if (!assembly->nr_paths || assembly->nr_paths > LPNS_MAX_UNITS)
		return ERR_PTR(lpns_refuse(-EINVAL,
					   "%s: UPI needs from %d to %d units; give all that were formatted together",
					   assembly->who, LPNS_MIN_UNITS, LPNS_MAX_UNITS));
	store = kvzalloc(sizeof(*store), GFP_KERNEL);
	if (!store)
		return ERR_PTR(-ENOMEM);
	store->who = assembly->who;
	spin_lock_init(&store->lock);
	init_waitqueue_head(&store->progress);
	INIT_DELAYED_WORK(&store->period, end_period);

	err = lpns_journal_init(&store->journal);
	err = lpns_collector_init(&store->collector, assembly->pacer) ?: err;
	err = err ?: load(store, assembly);
	if (err) {
		destroy(store);
		return ERR_PTR(err);
	}
	lpns_store_configure(store, assembly->settings);
	lpns_collector_resume(store);
	return store;
}

/* Commits the journal, releases the units and frees @store. No namespace may still use a volume. */
void lpns_store_disassemble(struct lpns_store *store)
{
	cancel_delayed_work_sync(&store->period);
	lpns_collector_pause(store);
	lpns_journal_stop(store);
	destroy(store);
}
