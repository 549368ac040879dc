/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A model of an SSD, preloaded into QEMU. It runs in the threads that QEMU's "file"
 * driver uses for the image named by $LPNS_MODEL. model.py is the other end.
 *
 * It is first-in first-out. Unless it is cut into chips, it ignores a command's size. It has
 * no cache that completes a write before the write has been served, as flash does.
 *
 * It is not an nbdkit plugin because QEMU 7.2's NBD client often keeps a reply back
 * until the next one arrives, which adds up to a service time to a command's latency.
 */
#ifndef MODEL_MODEL_H
#define MODEL_MODEL_H

#include <stdbool.h>
#include <stdint.h>
#include <sys/uio.h>

#define SECTOR_BYTES	512

/**
 * struct control - the file "<image>.control", which may change at any time
 * @servers: how many commands are served at once
 * @read_us: the time that a server takes for a read
 * @write_us: the time that a server takes for a write
 * @chip_bytes: if not 0, the image is cut into chips of this size. Each has a server of its
 *	own, and @read_us and @write_us are for each 4 KiB
 * @volatile_cache: writes are durable only once flushed
 * @seed: seeds the choice of what a power cut drops
 * @count_from: commands count for @cut_after if they start at this byte of a chip or later;
 *	flushes count only if this is 0
 * @count_to: commands that start at this byte of a chip or later do not count
 * @cut_after: the power fails in the command that counts this down to 0
 * @off: the power has failed, and so does every command
 * @dropped: sectors that power cuts have lost
 */
struct control {
	uint64_t servers;
	uint64_t read_us;
	uint64_t write_us;
	uint64_t chip_bytes;
	uint64_t volatile_cache;
	uint64_t seed;
	uint64_t count_from;
	uint64_t count_to;
	uint64_t cut_after;
	uint64_t off;
	uint64_t dropped;
};

extern struct control *control;

#define GET(field)		__atomic_load_n(&(field), __ATOMIC_ACQUIRE)
#define SET(field, value)	__atomic_store_n(&(field), value, __ATOMIC_RELEASE)

/* timing.c: sleep until a command that arrives now has been served. */
void serve(off_t offset, size_t bytes, bool write);

/* cache.c: these fail with EIO while the power is off. */
ssize_t cache_transfer(int fd, const struct iovec *iov, int nr, off_t offset, size_t bytes,
		       bool write);
int cache_flush(int fd);

#endif /* MODEL_MODEL_H */
