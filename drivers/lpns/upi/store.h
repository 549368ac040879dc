/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The state of a store, which its workers and the pollers share. It is apart from store.h so that
 * the journal, the collector and the mapper can use it without depending on the code that starts
 * and stops them. Any thread may call the functions here.
 */
#ifndef LPNS_UPI_STORE_STATE_H
#define LPNS_UPI_STORE_STATE_H

#include <linux/spinlock.h>
#include <linux/wait.h>
#include <linux/workqueue.h>

#include "../host/backing.h"
#include "pacer.h"
#include "ring.h"
#include "space_functions.h"
#include "summary.h"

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
 * @transfer: the checkpoint's next write, at the pacer
 * @debt: stands at the pacer for writes that could not wait for it
 * @debt_blocks: how many blocks of such writes have not been given to the pacer yet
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
 * @transfer: its one transfer, at the pacer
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
 * @transfer: its one discard, at the pacer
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
 * @pacer: decides when the workers' transfers may go
 * @repaired: how many damaged blocks of metadata assembly found
 * @period: the worker that ends each period, in which a unit may change its allocation set
 * @error: the errno of a failed write or flush of the workers, or -ENXIO if a unit is missing;
 *	once it is set, nothing more is written
 * @hungry_since: when a write began to wait for a free segment, in jiffies; the lock guards this
 * @stopping: the store is being disassembled, so no worker waits for the pacer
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
	struct lpns_pacer *pacer;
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

#endif /* LPNS_UPI_STORE_STATE_H */
