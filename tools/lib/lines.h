/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Reads a text file line by line, in fixed memory. The file may be gzip, and UTF-8 or UTF-16 with a
 * byte-order mark. A line ends in LF, CRLF or CR.
 */
#ifndef LIB_LINES_H
#define LIB_LINES_H

#include <linux/types.h>

#include "unzip.h"

/* This leaves room for a path of PATH_MAX in a line of fio's iolog. */
#define LINES_MAX_BYTES	8192

enum encoding { ENCODING_UTF8, ENCODING_UTF16_LE, ENCODING_UTF16_BE };

/**
 * struct lines - a text file that is being read
 * @file: the source of its bytes
 * @block: the bytes that were read last
 * @filled: the number of bytes in @block
 * @taken: how many of those have been used
 * @ended: @block is the file's last
 * @encoding: what the byte-order mark said
 * @after_cr: the last line ended in CR, so an LF that follows belongs to it
 * @number: the number of the line in @text, counted from 1
 * @text: the last line, without its end
 */
struct lines {
	struct unzip file;
	unsigned char block[UNZIP_BLOCK_BYTES];
	size_t filled;
	size_t taken;
	bool ended;
	enum encoding encoding;
	bool after_cr;
	__u64 number;
	char text[LINES_MAX_BYTES + 1];
};

/* If the file cannot be read or is not text, these end the program with status EXIT_USAGE. */
void lines_open(struct lines *lines, const char *path);
/* Returns the next line, which is valid until the next call, or NULL at the end of the file. */
const char *lines_next(struct lines *lines);
void lines_close(struct lines *lines);

#endif /* LIB_LINES_H */
