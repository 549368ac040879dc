/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Reads a text file line by line, in fixed memory. The file may be gzip, and UTF-8 or UTF-16 with a
 * byte-order mark. A line ends in LF, CRLF or CR.
 */
#ifndef LIB_LINES_H
#define LIB_LINES_H

#include <iconv.h>
#include <linux/types.h>
#include <stdbool.h>
#include <zlib.h>

/* lpns-load reads while it times commands, so a block is small enough to take microseconds. */
#define LINES_BLOCK_BYTES	4096
/* This leaves room for a path of PATH_MAX in a line of fio's iolog. */
#define LINES_MAX_BYTES		8192

/**
 * struct lines - a text file that is being read
 * @path: the file's name, for messages
 * @fd: the open file
 * @gzip: the file is compressed
 * @in_member: a gzip member has begun and not ended; a file may have several
 * @zlib: the state of the decompressor
 * @packed: the compressed bytes that @zlib is working on
 * @utf16: converts the file to UTF-8; NULL if it is not in UTF-16
 * @raw: the decompressed bytes that are not in @block yet, such as half a character
 * @nr_raw: the number of bytes in @raw
 * @block: the text that was read last, in UTF-8
 * @filled: the number of bytes in @block
 * @taken: how many of those have been used
 * @begun: the first block has been read
 * @ended: @block is the file's last
 * @after_cr: the last line ended in CR, so an LF that follows belongs to it
 * @number: the number of the line in @text, counted from 1
 * @text: the last line, without its end
 */
struct lines {
	const char *path;
	int fd;
	bool gzip;
	bool in_member;
	z_stream zlib;
	unsigned char packed[LINES_BLOCK_BYTES];
	iconv_t utf16;
	char raw[LINES_BLOCK_BYTES];
	size_t nr_raw;
	char block[2 * LINES_BLOCK_BYTES];
	size_t filled;
	size_t taken;
	bool begun;
	bool ended;
	bool after_cr;
	__u64 number;
	char text[LINES_MAX_BYTES + 1];
};

/* If the file cannot be read or is not text, these end the program with status EXIT_USAGE. */
void lines_open(struct lines *lines, const char *path);
/* Returns the next line, which is valid until the next call, or NULL at the end of the file. */
const char *lines_next(struct lines *lines);
void lines_close(struct lines *lines);

/*
 * Returns a converter for a file that begins with the @bytes at @data, if those have the byte-order
 * mark of UTF-16, and otherwise NULL. Ends the program if the C library has no such converter.
 */
iconv_t utf16_open(const char *data, size_t bytes);
/*
 * Converts the *@bytes at @data into @utf8, which has room for twice as many, and returns the
 * length of that. *@bytes becomes the number left, from a character that is cut short or invalid.
 */
size_t utf16_convert(iconv_t utf16, const char *data, size_t *bytes, char *utf8);

#endif /* LIB_LINES_H */
