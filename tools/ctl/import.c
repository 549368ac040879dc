// SPDX-License-Identifier: GPL-2.0
/*
 * "lpnsctl upi import" makes a new volume of a raw image, on units that are not assembled. The
 * volume gets its name only once it is whole, so that no guest can be started on half of it.
 */
#include <fcntl.h>
#include <lpns/name.h>
#include <unistd.h>

#include "command.h"
#include "units.h"

#define UNFINISHED	"unfinished-import"
#define CHUNK_BYTES	(1 << 20)

/**
 * struct import - the state of one import
 * @units: the loaded units
 * @writer: writes to them
 * @path: the image
 * @fd: the open image
 * @bytes: its size
 * @chunk: a part of it
 */
struct import {
	struct units units;
	struct writer writer;
	const char *path;
	int fd;
	off_t bytes;
	char chunk[CHUNK_BYTES];
};

static bool cannot_write(int err)
{
	return failure("cannot write to the units: %s; a volume %s may be left on them",
		       strerror(-err), UNFINISHED);
}

static bool open_image(struct import *import)
{
	struct stat status;

	import->fd = open(import->path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
	if (import->fd < 0 || fstat(import->fd, &status))
		return failure("%s: %s", import->path, strerror(errno));
	if (!S_ISREG(status.st_mode) && !S_ISBLK(status.st_mode))
		return failure("%s is neither a file nor a block device", import->path);
	if (units_include(&import->units, &status))
		return failure("%s is one of the units; name the image before them", import->path);
	import->bytes = lseek(import->fd, 0, SEEK_END);
	if (import->bytes <= 0)
		return failure("%s is empty", import->path);
	if (is_qcow(import->fd))
		return failure("%s is a qcow2 image; make a raw one with \"qemu-img convert -O raw\"",
			       import->path);
	return true;
}

/* Returns the offset of the first block from @offset on that is not in a hole of the image. */
static off_t skip_holes(const struct import *import, off_t offset)
{
	off_t data = lseek(import->fd, offset, SEEK_DATA);

	if (data < 0)
		return errno == ENXIO ? import->bytes : offset;
	return data - data % LPNS_BLOCK_BYTES;
}

/* Writes each run of the chunk's @blocks that are not zeroes, to @volume from block @first on. */
static int put_chunk(struct import *import, struct lpns_volume *volume, u32 first, u32 blocks)
{
	int err = 0;

	for (u32 start = 0, end = 0; start < blocks && !err; start = ++end) {
		while (end < blocks && !is_zero(import->chunk + bytes_of(end), LPNS_BLOCK_BYTES))
			end++;
		err = writer_put(&import->writer, volume, first + start, end - start,
				 import->chunk + bytes_of(start));
	}
	return err;
}

static bool copy(struct import *import, struct lpns_volume *volume)
{
	for (off_t at = 0; (at = skip_holes(import, at)) < import->bytes; at += CHUNK_BYTES) {
		ssize_t bytes = min(import->bytes - at, (off_t)CHUNK_BYTES), got;
		int err;

		memset(import->chunk + bytes, 0, CHUNK_BYTES - bytes);
		got = pread(import->fd, import->chunk, bytes, at);
		if (got != bytes) {
			warnx("cannot read %s at byte %llu: %s", import->path,
			      (u64)(at + max(got, 0L)), got < 0 ? strerror(errno) : "it ends early");
			writer_remove(&import->writer, volume);
			return false;
		}
		err = put_chunk(import, volume, at / LPNS_BLOCK_BYTES,
				DIV_ROUND_UP(bytes, LPNS_BLOCK_BYTES));
		if (err)
			return cannot_write(err);
	}
	return true;
}

/* What an interrupted import has left counts as free. */
static bool fits(const struct import *import, const char *name, bool force)
{
	const struct lpns_space *space = &import->units.space;
	const struct lpns_volume *leftover = lpns_space_find(space, UNFINISHED);
	u64 room = bytes_of(lpns_space_room_for(space, leftover));

	if (lpns_space_find(space, name))
		return failure("there is a volume %s already; choose another name", name);
	if (leftover && !force)
		return failure("an interrupted import has left the volume %s; add --force to remove it",
			       UNFINISHED);
	if (!leftover && lpns_space_free_id(space) == LPNS_MAX_VOLUMES)
		return failure("there can be at most %d volumes; remove one first",
			       LPNS_MAX_VOLUMES);
	return (u64)import->bytes <= room ||
	       failure("%s has %llu bytes, and the units have room for %llu; remove another volume",
		       import->path, (u64)import->bytes, room);
}

static bool make_volume(struct import *import, const char *name, u32 block_bytes)
{
	struct lpns_volume *leftover = lpns_space_find(&import->units.space, UNFINISHED), *volume;
	struct writer *writer = &import->writer;
	int err;

	volume = lpns_volume_make(UNFINISHED, DIV_ROUND_UP(import->bytes, LPNS_BLOCK_BYTES),
				  __ffs64(block_bytes));
	if (!volume)
		return failure("there is not enough memory for the map of volume %s", name);
	err = writer_start(writer, &import->units);
	if (!err && leftover)
		err = writer_remove(writer, leftover);
	err = err ?: writer_add(writer, volume);
	if (!err && !copy(import, volume))
		return false;
	err = err ?: writer_rename(writer, volume, name) ?: writer_stop(writer);
	if (!err && import->bytes % LPNS_BLOCK_BYTES)
		warnx("volume %s ends with %llu zero bytes more than %s, since its size is a multiple of 4KiB",
		      name, bytes_of(volume->blocks) - import->bytes, import->path);
	return !err || cannot_write(err);
}

bool upi_import(const struct request *request)
{
	struct import *import = allocate(sizeof(*import));
	const char *name = request->words[0], *why;

	if (same(name, UNFINISHED))
		errx(EXIT_USAGE, "the name %s is reserved; choose another", name);
	if (!lpns_name_is_valid(name))
		errx(EXIT_USAGE,
		     "\"%s\" cannot be a volume's name: use up to %d letters, digits, '_', '-' and '.'",
		     name, LPNS_NAME_MAX);
	import->path = request->words[1];
	why = units_open(&import->units, request->words + 2, O_RDWR | O_EXCL);
	if (!why && !open_image(import))
		return false;
	why = why ?: units_load(&import->units);
	if (why)
		return failure("%s", why);
	return fits(import, name, request->force) &&
	       make_volume(import, name, request->ns_options.block_bytes ?: 512);
}
