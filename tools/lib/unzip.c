// SPDX-License-Identifier: GPL-2.0
/*
 * Feeds zlib's inflate(). Its gzread() would be shorter, but fails when a signal interrupts the
 * read of a pipe, and ignores whatever follows the last gzip member.
 */
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "number.h"
#include "unzip.h"

#define GZIP_MAGIC	"\x1f\x8b"
/* Adding 16 to the size of the window makes zlib expect gzip's header and checksum. */
#define GZIP_WINDOW	(MAX_WBITS + 16)

void unzip_open(struct unzip *file, const char *path)
{
	*file = (struct unzip){ .path = path, .fd = open(path, O_RDONLY | O_CLOEXEC) };
	if (file->fd < 0)
		err(EXIT_USAGE, "%s", path);
}

void unzip_close(struct unzip *file)
{
	if (file->gzip)
		inflateEnd(&file->zlib);
	close(file->fd);
}

static size_t read_block(const struct unzip *file, unsigned char *block)
{
	size_t bytes = 0;
	ssize_t got;

	do {
		got = TEMP_FAILURE_RETRY(read(file->fd, block + bytes, UNZIP_BLOCK_BYTES - bytes));
		if (got < 0)
			err(EXIT_USAGE, "%s", file->path);
		bytes += got;
	} while (got && bytes < UNZIP_BLOCK_BYTES);
	return bytes;
}

static size_t inflate_block(struct unzip *file, unsigned char *block)
{
	z_stream *zlib = &file->zlib;

	zlib->next_out = block;
	zlib->avail_out = UNZIP_BLOCK_BYTES;
	while (zlib->avail_out) {
		int status;

		if (!zlib->avail_in) {
			zlib->next_in = file->packed;
			zlib->avail_in = read_block(file, file->packed);
		}
		if (!zlib->avail_in && !file->in_member)
			break;
		status = inflate(zlib, Z_NO_FLUSH);
		if (status == Z_BUF_ERROR)
			errx(EXIT_USAGE, "%s: the gzip data is cut short; copy or download the file again",
			     file->path);
		if (status != Z_OK && status != Z_STREAM_END)
			errx(EXIT_USAGE, "%s: the gzip data is damaged (%s); copy or download the file again",
			     file->path, zlib->msg ?: zError(status));
		file->in_member = status == Z_OK;
		if (!file->in_member)
			inflateReset(zlib);
	}
	return UNZIP_BLOCK_BYTES - zlib->avail_out;
}

size_t unzip_read(struct unzip *file, unsigned char block[UNZIP_BLOCK_BYTES])
{
	size_t bytes;

	if (file->begun)
		return file->gzip ? inflate_block(file, block) : read_block(file, block);

	file->begun = true;
	bytes = read_block(file, block);
	if (bytes < strlen(GZIP_MAGIC) || memcmp(block, GZIP_MAGIC, strlen(GZIP_MAGIC)))
		return bytes;
	file->zlib.next_in = memcpy(file->packed, block, bytes);
	file->zlib.avail_in = bytes;
	if (inflateInit2(&file->zlib, GZIP_WINDOW) != Z_OK)
		errx(EXIT_FAILURE, "%s: there is no memory to decompress it", file->path);
	file->gzip = true;
	return inflate_block(file, block);
}
