// SPDX-License-Identifier: GPL-2.0
/*
 * Gives the module's own code for UPI's metadata its I/O through file descriptors, so that lpnsctl
 * and the module agree on what is on the units.
 */
#include <fcntl.h>
#include <sys/uio.h>
#include <unistd.h>

#include "units.h"

static bool read_at(int fd, void *buffer, u32 block, u32 count)
{
	return pread(fd, buffer, bytes_of(count), bytes_of(block)) == (ssize_t)bytes_of(count);
}

bool write_at(int fd, const void *data, size_t bytes, off_t offset)
{
	for (size_t done = 0; done < bytes;) {
		ssize_t written = pwrite(fd, data + done, bytes - done, offset + done);

		if (written < 0)
			return false;
		done += written;
	}
	return true;
}

static int read_blocks(struct lpns_loader *loader, u32 device, u32 block, u32 count, void *buffer)
{
	int fd = container_of(loader, struct units, loader)->fds[device];

	return read_at(fd, buffer, block, count) ? 0 : -EIO;
}

static void report(struct lpns_loader *loader, const char *damage)
{
	warnx("%s", damage);
}

static int fd_of(const struct units *units, u32 unit)
{
	return units->fds[units->loader.device_of[unit]];
}

/* This waits for the device, since a failure has to be known by its block. */
static int write_metadata(struct lpns_metadata *metadata, struct lpns_spot spot, u32 count,
			  void *buffer)
{
	int fd = fd_of(container_of(metadata, struct units, metadata), spot.unit);
	struct iovec vec = { buffer, bytes_of(count) };
	ssize_t written = pwritev2(fd, &vec, 1, bytes_of(spot.block), RWF_DSYNC);

	return written < 0 ? -errno : (size_t)written < vec.iov_len ? -ENOSPC : 0;
}

static int flush(struct lpns_metadata *metadata, u64 mask)
{
	for (; mask; mask &= mask - 1)
		if (fdatasync(fd_of(container_of(metadata, struct units, metadata), __ffs64(mask))))
			return -errno;
	return 0;
}

bool units_read(const struct units *units, u32 place, u32 count, void *buffer)
{
	struct lpns_spot spot;

	if (place == LPNS_LOST)
		return false;
	spot = lpns_place_spot(&units->space, place);
	return read_at(fd_of(units, spot.unit), buffer, spot.block, count);
}

int units_write(const struct units *units, u32 place, const void *block)
{
	struct lpns_spot spot = lpns_place_spot(&units->space, place);

	return write_at(fd_of(units, spot.unit), block, LPNS_BLOCK_BYTES, bytes_of(spot.block)) ?
	       0 : -errno;
}

bool units_include(const struct units *units, const struct stat *file)
{
	struct stat unit;

	for (u32 i = 0; i < units->loader.nr_devices; i++)
		if (!fstat(units->fds[i], &unit) && unit.st_dev == file->st_dev &&
		    unit.st_ino == file->st_ino)
			return true;
	return false;
}

const char *units_open(struct units *units, char * const *paths, int flags)
{
	struct lpns_loader *loader = &units->loader;

	if (!*paths || count_words(paths) > LPNS_MAX_UNITS)
		return text("give from %d to %d units", LPNS_MIN_UNITS, LPNS_MAX_UNITS);
	loader->read = read_blocks;
	loader->report = report;
	loader->buffer = allocate(bytes_of(LPNS_LOAD_BLOCKS));
	units->metadata.write = write_metadata;
	units->metadata.flush = flush;
	units->metadata.header = allocate(LPNS_STRIPE_BYTES);
	for (; *paths; paths++) {
		int fd = open(*paths, flags | O_CLOEXEC);

		if (fd < 0 && errno == EBUSY)
			return text("%s is in use: it is mounted, assembled or assigned, or is given twice",
				    *paths);
		if (fd < 0)
			return text("%s: %s", *paths, strerror(errno));
		/* The module writes past the page cache, so cached pages may be stale. */
		posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
		units->fds[loader->nr_devices] = fd;
		loader->names[loader->nr_devices] = *paths;
		loader->blocks[loader->nr_devices++] =
			max(lseek(fd, 0, SEEK_END), 0L) / LPNS_BLOCK_BYTES;
	}
	return NULL;
}

const char *units_load(struct units *units)
{
	int err = lpns_load(&units->loader, &units->space, &units->metadata);

	return err ? units->loader.why : NULL;
}

void units_close(struct units *units)
{
	for (u32 i = 0; i < units->loader.nr_devices; i++)
		close(units->fds[i]);
	lpns_unload(&units->space, &units->metadata);
}
