/* SPDX-License-Identifier: GPL-2.0 */
/* Which command comes next, and what its data should be. It knows nothing of the device. */
#ifndef LOAD_WORKLOAD_H
#define LOAD_WORKLOAD_H

#include "options.h"

struct op {
	__u64 offset_bytes;
	__u32 bytes;
	__u64 chunk;		/* but for a trace, the span is cut into chunks of one command */
	bool write;
};

struct workload {
	const struct options *options;
	__u64 chunks;
	__u32 block_bytes;
	__u64 random;
	__u64 next_chunk;
	/* Only when verifying writes, for each chunk: */
	__u32 *versions;	/* how often it was written */
	bool *busy;		/* it has a command in flight, so must not get another */
};

enum verdict { NOT_CHECKED, DATA_RIGHT, DATA_WRONG };

void workload_init(struct workload *workload, const struct options *options, __u64 chunks,
		   __u32 block_bytes);
void workload_free(struct workload *workload);
struct op workload_next(struct workload *workload, void *data);
struct op workload_replay(const struct workload *workload, const struct trace_entry *entry);
/* Start reading back, from the first chunk, all that was written. */
void workload_rewind(struct workload *workload);
bool workload_next_written(struct workload *workload, struct op *op, void *data);
enum verdict workload_done(struct workload *workload, struct op op, const void *data, bool failed);

#endif /* LOAD_WORKLOAD_H */
