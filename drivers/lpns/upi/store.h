/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A store is a pool's assembled units with all that is on them. Its workers and the pollers share
 * this state. upi.h says which thread runs which file.
 */
#ifndef LPNS_UPI_STORE_H
#define LPNS_UPI_STORE_H

#include <linux/spinlock.h>
#include <linux/wait.h>
#include <linux/workqueue.h>

#include "../core/own_io.h"
#include "../host/backing.h"
#include "metadata.h"
#include "space.h"

/**
 * struct lpns_rounds - counts commits or checkpoints, so that a caller can wait for one
 * @wanted: someone has asked for another round
 * @begun: how many rounds have begun
 * @done: how many rounds are durable; may be read with no lock
 */
struct lpns_rounds {
	bool wanted;
	u64 begun;
	u64 done;
};

/**
 * struct lpns_journal - the records of changes to the maps, on their way to the units
 * @filling: the records for the next commit
 * @closed: the rings are full, so no record may be made until a checkpoint ends
 * @commits: the commits asked for, begun and done
 * @checkpoints: the checkpoints asked for, begun and done
 * @work: the journal's worker
 * @writing: the records that are being committed; swapped with @filling at each commit
 * @retired: a chain of dying segments that are durably empty, but were still pinned
 * @summary: a buffer of one block
 * @avoid: the units of latency tenants, as they were at the last commit
 * @awaited: someone waits for the running checkpoint
 * @transfer: the checkpoint's next write, at the throttle
 * @debt: stands at the throttle for writes that could not wait for it
 * @debt_blocks: how many blocks of such writes have not been given to the throttle yet
 * @metadata: the state of the metadata on the units
 *
 * The store's lock guards the members above @work. Those below belong to the worker.
 */
struct lpns_journal {
	struct lpns_records filling;
	bool closed;
	struct lpns_rounds commits;
	struct lpns_rounds checkpoints;

	struct delayed_work work;
	struct lpns_records writing;
	u32 retired;
	void *summary;
	u64 avoid;
	bool awaited;
	struct lpns_transfer transfer;
	struct lpns_transfer debt;
	u32 debt_blocks;
	struct lpns_metadata metadata;
};

/**
 * struct lpns_collector - a worker that frees segments by moving their valid blocks
 * @work: the worker
 * @store: the store that it belongs to
 * @transfer: its one transfer, at the throttle
 * @buffer: one stripe, for the summary or the data that is being moved
 * @victim: the segment that it is collecting
 */
struct lpns_collector {
	struct delayed_work work;
	struct lpns_store *store;
	struct lpns_transfer transfer;
	void *buffer;
	struct lpns_contents victim;
};

/**
 * struct lpns_discarder - the worker that tells the SSD of segments that nobody will need soon
 * @work: the worker
 * @first: the chain of those segments, which are still dying; the store's lock guards this
 * @transfer: its one discard, at the throttle
 */
struct lpns_discarder {
	struct work_struct work;
	u32 first;
	struct lpns_transfer transfer;
};

/**
 * struct lpns_store - a pool's assembled units, with the volumes on them
 * @who: the pool's name, for messages
 * @devices: the units' block devices, in the order that the operator gave
 * @nr_devices: how many of @devices are open
 * @units: the entries of @devices, by unit number; NULL for a unit that is missing
 * @strictest: the device with the largest logical blocks
 * @client: decides when the workers' transfers may go
 * @repaired: how many damaged blocks of metadata assembly found
 * @period: the worker that ends each period, in which a unit may change its allocation set
 * @error: the errno of a failed write or flush of the workers, or -ENXIO if a unit is missing;
 *	once it is set, nothing more is written
 * @hungry_since: when a write began to wait for a free segment, in jiffies; the lock guards this
 * @stopping: the store is being disassembled, so no worker waits for the throttle
 * @paused: the collectors must stop, and keep no pointer to a volume
 * @exhausted: a write waits, and unreadable segments hold all the space that could be won
 * @lock: guards @space, and the records and rounds of @journal; see lpns_store_unlock()
 * @space: the volumes and segments
 * @journal: makes changes to the maps durable
 * @collectors: free segments
 * @busy_collectors: a mask of those that have a victim; the lock guards this
 * @discarder: discards free segments
 * @progress: woken when the journal's worker has taken a step, or a waiter has to give up
 */
struct lpns_store {
	const char *who;
	struct lpns_backing devices[LPNS_MAX_UNITS];
	u32 nr_devices;
	struct lpns_backing *units[LPNS_MAX_UNITS];
	struct lpns_backing *strictest;
	struct lpns_own_io *client;
	u32 repaired;
	struct delayed_work period;
	int error;
	unsigned long hungry_since;
	bool stopping;
	bool paused;
	bool exhausted;

	spinlock_t lock;	/* Reads do not take it, and no lock of ours is taken inside it. */
	struct lpns_space space;
	struct lpns_journal journal;
	struct lpns_collector collectors[LPNS_MAX_COLLECTORS];
	unsigned long busy_collectors;
	struct lpns_discarder discarder;
	wait_queue_head_t progress;
};

static inline bool lpns_store_is_degraded(const struct lpns_store *store)
{
	return store->nr_devices < store->space.geo.nr_units;
}

void lpns_store_unlock(struct lpns_store *store) __releases(&store->lock);
void lpns_store_fail(struct lpns_store *store, const char *what, int err);

/*
 * unit.c: The workers' I/O on units. Each function sleeps until its I/O has ended. @buffer must
 * come from vmalloc(), and @count is at most BIO_MAX_VECS.
 */
int lpns_device_io(struct lpns_backing *device, blk_opf_t op, u32 block, u32 count, void *buffer);
int lpns_store_write(struct lpns_store *store, struct lpns_spot spot, u32 count, void *buffer);
void lpns_store_scatter(struct lpns_store *store, const u32 *places, u32 count, void *buffer);
int lpns_store_flush(struct lpns_store *store, u64 units);

/*
 * discard.c: The discarder tells the SSD of empty segments, so that its own collector does not copy
 * them.
 */
void lpns_discarder_init(struct lpns_discarder *discarder);
void lpns_discard_and_free(struct lpns_store *store, u32 number);

/*
 * journal.c: The journal records each change to a map, so that the maps can be restored after a
 * crash.
 */

/* These may sleep. */
int lpns_journal_init(struct lpns_journal *journal);
int lpns_journal_start(struct lpns_store *store);
int lpns_journal_checkpoint(struct lpns_store *store);
void lpns_journal_stop(struct lpns_store *store);
void lpns_journal_exit(struct lpns_store *store);

/* These need the store's lock. Check for room, change the map and record that in one hold of it. */
bool lpns_journal_has_room(const struct lpns_journal *journal, u32 records);
void lpns_journal_record(struct lpns_store *store, const struct lpns_volume *volume, u32 block,
			 u32 place, u32 count);
u64 lpns_journal_want_commit(struct lpns_store *store);

/*
 * collector.c: The collector moves the valid blocks out of a segment, so that the segment can be
 * reused.
 */

/* These may sleep. */
int lpns_collector_init(struct lpns_store *store);
void lpns_collector_exit(struct lpns_store *store);
void lpns_collector_pause(struct lpns_store *store);
void lpns_collector_resume(struct lpns_store *store);

/*
 * volume.c: Adding, growing, renaming and removing volumes. These functions may sleep, must not be
 * called concurrently, and log the cause of a refusal.
 */
int lpns_store_check_writable(const struct lpns_store *store);
struct lpns_volume *lpns_volume_add(struct lpns_store *store, const char *name, u64 bytes,
				    u8 block_shift);
int lpns_volume_grow(struct lpns_store *store, struct lpns_volume *volume, u64 bytes);
int lpns_volume_rename(struct lpns_store *store, struct lpns_volume *volume, const char *name);
int lpns_volume_remove(struct lpns_store *store, struct lpns_volume *volume);

/**
 * struct lpns_assembly - what lpns_store_assemble() needs
 * @who: the pool's name, for messages; must outlive the store
 * @ssd: the pool's SSD, which every unit must be on
 * @hwqs: the hardware queues of that SSD
 * @client: decides when the workers' transfers may go; must outlive the store
 * @settings: the initial settings, which are copied
 * @paths: the paths of the units' block devices, in any order
 * @nr_paths: how many entries @paths has
 * @degraded: one unit may be missing
 */
struct lpns_assembly {
	const char *who;
	struct block_device *ssd;
	struct lpns_hwqs *hwqs;
	struct lpns_own_io *client;
	const struct lpns_upi_settings *settings;
	char **paths;
	u32 nr_paths;
	bool degraded;
};

struct lpns_store *lpns_store_assemble(const struct lpns_assembly *assembly);
void lpns_store_disassemble(struct lpns_store *store);
void lpns_store_configure(struct lpns_store *store, const struct lpns_upi_settings *settings);

#endif /* LPNS_UPI_STORE_H */
