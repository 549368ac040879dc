// SPDX-License-Identifier: GPL-2.0
/* Assembles units into a store, starts and stops the store's workers, and ends each period. */
#include "../lpns.h"
#include "load.h"
#include "store.h"

/* No more damaged blocks than this are logged one by one. */
#define MAX_REPORTS	8

static_assert(LPNS_LOAD_BLOCKS <= BIO_MAX_VECS && LPNS_LOAD_BLOCKS <= LPNS_BATCH_BLOCKS);

/* Lets the loader's callbacks find the store. */
struct assembler {
	struct lpns_loader loader;
	struct lpns_store *store;
};

static void begin_period(struct lpns_store *store)
{
	lockdep_assert_held(&store->lock);

	mod_delayed_work(lpns_wq, &store->period,
			 msecs_to_jiffies(store->space.allocation.settings.window_ms));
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

static int read_device(struct lpns_loader *loader, u32 device, u32 block, u32 count, void *buffer)
{
	struct lpns_store *store = container_of(loader, struct assembler, loader)->store;

	return lpns_device_io(&store->devices[device], REQ_OP_READ, block, count, buffer);
}

static void report_damage(struct lpns_loader *loader, const char *damage)
{
	if (loader->damaged <= MAX_REPORTS)
		pr_warn("%s: %s\n", container_of(loader, struct assembler, loader)->store->who,
			damage);
}

/* Repairs and upgrades the units. If one is missing, makes the store read-only instead. */
static int take_over(struct lpns_store *store, const struct lpns_loader *loader)
{
	const struct lpns_metadata *metadata = &store->journal.metadata;
	u32 version = metadata->version;
	int err;

	if (loader->missing) {
		store->error = -ENXIO;
		pr_warn("%s: UPI unit %u is missing: volumes are read-only, and reads of that unit's data fail; bring it back, or see \"lpnsctl upi replace\"\n",
			store->who, (u32)__ffs64(loader->missing));
		return 0;
	}
	err = lpns_journal_start(store);
	if (err)
		return err;
	if (version != metadata->version)
		pr_info("%s: upgraded the UPI units from format version %u to %u\n", store->who,
			version, metadata->version);
	store->repaired = loader->damaged;
	if (store->repaired)
		pr_warn("%s: damaged blocks of metadata were repaired from their copies: %u\n",
			store->who, store->repaired);
	return 0;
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
static int store_load(struct lpns_store *store, const struct lpns_assembly *assembly)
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
	loader->report = report_damage;
	loader->degraded = assembly->degraded;
	/* No checkpoint needs its buffer before the loading has ended. */
	loader->buffer = store->journal.metadata.checkpoint.batch;

	err = open_devices(assembler, assembly);
	if (err)
		goto free;
	err = lpns_load(loader, &store->space, &store->journal.metadata);
	if (err) {
		err = lpns_refuse(err, "%s: %s", store->who, loader->why);
		goto free;
	}
	lpns_for_each_present_unit(unit, loader, &store->space.geo)
		store->units[unit] = &store->devices[loader->device_of[unit]];
	err = take_over(store, loader);
free:
	kfree(assembler);
	return err;
}

/* The workers wake each other, but with an error set none does anything. */
static void store_destroy(struct lpns_store *store)
{
	WRITE_ONCE(store->error, -ESHUTDOWN);
	flush_delayed_work(&store->journal.work);
	flush_work(&store->discarder.work);
	lpns_journal_exit(store);
	lpns_collector_exit(store);
	lpns_unload(&store->space, &store->journal.metadata);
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
	store->client = assembly->client;
	lpns_discarder_init(&store->discarder);

	err = lpns_journal_init(&store->journal);
	err = lpns_collector_init(store) ?: err;
	err = err ?: store_load(store, assembly);
	if (err) {
		store_destroy(store);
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
	WRITE_ONCE(store->stopping, true);
	lpns_collector_pause(store);
	lpns_journal_stop(store);
	store_destroy(store);
}
