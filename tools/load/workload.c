// SPDX-License-Identifier: GPL-2.0
/*
 * Chooses lpns-load's commands, and generates and checks their data for --verify.
 *
 * Verified data describes itself. Each 512-byte sector holds a version number, followed by words
 * that are derived from that version, the seed and the sector's number. Data that is stale, torn,
 * misplaced or from a run with another seed therefore fails the check.
 */
#include <err.h>
#include <stdlib.h>
#include <sys/param.h>

#include "../lib/number.h"
#include "../lib/random.h"
#include "workload.h"

#define SECTOR_BYTES	512
#define SECTOR_WORDS	(SECTOR_BYTES / sizeof(__u64))
#define WORD_STEP	0x9e3779b97f4a7c15ULL

void workload_init(struct workload *workload, const struct options *options, __u64 chunks,
		   __u32 block_bytes)
{
	*workload = (struct workload){
		.options = options,
		.chunks = chunks,
		.block_bytes = block_bytes,
		.random = options->seed,
	};
	if (!options->verify || options->read_percent == 100)
		return;
	workload->versions = calloc(chunks, sizeof(*workload->versions));
	workload->busy = calloc(chunks, sizeof(*workload->busy));
	if (!workload->versions || !workload->busy)
		errx(EXIT_FAILURE, "no memory to verify %llu commands' worth; use --span", chunks);
}

void workload_free(struct workload *workload)
{
	free(workload->versions);
	free(workload->busy);
}

static __u64 sectors_of(const struct workload *workload)
{
	return workload->options->size_bytes / SECTOR_BYTES;
}

static __u64 first_word(const struct workload *workload, __u64 sector, __u64 version)
{
	__u64 state = workload->options->seed;

	state = random_next(&state) ^ sector;
	state = random_next(&state) ^ version;
	return random_next(&state);
}

/* Fills @data with the next version of @chunk. */
static void stamp(const struct workload *workload, __u64 chunk, __u64 *data)
{
	__u64 version = ++workload->versions[chunk], sectors = sectors_of(workload);

	for (__u64 sector = chunk * sectors; sector < (chunk + 1) * sectors; sector++) {
		__u64 word = first_word(workload, sector, version);

		*data++ = version;
		for (size_t i = 1; i < SECTOR_WORDS; i++)
			*data++ = word + i * WORD_STEP;
	}
}

/* Tells whether @data is @version of @chunk. A @version of 0 accepts any version. */
static bool matches(const struct workload *workload, __u64 chunk, __u64 version, const __u64 *data)
{
	__u64 sectors = sectors_of(workload);

	for (__u64 sector = chunk * sectors; sector < (chunk + 1) * sectors; sector++) {
		__u64 word = first_word(workload, sector, *data);

		if (version && *data != version)
			return false;
		data++;
		for (size_t i = 1; i < SECTOR_WORDS; i++)
			if (*data++ != word + i * WORD_STEP)
				return false;
	}
	return true;
}

/* Invalidates a read's buffer, so that a read that transfers nothing cannot pass the check. */
static void spoil(const struct workload *workload, __u64 *data)
{
	for (__u64 sector = 0; sector < sectors_of(workload); sector++)
		data[sector * SECTOR_WORDS] = ~0ULL;
}

struct op workload_next(struct workload *workload, void *data)
{
	const struct options *options = workload->options;
	struct op op = { .bytes = options->size_bytes };

	if (options->read_percent < 100)
		op.write = random_below(&workload->random, 100) >= options->read_percent;
	do {
		op.chunk = options->sequential ? workload->next_chunk++ % workload->chunks :
						 random_below(&workload->random, workload->chunks);
	} while (workload->busy && workload->busy[op.chunk]);

	op.offset_bytes = op.chunk * op.bytes;
	if (options->min_size_bytes)
		op.bytes >>= random_below(&workload->random,
					  __builtin_ffsll(op.bytes / options->min_size_bytes));
	if (workload->busy)
		workload->busy[op.chunk] = true;
	if (options->verify && op.write)
		stamp(workload, op.chunk, data);
	else if (options->verify)
		spoil(workload, data);
	return op;
}

/* A long pipe, or a file that has changed, can bring a command that the run is not set up for. */
static void check_entry(const struct options *options, const struct trace_entry *entry)
{
	if (entry->write && !options->writes)
		errx(EXIT_USAGE, "the trace has writes, which destroy data; add --allow-writes");
	if (entry->bytes > options->size_bytes)
		errx(EXIT_USAGE, "%s has changed during the run; replay a copy of it",
		     options->pattern.file.path);
}

struct op workload_replay(struct workload *workload, const struct trace_entry *entry)
{
	__u64 span_bytes = workload->chunks * workload->options->size_bytes;
	__u64 offset_bytes = entry->offset_bytes % span_bytes;
	__u32 bytes = roundup(entry->bytes, workload->block_bytes);

	check_entry(workload->options, entry);
	workload->nr_aligned += bytes != entry->bytes || offset_bytes % workload->block_bytes;
	offset_bytes -= offset_bytes % workload->block_bytes;
	return (struct op){
		.offset_bytes = MIN(offset_bytes, span_bytes - bytes),
		.bytes = bytes,
		.write = entry->write,
	};
}

void workload_rewind(struct workload *workload)
{
	workload->next_chunk = 0;
}

bool workload_next_written(struct workload *workload, struct op *op, void *data)
{
	while (workload->versions && workload->next_chunk < workload->chunks) {
		*op = (struct op){ .bytes = workload->options->size_bytes };
		op->chunk = workload->next_chunk++;
		op->offset_bytes = op->chunk * op->bytes;
		if (workload->versions[op->chunk]) {
			spoil(workload, data);
			return true;
		}
	}
	return false;
}

enum verdict workload_done(struct workload *workload, struct op op, const void *data, bool failed)
{
	__u32 version = 0;

	if (workload->versions) {
		workload->busy[op.chunk] = false;
		if (failed && op.write)
			workload->versions[op.chunk] = 0;
		version = workload->versions[op.chunk];
		if (!version)
			return NOT_CHECKED;
	}
	if (!workload->options->verify || op.write || failed)
		return NOT_CHECKED;
	return matches(workload, op.chunk, version, data) ? DATA_RIGHT : DATA_WRONG;
}
