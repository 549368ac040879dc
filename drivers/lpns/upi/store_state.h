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
#include "space.h"

struct lpns_pacer;

/**
 * struct lpns_checkpoint - the last checkpoint, and the progress of the next
 * @generation: the generation of the last complete checkpoint
 * @settled: the newest generation that every unit has
 * @journal_start: the sequence number of the journal block at which replay would begin
 * @running: the next checkpoint is being written; the members below describe that one
 * @next_start: what @journal_start becomes when the checkpoint is complete
 * @volumes: each volume, with the units and the size that it had when the checkpoint began
 * @nr_volumes: how many entries @volumes has
 * @volume: the index in @volumes of the one that is being written
 * @described: that volume's struct lpns_disk_volume has been made, and its map is next
 * @block: the next entry of that volume's map to copy
 * @index: the next block to write in the checkpoint's area
 *
 * Only the journal's worker changes this structure once it runs.
 */
struct lpns_checkpoint {
	u64 generation;
	u64 settled;
	u64 journal_start;
	bool running;
	u64 next_start;
	struct {
		const struct lpns_volume *volume;
		u64 units;
		u32 blocks;
	} volumes[LPNS_MAX_VOLUMES];
	u32 nr_volumes;
	u32 volume;
	bool described;
	u32 block;
	u32 index;
};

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
 * @filling: the journal blocks that gather records for the next commit
 * @nr_records: how many records are in @filling
 * @touched: a mask of the units with data that those records name, which the commit flushes first
 * @commits: the commits asked for, begun and done
 * @checkpoints: the checkpoints asked for, begun and done
 * @work: the journal's worker
 * @writing: the journal blocks that are being committed; swapped with @filling at each commit
 * @sequence: the sequence number of the next journal block to be written
 * @retired: a chain of dying segments that are durably empty, but were still pinned
 * @scratch: a buffer of one stripe, for summaries, checkpoints and loading
 * @checkpoint: the last checkpoint, and the progress of the next
 *
 * The store's lock guards the members above @work. Those below belong to the worker.
 */
struct lpns_journal {
	struct lpns_disk_journal *filling;
	u32 nr_records;
	u64 touched;
	struct lpns_rounds commits;
	struct lpns_rounds checkpoints;

	struct delayed_work work;
	struct lpns_disk_journal *writing;
	u64 sequence;
	u32 retired;
	void *scratch;
	struct lpns_checkpoint checkpoint;
};

/**
 * struct lpns_collector - the worker that frees segments by moving their valid blocks
 * @work: the collector's worker
 * @pacer: decides when each of the collector's transfers may go
 * @paused: the worker must stop, and keep no pointer to a volume
 * @exhausted: a write waits, and unreadable segments hold all the space that could be won
 * @buffer: one stripe, for the summary or the data that is being moved
 * @blocks: the volume's block at each place of the segment that is being collected
 *
 * Other threads write @paused and read @exhausted. @buffer and @blocks belong to the worker.
 */
struct lpns_collector {
	struct delayed_work work;
	struct lpns_pacer *pacer;
	bool paused;
	bool exhausted;
	void *buffer;
	u32 blocks[1 << LPNS_MAX_SEGMENT_SHIFT];
};

/**
 * struct lpns_store - a pool's assembled units, with the volumes on them
 * @who: the pool's name, for messages
 * @devices: the units' block devices, in the order that the operator gave
 * @nr_devices: how many of @devices are open
 * @units: the entries of @devices, by unit number
 * @strictest: the device with the largest logical blocks
 * @period: the worker that ends each period, in which a unit may change its allocation set
 * @error: the errno of a failed write or flush of the workers; once set, nothing more is written
 * @lock: guards @space, and the records and rounds of @journal; see lpns_store_unlock()
 * @space: the volumes and segments
 * @journal: makes changes to the maps durable
 * @collector: frees segments
 * @progress: woken when the journal's worker has taken a step, or a waiter has to give up
 */
struct lpns_store {
	const char *who;
	struct lpns_backing devices[LPNS_MAX_UNITS];
	u32 nr_devices;
	struct lpns_backing *units[LPNS_MAX_UNITS];
	struct lpns_backing *strictest;
	struct delayed_work period;
	int error;

	spinlock_t lock;	/* Reads do not take it, and no lock of ours is taken inside it. */
	struct lpns_space space;
	struct lpns_journal journal;
	struct lpns_collector collector;
	wait_queue_head_t progress;
};

void lpns_store_unlock(struct lpns_store *store) __releases(&store->lock);
void lpns_store_fail(struct lpns_store *store, const char *what, int err);

/* Returns the size that guests see. None has written beyond it, and the map reaches that far. */
static inline u32 lpns_offered_blocks(const struct lpns_volume *volume)
{
	/* Pairs with the release in lpns_volume_grow(). */
	return smp_load_acquire(&volume->offered_blocks);
}

#endif /* LPNS_UPI_STORE_STATE_H */
