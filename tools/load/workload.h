/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The workload chooses the next command and knows what data a read should return. It does no I/O.
 * Unless a trace is replayed, the span is divided into chunks of the size of one command.
 */
#ifndef LOAD_WORKLOAD_H
#define LOAD_WORKLOAD_H

#include "options.h"

/**
 * struct op - one read or write
 * @offset_bytes: where in the namespace the command starts
 * @bytes: how much the command transfers
 * @chunk: the index of the chunk at @offset_bytes; unused with a trace
 * @write: true for a write, false for a read
 */
struct op {
	__u64 offset_bytes;
	__u32 bytes;
	__u64 chunk;
	bool write;
};

/**
 * struct workload - the state from which commands are chosen and checked
 * @options: the parsed command line
 * @chunks: the number of chunks in the span
 * @block_bytes: the namespace's block size
 * @random: the state of the generator that picks offsets and directions
 * @next_chunk: the position of a sequential run, or of the final read-back
 * @versions: how often each chunk was written; 0 if its contents are unknown
 * @busy: whether each chunk has a command in flight, and so must not get another
 * @nr_aligned: how many of a trace's commands had to be aligned to blocks
 *
 * @versions and @busy are NULL unless the run both writes and verifies.
 */
struct workload {
	const struct options *options;
	__u64 chunks;
	__u32 block_bytes;
	__u64 random;
	__u64 next_chunk;
	__u32 *versions;
	bool *busy;
	__u64 nr_aligned;
};

enum verdict { NOT_CHECKED, DATA_RIGHT, DATA_WRONG };

void workload_init(struct workload *workload, const struct options *options, __u64 chunks,
		   __u32 block_bytes);
void workload_free(struct workload *workload);
/* Chooses the next command. With --verify, also prepares its buffer, @data. */
struct op workload_next(struct workload *workload, void *data);
/* Turns a trace's @entry into a command of whole blocks, with its offset wrapped into the span. */
struct op workload_replay(struct workload *workload, const struct trace_entry *entry);
/* Starts the final read-back at the first chunk. */
void workload_rewind(struct workload *workload);
/* Makes @op a read of the next chunk that this run wrote. Returns false if none is left. */
bool workload_next_written(struct workload *workload, struct op *op, void *data);
/* Records that @op has completed, and checks @data if @op is a read that can be verified. */
enum verdict workload_done(struct workload *workload, struct op op, const void *data, bool failed);

#endif /* LOAD_WORKLOAD_H */
