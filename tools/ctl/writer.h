/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Changes the volumes on units that are not assembled. It does in one thread what the module's
 * poller, journal and collector do, so a crash leaves the units as one of the module would. The
 * functions return 0 or a negative errno, after which nothing more may be written.
 */
#ifndef CTL_WRITER_H
#define CTL_WRITER_H

#include "../../drivers/lpns/upi/metadata.h"
#include "../../drivers/lpns/upi/space.h"
#include "units.h"

/**
 * struct writer - the state of the writing, which starts out as zeroes
 * @units: the loaded units
 * @records: the changes that are not committed yet
 * @victim: the segment that is being collected
 * @journal: the memory of @records
 * @batch: the memory of the checkpoints
 * @block: a summary, or a block that is being moved
 */
struct writer {
	struct units *units;
	struct lpns_records records;
	struct lpns_contents victim;
	struct lpns_disk_journal journal[LPNS_COMMIT_BLOCKS];
	struct lpns_disk_map batch[LPNS_BATCH_BLOCKS];
	struct lpns_disk_table block;
};

/* Repairs and upgrades the metadata, as assembly would. */
int writer_start(struct writer *writer, struct units *units);
/* Adds @volume, which must fit, and for which an ID must be free. The space then owns it. */
int writer_add(struct writer *writer, struct lpns_volume *volume);
int writer_rename(struct writer *writer, struct lpns_volume *volume, const char *name);
int writer_remove(struct writer *writer, struct lpns_volume *volume);
/* Writes @count blocks of @volume. They are durable after the next commit. */
int writer_put(struct writer *writer, struct lpns_volume *volume, u32 block, u32 count,
	       const void *data);
int writer_commit(struct writer *writer);
/* Commits, and leaves the units as disassembly would. */
int writer_stop(struct writer *writer);

#endif /* CTL_WRITER_H */
