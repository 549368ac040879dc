/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A model of an SSD, preloaded into QEMU. It runs in the threads that QEMU's "file"
 * driver uses for the image named by $LPNS_MODEL. model.py is the other end.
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
 * @read_us: what a server takes for a read
 * @write_us: and for a write
 * @chip_bytes: if not 0, each such part of the image is a chip: it has a server of its
 *	own, and the times above are for each 4 KiB
 * @volatile_cache: writes are durable only once flushed
 * @seed: for what a power cut drops
 * @watch_from: with @watch_to, the bytes of each chip whose commands count for @cut_after
 * @watch_to: see above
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
	uint64_t watch_from;
	uint64_t watch_to;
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
