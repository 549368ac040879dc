/* SPDX-License-Identifier: GPL-2.0 */
/* Reads a file or a pipe from its start to its end, and decompresses it if it is gzip. */
#ifndef LIB_UNZIP_H
#define LIB_UNZIP_H

#include <stdbool.h>
#include <stddef.h>
#include <zlib.h>

/* lpns-load reads while it times commands, so a block is small enough to take microseconds. */
#define UNZIP_BLOCK_BYTES	4096

/**
 * struct unzip - a file that is being read
 * @path: the file's name, for messages
 * @fd: the open file
 * @begun: the first block has been read, and so @gzip is known
 * @gzip: the file is compressed
 * @in_member: a gzip member has begun and not ended; a file may have several
 * @zlib: the state of the decompressor
 * @packed: the compressed bytes that @zlib is working on
 */
struct unzip {
	const char *path;
	int fd;
	bool begun;
	bool gzip;
	bool in_member;
	z_stream zlib;
	unsigned char packed[UNZIP_BLOCK_BYTES];
};

/* If the file cannot be read or is damaged, these end the program with status EXIT_USAGE. */
void unzip_open(struct unzip *file, const char *path);
/* Fills @block, and returns the number of bytes in it. Only the file's end leaves it short. */
size_t unzip_read(struct unzip *file, unsigned char block[UNZIP_BLOCK_BYTES]);
void unzip_close(struct unzip *file);

#endif /* LIB_UNZIP_H */
