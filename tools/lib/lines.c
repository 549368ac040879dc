// SPDX-License-Identifier: GPL-2.0
/*
 * Decompresses and decodes a text file, and cuts it into lines. This calls zlib's inflate() because
 * gzread() silently drops whatever follows the last gzip member, such as rows that were appended,
 * and loses data when a signal interrupts the read of a pipe.
 */
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "lines.h"
#include "number.h"

#define UTF8_MARK	"\xef\xbb\xbf"
#define GZIP_MAGIC	"\x1f\x8b"
/* Adding 16 to the size of the window makes zlib expect gzip's header and checksum. */
#define GZIP_WINDOW	(MAX_WBITS + 16)
#define MAX_UTF16_BYTES	4

/* Traces are published in these containers, which other programs have to open. */
static const struct container {
	size_t offset;
	const char *magic;
	const char *name;
	const char *program;
} containers[] = {
	{ 0, "BZh", "compressed with bzip2", "bzcat" },
	{ 0, "\3757zXZ", "compressed with xz", "xzcat" },
	{ 0, "\x28\xb5\x2f\xfd", "compressed with zstd", "zstdcat" },
	{ 0, "PK\3\4", "a zip archive", "unzip -p" },
	{ 257, "ustar", "a tar archive", "tar -xOf" },
	{ 0, "\7tae", "blktrace's binary output", "blkparse -i" },
	{}
};

static bool has_magic(const char *data, size_t bytes, size_t offset, const char *magic)
{
	return bytes >= offset + strlen(magic) && !memcmp(data + offset, magic, strlen(magic));
}

iconv_t utf16_open(const char *data, size_t bytes)
{
	iconv_t utf16;

	if (!has_magic(data, bytes, 0, "\xff\xfe") && !has_magic(data, bytes, 0, "\xfe\xff"))
		return NULL;
	utf16 = iconv_open("UTF-8", "UTF-16");
	if (utf16 == (iconv_t)-1)
		errx(EXIT_USAGE, "the C library here cannot convert UTF-16; save the file as UTF-8");
	return utf16;
}

size_t utf16_convert(iconv_t utf16, const char *data, size_t *bytes, char *utf8)
{
	char *in = (char *)data, *out = utf8;
	size_t room = 2 * *bytes;

	iconv(utf16, &in, bytes, &out, &room);
	return out - utf8;
}

void lines_open(struct lines *lines, const char *path)
{
	*lines = (struct lines){ .path = path, .fd = open(path, O_RDONLY | O_CLOEXEC) };
	if (lines->fd < 0)
		err(EXIT_USAGE, "%s", path);
}

void lines_close(struct lines *lines)
{
	if (lines->gzip)
		inflateEnd(&lines->zlib);
	if (lines->utf16)
		iconv_close(lines->utf16);
	close(lines->fd);
}

/* This and the next function return fewer bytes than @wanted only at the end of the file. */
static size_t read_plain(struct lines *lines, void *to, size_t wanted)
{
	size_t bytes = 0;
	ssize_t got;

	do {
		got = TEMP_FAILURE_RETRY(read(lines->fd, to + bytes, wanted - bytes));
		if (got < 0)
			err(EXIT_USAGE, "%s", lines->path);
		bytes += got;
	} while (got && bytes < wanted);
	return bytes;
}

static size_t read_gzip(struct lines *lines, void *to, size_t wanted)
{
	z_stream *zlib = &lines->zlib;

	zlib->next_out = to;
	zlib->avail_out = wanted;
	while (zlib->avail_out) {
		int status;

		if (!zlib->avail_in) {
			zlib->next_in = lines->packed;
			zlib->avail_in = read_plain(lines, lines->packed, sizeof(lines->packed));
		}
		if (!zlib->avail_in && !lines->in_member)
			break;
		status = inflate(zlib, Z_NO_FLUSH);
		if (status == Z_BUF_ERROR)
			errx(EXIT_USAGE, "%s: the gzip data is cut short; copy or download the file again",
			     lines->path);
		if (status != Z_OK && status != Z_STREAM_END)
			errx(EXIT_USAGE, "%s: the gzip data is damaged (%s); copy or download the file again",
			     lines->path, zlib->msg ?: zError(status));
		lines->in_member = status == Z_OK;
		if (!lines->in_member)
			inflateReset(zlib);
	}
	return wanted - zlib->avail_out;
}

/* Reads the first block, which shows how the file is compressed and encoded. Returns its size. */
static size_t read_first(struct lines *lines)
{
	size_t bytes = read_plain(lines, lines->raw, sizeof(lines->raw));

	lines->begun = true;
	if (has_magic(lines->raw, bytes, 0, GZIP_MAGIC)) {
		lines->zlib.next_in = memcpy(lines->packed, lines->raw, bytes);
		lines->zlib.avail_in = bytes;
		if (inflateInit2(&lines->zlib, GZIP_WINDOW) != Z_OK)
			errx(EXIT_FAILURE, "%s: there is no memory to decompress it", lines->path);
		lines->gzip = true;
		bytes = read_gzip(lines, lines->raw, sizeof(lines->raw));
	}
	for (const struct container *container = containers; container->magic; container++)
		if (has_magic(lines->raw, bytes, container->offset, container->magic))
			errx(EXIT_USAGE, "%s is %s; pipe in the output of \"%s FILE\", and give /dev/stdin as the trace",
			     lines->path, container->name, container->program);
	lines->utf16 = utf16_open(lines->raw, bytes);
	return bytes;
}

static void next_block(struct lines *lines)
{
	size_t bytes = lines->nr_raw, room = sizeof(lines->raw) - bytes;

	bytes += !lines->begun ? read_first(lines) :
		 (lines->gzip ? read_gzip : read_plain)(lines, lines->raw + bytes, room);
	lines->ended = bytes < sizeof(lines->raw);
	lines->taken = 0;
	if (!lines->utf16) {
		memcpy(lines->block, lines->raw, bytes);
		lines->filled = bytes;
		return;
	}
	lines->nr_raw = bytes;
	lines->filled = utf16_convert(lines->utf16, lines->raw, &lines->nr_raw, lines->block);
	if (lines->nr_raw >= MAX_UTF16_BYTES)
		errx(EXIT_USAGE, "%s is marked as UTF-16, but is not; save it as UTF-8",
		     lines->path);
	if (lines->nr_raw && lines->ended)
		errx(EXIT_USAGE, "%s ends in the middle of a UTF-16 character; copy the file again",
		     lines->path);
	memmove(lines->raw, lines->raw + bytes - lines->nr_raw, lines->nr_raw);
}

static int next_char(struct lines *lines)
{
	if (lines->taken == lines->filled && !lines->ended)
		next_block(lines);
	return lines->taken < lines->filled ? (unsigned char)lines->block[lines->taken++] : EOF;
}

const char *lines_next(struct lines *lines)
{
	size_t length = 0;
	int c = next_char(lines);

	if (c == '\n' && lines->after_cr)
		c = next_char(lines);
	if (c == EOF)
		return NULL;

	lines->number++;
	for (; c != EOF && c != '\n' && c != '\r'; c = next_char(lines)) {
		if (length == LINES_MAX_BYTES)
			errx(EXIT_USAGE, "%s:%llu: the line is longer than the limit of %d bytes; give a text file with one command on each line",
			     lines->path, lines->number, LINES_MAX_BYTES);
		lines->text[length++] = c;
	}
	lines->after_cr = c == '\r';
	lines->text[length] = '\0';
	if (strlen(lines->text) != length)
		errx(EXIT_USAGE, "%s:%llu: the file is binary, because this line has a NUL byte; give a text file",
		     lines->path, lines->number);

	/* Files that were joined with cat have a mark on later lines too. */
	return lines->text + (strncmp(lines->text, UTF8_MARK, 3) ? 0 : 3);
}
