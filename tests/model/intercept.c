// SPDX-License-Identifier: GPL-2.0
/* The calls by which QEMU reaches an image. Those on other files pass through. */
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "model.h"

struct control *control;
static struct stat image;

static void __attribute__((constructor)) start(void)
{
	const char *path = getenv("LPNS_MODEL");
	char *name;
	int fd;

	if (!path || stat(path, &image) || asprintf(&name, "%s.control", path) < 0)
		errx(EXIT_FAILURE, "LPNS_MODEL must name an image");
	fd = open(name, O_RDWR);
	control = mmap(NULL, sizeof(*control), PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
	if (control == MAP_FAILED)
		err(EXIT_FAILURE, "%s", name);
	close(fd);
	free(name);
}

/*
 * QEMU is told to use O_DIRECT, since otherwise it fails every flush after one that has failed.
 * The image may be where that cannot be had.
 */
int open64(const char *path, int flags, ...)
{
	va_list arguments;
	mode_t mode;

	va_start(arguments, flags);
	mode = va_arg(arguments, mode_t);
	va_end(arguments);
	return openat(AT_FDCWD, path, flags & ~O_DIRECT, mode);
}

static bool is_image(int fd)
{
	struct stat file;

	return !fstat(fd, &file) && file.st_dev == image.st_dev && file.st_ino == image.st_ino;
}

static ssize_t command(int fd, const struct iovec *iov, int nr, off_t offset, bool write)
{
	size_t bytes = 0;

	if (!is_image(fd))
		return write ? pwritev2(fd, iov, nr, offset, 0) : preadv2(fd, iov, nr, offset, 0);
	for (int i = 0; i < nr; i++)
		bytes += iov[i].iov_len;
	/* QEMU finds the size of a sector by trying reads until one succeeds. */
	if (bytes % SECTOR_BYTES) {
		errno = EINVAL;
		return -1;
	}
	serve(offset, bytes, write);
	return cache_transfer(fd, iov, nr, offset, bytes, write);
}

ssize_t preadv64(int fd, const struct iovec *iov, int nr, off_t offset)
{
	return command(fd, iov, nr, offset, false);
}

ssize_t pwritev64(int fd, const struct iovec *iov, int nr, off_t offset)
{
	return command(fd, iov, nr, offset, true);
}

ssize_t pread64(int fd, void *data, size_t bytes, off_t offset)
{
	return command(fd, &(struct iovec){ data, bytes }, 1, offset, false);
}

ssize_t pwrite64(int fd, const void *data, size_t bytes, off_t offset)
{
	return command(fd, &(struct iovec){ (void *)data, bytes }, 1, offset, true);
}

int fdatasync(int fd)
{
	return is_image(fd) ? cache_flush(fd) : fsync(fd);
}
