// SPDX-License-Identifier: GPL-2.0
/* "lpnsctl upi export" copies a volume from units that are not assembled to a sparse raw image. */
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "command.h"
#include "units.h"

/* The blocks that are gathered from the units before they are written to the image. */
#define CHUNK_BLOCKS	1024

/**
 * struct export - the state of one export
 * @units: the loaded units
 * @volume: the volume that is being copied
 * @image: the new file
 * @chunk: room for %CHUNK_BLOCKS blocks
 * @gap: the first of the consecutive unreadable blocks that have not been reported yet
 * @gap_blocks: how many those are
 * @unreadable: how many blocks could not be read in all
 */
struct export {
	struct units units;
	const struct lpns_volume *volume;
	struct draft image;
	char *chunk;
	u32 gap;
	u32 gap_blocks;
	u32 unreadable;
};

static void report_gap(struct export *export)
{
	if (export->gap_blocks)
		warnx("cannot read the %llu bytes of volume %s from byte %llu on",
		      bytes_of(export->gap_blocks), export->volume->name, bytes_of(export->gap));
	export->gap_blocks = 0;
}

static void note_unreadable(struct export *export, u32 block)
{
	if (block != export->gap + export->gap_blocks) {
		report_gap(export);
		export->gap = block;
	}
	export->gap_blocks++;
	export->unreadable++;
}

/* Reads @count blocks that have consecutive places. Any that cannot be read become zeroes. */
static void read_run(struct export *export, u32 block, u32 count, char *to)
{
	u32 place = lpns_map_get(&export->volume->map, block);

	if (units_read(&export->units, place, count, to))
		return;
	for (u32 i = 0; i < count; i++, to += LPNS_BLOCK_BYTES) {
		if (count > 1 && units_read(&export->units, place + i, 1, to))
			continue;
		memset(to, 0, LPNS_BLOCK_BYTES);
		note_unreadable(export, block + i);
	}
}

/* Writes what is not zero of @count blocks of the chunk, which are the volume's from @first on. */
static bool write_chunk(struct export *export, u32 first, u32 count)
{
	for (u32 start = 0, end; start < count; start = end + 1) {
		const char *data = export->chunk + bytes_of(start);

		end = start;
		while (end < count && lpns_map_get(&export->volume->map, first + end) &&
		       !is_zero(export->chunk + bytes_of(end), LPNS_BLOCK_BYTES))
			end++;
		if (!write_at(export->image.fd, data, bytes_of(end - start),
			      bytes_of(first + start)))
			return false;
	}
	return true;
}

static bool copy_chunk(struct export *export, u32 first, u32 count)
{
	const struct lpns_map *map = &export->volume->map;

	for (u32 i = 0, run; i < count; i += run) {
		u32 place = lpns_map_get(map, first + i);

		for (run = 1; place && place != LPNS_LOST && i + run < count; run++)
			if (lpns_map_get(map, first + i + run) != place + run)
				break;
		if (place)
			read_run(export, first + i, run, export->chunk + bytes_of(i));
	}
	return write_chunk(export, first, count);
}

static bool copy(struct export *export, const char *path, bool keep_going)
{
	u32 blocks = export->volume->blocks;

	if (!draft_open(&export->image, path))
		return false;
	if (ftruncate(export->image.fd, bytes_of(blocks)))
		return draft_fails(&export->image);
	export->chunk = allocate(bytes_of(CHUNK_BLOCKS));
	for (u64 first = 0; first < blocks && (keep_going || !export->unreadable);
	     first += CHUNK_BLOCKS)
		if (!copy_chunk(export, first, min_t(u64, CHUNK_BLOCKS, blocks - first)))
			return draft_fails(&export->image);
	report_gap(export);

	if (export->unreadable && !keep_going) {
		draft_discard(&export->image);
		return failure("%s was not written; add --keep-going for an image with zeroes in place of what cannot be read",
			       path);
	}
	return draft_finish(&export->image) &&
	       (!export->unreadable ||
		failure("%s has zeroes in place of the %llu bytes that could not be read", path,
			bytes_of(export->unreadable)));
}

static bool is_a_unit(const char *path)
{
	struct units *units = allocate(sizeof(*units));
	struct lpns_label label;
	bool found = !units_open(units, (char *[]){ text("%s", path), NULL }, O_RDONLY) &&
		     !lpns_read_label(&units->loader, 0, &label);

	units_close(units);
	return found;
}

/* Refuses a @path that exists, unless it is an ordinary file that the operator wants replaced. */
static bool may_write(const struct units *units, const char *path, bool force)
{
	struct stat file;

	if (stat(path, &file))
		return true;
	if (!S_ISREG(file.st_mode))
		return failure("%s is not a file; name a new file for the image, before the units",
			       path);
	if (units_include(units, &file))
		return failure("%s is one of the units; name a new file for the image", path);
	if (is_a_unit(path))
		return failure("%s is a UPI unit; name a new file for the image, before the units",
			       path);
	return force || failure("%s exists; add --force to replace it", path);
}

bool upi_export(const struct request *request)
{
	const char *name = request->words[0], *path = request->words[1];
	struct export *export = allocate(sizeof(*export));
	const char *why = units_open(&export->units, request->words + 2, O_RDONLY | O_EXCL);

	if (!why && !may_write(&export->units, path, request->force))
		return false;
	export->units.loader.degraded = request->degraded;
	why = why ?: units_load(&export->units);
	if (why)
		return failure("%s", why);
	export->volume = lpns_space_find(&export->units.space, name);
	if (!export->volume)
		return failure("the units have no volume %s; \"lpnsctl upi check\" lists those that they have",
			       name);
	return copy(export, resolve(path) ?: path, request->keep_going);
}
