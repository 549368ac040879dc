/* SPDX-License-Identifier: GPL-2.0 */
/* The journal of changes to the maps, and the checkpoints that let it be reused. */
#ifndef LPNS_UPI_JOURNAL_H
#define LPNS_UPI_JOURNAL_H

#include <linux/workqueue.h>

#include "load.h"

#define LPNS_COMMIT_RECORDS	(LPNS_COMMIT_BLOCKS * LPNS_BLOCK_RECORDS)

struct lpns_store;

/**
 * struct lpns_checkpoint - the worker's
 * @generation: of the last whole one
 * @settled: the last that every unit has
 * @journal_start: where replay would begin
 * @running: the next is being written, and the rest is about that one
 * @next_start: its @journal_start
 * @volumes: as they were when it began
 * @nr_volumes: how many
 * @volume: which is next
 * @described: that one's first block has been made
 * @block: the next entry of its map
 * @index: the next block of the area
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

/* Something that is asked for, begun and done. @begun and @done count. */
struct lpns_rounds {
	bool wanted;
	u64 begun;
	u64 done;
};

/**
 * struct lpns_journal - the first five are under the store's lock, and the rest the worker's
 * @filling: blocks that gather records
 * @nr_records: in them
 * @touched: the units that hold their data
 * @commits: of those records; @done may be read with no lock
 * @checkpoints: likewise
 * @work: the worker
 * @writing: blocks that are being committed
 * @sequence: of the next block
 * @retired: a chain of segments that may be freed once no read is in them
 * @scratch: a stripe
 * @checkpoint: how far that is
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

/* log.c. These may sleep. */
int lpns_journal_init(struct lpns_journal *journal);
int lpns_journal_start(struct lpns_store *store, const struct lpns_loader *loader);
int lpns_journal_checkpoint(struct lpns_store *store);
void lpns_journal_stop(struct lpns_store *store);
void lpns_journal_exit(struct lpns_journal *journal);

/* Under the store's lock, in one hold with the change of the map that is recorded. */
bool lpns_journal_has_room(const struct lpns_journal *journal, u32 records);
void lpns_journal_record(struct lpns_store *store, const struct lpns_volume *volume, u32 block,
		     u32 place,
		     u32 count);
/* All that has been recorded is durable once @commits.done reaches the result. */
u64 lpns_journal_want_commit(struct lpns_store *store);

/* checkpoint.c, for the worker. Commit just before the first and the last. */
void lpns_checkpoint_begin(struct lpns_store *store);
bool lpns_checkpoint_step(struct lpns_store *store);
int lpns_checkpoint_end(struct lpns_store *store);

#endif /* LPNS_UPI_JOURNAL_H */
