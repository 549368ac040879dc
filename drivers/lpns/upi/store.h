/* SPDX-License-Identifier: GPL-2.0 */
/*
 * upi/ places volumes' blocks on units. It may call host/, and reaches the rest of the
 * module only through struct lpns_pacer.
 *
 * geometry, map, space, segment, victim and utility are pure, and identify, load and census
 * nearly so: lpnsctl and lpns-sim link them too. mapper and patch run on a tenant's poller.
 * log and checkpoint are one worker, and reclaim is another.
 *
 * A store is a set of units, assembled. This file is what management sees of it. Its calls
 * may sleep, must not overlap, and log the cause of a refusal.
 */
#ifndef LPNS_UPI_STORE_H
#define LPNS_UPI_STORE_H

#include "../host/backing.h"
#include "collector.h"
#include "journal.h"

/**
 * struct lpns_store - an assembled set of units
 * @who: the pool's name, for the log
 * @devices: in the operator's order
 * @nr_devices: those that are open
 * @units: the same, by unit
 * @strictest: the one with the largest blocks
 * @period: ends a window of the allocation sets
 * @error: writing to a unit has failed, and nothing more will be
 * @lock: guards @space, and what @journal says it does
 * @space: volumes and segments
 * @journal: the journal
 * @collector: the collector
 * @progress: woken when the log's worker has done something
 */
struct lpns_store {
	const char *who;
	struct lpns_backing devices[LPNS_MAX_UNITS];
	u32 nr_devices;
	struct lpns_backing *units[LPNS_MAX_UNITS];
	struct lpns_backing *strictest;
	struct delayed_work period;
	int error;

	spinlock_t lock;	/* reads do not take it, and nothing is taken inside it */
	struct lpns_space space;
	struct lpns_journal journal;
	struct lpns_collector collector;
	wait_queue_head_t progress;
};

struct lpns_assembly {
	const char *who;
	struct block_device *ssd;
	struct lpns_hwqs *hwqs;
	struct lpns_pacer *pacer;
	const struct lpns_upi_settings *settings;
	char **paths;
	u32 nr_paths;
};

/* store.c */
struct lpns_store *lpns_store_assemble(const struct lpns_assembly *assembly);
void lpns_store_disassemble(struct lpns_store *store);
void lpns_store_configure(struct lpns_store *store, const struct lpns_upi_settings *settings);

/* volume.c */
int lpns_store_check_writable(const struct lpns_store *store);
struct lpns_volume *lpns_volume_add(struct lpns_store *store, const char *name, u64 bytes,
				    u8 block_shift);
int lpns_volume_grow(struct lpns_store *store, struct lpns_volume *volume, u64 bytes);
int lpns_volume_remove(struct lpns_store *store, struct lpns_volume *volume);

/* No guest has written beyond this, and the map goes that far. Any thread may ask. */
static inline u32 lpns_offered_blocks(const struct lpns_volume *volume)
{
	/* Pairs with the release in lpns_volume_grow(). */
	return smp_load_acquire(&volume->offered_blocks);
}

/* The rest is for upi/ itself. Any thread may call these three. */
void lpns_store_unlock(struct lpns_store *store) __releases(&store->lock);
void lpns_store_fail(struct lpns_store *store, const char *what, int err);

static inline struct lpns_spot lpns_place_spot(const struct lpns_store *store, u32 place)
{
	const struct lpns_geometry *geo = &store->space.geo;
	u32 unit = lpns_segment_at(&store->space, place)->unit;

	place -= (unit * geo->segments) << geo->segment_shift;
	return (struct lpns_spot){ unit, lpns_data_start(geo) + place };
}

/* unit.c: these wait. @buffer is from vmalloc(), and @count is a stripe at most. */
int lpns_device_io(struct lpns_backing *device, blk_opf_t op, u32 block, u32 count, void *buffer);
int lpns_store_write(struct lpns_store *store, struct lpns_spot spot, u32 count, void *buffer);
void lpns_store_scatter(struct lpns_store *store, const u32 *places, u32 count, void *buffer);
int lpns_store_flush(struct lpns_store *store, u64 units);

#endif /* LPNS_UPI_STORE_H */
