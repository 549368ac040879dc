/* SPDX-License-Identifier: GPL-2.0 */
/* UPI units that are not assembled. A function that returns a string returns why it failed. */
#ifndef CTL_UNITS_H
#define CTL_UNITS_H

#include <sys/stat.h>

#include "../../drivers/lpns/upi/load.h"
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

#endif /* CTL_UNITS_H */
