// SPDX-License-Identifier: GPL-2.0
/* Decodes the bytes of a text file and cuts them into lines. */
#include <err.h>
#include <stdio.h>
#include <string.h>

#include "lines.h"
#include "number.h"

#define UTF8_MARK	"\xef\xbb\xbf"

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

void lines_open(struct lines *lines, const char *path)
{
	*lines = (struct lines){};
	unzip_open(&lines->file, path);
}

void lines_close(struct lines *lines)
{
	unzip_close(&lines->file);
}

static bool block_has(const struct lines *lines, size_t offset, const char *magic)
{
	return lines->filled >= offset + strlen(magic) &&
	       !memcmp(lines->block + offset, magic, strlen(magic));
}

static void fill(struct lines *lines)
{
	lines->filled = lines->ended ? 0 : unzip_read(&lines->file, lines->block);
	lines->ended = lines->filled < UNZIP_BLOCK_BYTES;
	lines->taken = 0;
}

static void begin(struct lines *lines)
{
	fill(lines);
	for (const struct container *container = containers; container->magic; container++)
		if (block_has(lines, container->offset, container->magic))
			errx(EXIT_USAGE, "%s is %s; pipe in the output of \"%s FILE\", and give /dev/stdin as the trace",
			     lines->file.path, container->name, container->program);
	if (block_has(lines, 0, "\xff\xfe"))
		lines->encoding = ENCODING_UTF16_LE;
	else if (block_has(lines, 0, "\xfe\xff"))
		lines->encoding = ENCODING_UTF16_BE;
	lines->taken = lines->encoding == ENCODING_UTF8 ? 0 : 2;
}

/* All that matters in a trace is ASCII, so any other character of UTF-16 becomes '?'. */
static int next_char(struct lines *lines)
{
	const unsigned char *unit;
	bool little;

	if (lines->taken == lines->filled)
		fill(lines);
	if (!lines->filled)
		return EOF;
	if (lines->encoding == ENCODING_UTF8)
		return lines->block[lines->taken++];

	if (lines->filled % 2)
		errx(EXIT_USAGE, "%s ends in the middle of a UTF-16 character; copy the file again",
		     lines->file.path);
	little = lines->encoding == ENCODING_UTF16_LE;
	unit = lines->block + lines->taken;
	lines->taken += 2;
	return unit[little] || unit[!little] > 0x7f ? '?' : unit[!little];
}

const char *lines_next(struct lines *lines)
{
	size_t length = 0;
	int c;

	if (!lines->file.begun)
		begin(lines);
	c = next_char(lines);
	if (c == '\n' && lines->after_cr)
		c = next_char(lines);
	if (c == EOF)
		return NULL;

	lines->number++;
	for (; c != EOF && c != '\n' && c != '\r'; c = next_char(lines)) {
		if (length == LINES_MAX_BYTES)
			errx(EXIT_USAGE, "%s:%llu: the line is longer than the limit of %d bytes; give a text file with one command on each line",
			     lines->file.path, lines->number, LINES_MAX_BYTES);
		lines->text[length++] = c;
	}
	lines->after_cr = c == '\r';
	lines->text[length] = '\0';
	if (strlen(lines->text) != length)
		errx(EXIT_USAGE, "%s:%llu: the file is binary, because this line has a NUL byte; give a text file",
		     lines->file.path, lines->number);

	/* Files that were joined with cat have a mark on later lines too. */
	return lines->text + (strncmp(lines->text, UTF8_MARK, 3) ? 0 : 3);
}
