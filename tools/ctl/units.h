/* SPDX-License-Identifier: GPL-2.0 */
/* UPI units that are not assembled. A function that returns a string returns why it failed. */
#ifndef CTL_UNITS_H
#define CTL_UNITS_H

#include <sys/stat.h>

#include "../../drivers/lpns/upi/load.h"
#include "../../drivers/lpns/upi/metadata.h"
#include "../../drivers/lpns/upi/space.h"
#include "text.h"

/**
 * struct units - UPI units that lpnsctl has opened, as block devices or as image files
 * @loader: the state of the module's loader, which reads the units
 * @fds: the open descriptors, in the order in which the paths were given
 * @space: the geometry and the volumes that were read from the units
 * @metadata: the state of the metadata on the units
 */
struct units {
	struct lpns_loader loader;
	int fds[LPNS_MAX_UNITS];
	struct lpns_space space;
	struct lpns_metadata metadata;
};

/* Opens @paths with open(2)'s @flags. Zero @units first, and close it even after a failure. */
const char *units_open(struct units *units, char * const *paths, int flags);
/* Reads the volumes as assembly would, writing nothing. It warns of each damaged block. */
const char *units_load(struct units *units);
/* Reads @count blocks of data from consecutive places. Returns whether it could. */
bool units_read(const struct units *units, u32 place, u32 count, void *buffer);
/* Writes one block of data. Returns 0 or a negative errno. */
int units_write(const struct units *units, u32 place, const void *block);
/* Tells whether @file is one of the open units. */
bool units_include(const struct units *units, const struct stat *file);
void units_close(struct units *units);
/* Writes all @bytes, or returns false with errno set. */
bool write_at(int fd, const void *data, size_t bytes, off_t offset);

static inline u64 bytes_of(u64 blocks)
{
	return blocks * LPNS_BLOCK_BYTES;
}

/*
 * writer.c: Changes the volumes on units that are not assembled. It does in one thread what the
 * module's poller, journal and collector do, so a crash leaves the units as one of the module
 * would. The functions return 0 or a negative errno, after which nothing more may be written.
 */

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

#endif /* CTL_UNITS_H */
