// SPDX-License-Identifier: GPL-2.0
/*
 * A volatile write cache. Writes go to the image at once, and are remembered with what
 * they replaced until a flush. A power cut undoes them all, and then does again a
 * random part: each write is kept, lost, or torn between sectors.
 */
#include <err.h>
#include <errno.h>
#include <pthread.h>
#include <stdlib.h>

#include "../../tools/lib/random.h"
#include "model.h"

struct write {
	struct write *older;
	struct write *newer;
	off_t offset;
	size_t bytes;
	char data[];		/* the old data, then the new */
};

enum fate { KEPT, LOST, TORN, NR_FATES };

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct write *newest;

/* Reaches the image by calls that QEMU does not use, so that they are not intercepted. */
static ssize_t transfer(int fd, const struct iovec *iov, int nr, off_t offset, bool write)
{
	return write ? pwritev2(fd, iov, nr, offset, 0) : preadv2(fd, iov, nr, offset, 0);
}

static void copy(int fd, char *data, size_t bytes, off_t offset, bool write)
{
	if (transfer(fd, &(struct iovec){ data, bytes }, 1, offset, write) != (ssize_t)bytes)
		err(EXIT_FAILURE, "the model's image");
}

static ssize_t write_cached(int fd, const struct iovec *iov, int nr, off_t offset, size_t bytes)
{
	struct write *write = malloc(sizeof(*write) + 2 * bytes);
	ssize_t done;

	if (!write)
		err(EXIT_FAILURE, "the model's cache");
	*write = (struct write){ .older = newest, .offset = offset, .bytes = bytes };
	if (newest)
		newest->newer = write;
	newest = write;

	copy(fd, write->data, bytes, offset, false);
	done = transfer(fd, iov, nr, offset, true);
	copy(fd, write->data + bytes, bytes, offset, false);
	return done;
}

static void forget(void)
{
	while (newest) {
		struct write *write = newest;

		newest = write->older;
		free(write);
	}
}

static void cut_power(int fd)
{
	struct write *write, *oldest = NULL;
	__u64 random = GET(control->seed);

	for (write = newest; write; write = write->older) {
		copy(fd, write->data, write->bytes, write->offset, true);
		oldest = write;
	}
	for (write = oldest; write; write = write->newer) {
		enum fate fate = random_below(&random, NR_FATES);

		for (size_t at = 0; at < write->bytes; at += SECTOR_BYTES)
			if (fate == KEPT || (fate == TORN && random_below(&random, 2)))
				copy(fd, write->data + write->bytes + at, SECTOR_BYTES,
				     write->offset + at, true);
			else
				SET(control->dropped, GET(control->dropped) + 1);
	}
	forget();
	SET(control->off, 1);
}

/* Returns @result, unless the power has failed or fails now. */
static ssize_t finish(int fd, bool counts, ssize_t result)
{
	if (counts && GET(control->cut_after) && !GET(control->off)) {
		SET(control->cut_after, GET(control->cut_after) - 1);
		if (!GET(control->cut_after))
			cut_power(fd);
	}
	if (!GET(control->off))
		return result;
	errno = EIO;
	return -1;
}

ssize_t cache_transfer(int fd, const struct iovec *iov, int nr, off_t offset, size_t bytes,
		       bool write)
{
	uint64_t chip_bytes = GET(control->chip_bytes);
	uint64_t at = chip_bytes ? offset % chip_bytes : offset + 0UL;
	ssize_t done = 0;

	if (!GET(control->volatile_cache))
		return transfer(fd, iov, nr, offset, write);

	pthread_mutex_lock(&lock);
	if (!GET(control->off))
		done = write ? write_cached(fd, iov, nr, offset, bytes) :
			       transfer(fd, iov, nr, offset, false);
	done = finish(fd, at >= GET(control->count_from) && at < GET(control->count_to), done);
	pthread_mutex_unlock(&lock);
	return done;
}

int cache_flush(int fd)
{
	int result;

	pthread_mutex_lock(&lock);
	result = finish(fd, !GET(control->count_from), 0);
	forget();
	pthread_mutex_unlock(&lock);
	return result;
}
