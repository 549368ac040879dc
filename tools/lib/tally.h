/* SPDX-License-Identifier: GPL-2.0 */
/*
 * lib/ holds what the tools share: parsing numbers, arrival times, traces, random numbers,
 * statistics and JSON output. It knows nothing of lpns, and calls only the C library, json-c and
 * zlib. It runs in its caller's thread and takes no locks.
 *
 * This header counts completed commands, so that lpns-load and lpns-sim report them alike.
 */
#ifndef LIB_TALLY_H
#define LIB_TALLY_H

#include <json.h>
#include <stdbool.h>

#include "histogram.h"

/* One period of the timeline: the commands that completed in it, and the sum of their latencies. */
struct slice {
	__u64 commands;
	__u64 latency_ns;
};

/**
 * struct tally - the statistics of completed commands
 * @elapsed_ns: the time from the start of the count to the latest completion
 * @bytes: the bytes read, at index 0, and written, at index 1
 * @latency_ns: the latencies of reads, at index 0, and of writes, at index 1
 * @slice_ns: the length of each period of the timeline; 0 for no timeline
 * @slices: the timeline, which grows as needed
 * @nr_slices: the number of periods in @slices
 *
 * A zeroed structure is an empty tally.
 */
struct tally {
	__u64 elapsed_ns;
	__u64 bytes[2];
	struct histogram latency_ns[2];
	__u64 slice_ns;
	struct slice *slices;
	size_t nr_slices;
};

/* Counts one command. @at_ns is when it completed, measured from the start of the count. */
void tally_add(struct tally *tally, bool write, __u32 bytes, __u64 latency_ns, __u64 at_ns);
void tally_print(const struct tally *tally);
/* Adds the tally's figures to @object as keys. */
void tally_json(const struct tally *tally, json_object *object);
void tally_free(struct tally *tally);

void json_add_count(json_object *object, const char *key, __u64 value);
/* Adds @value, printed with three decimals. */
void json_add_real(json_object *object, const char *key, double value);
/* Prints @object on standard output and frees it. */
void json_finish(json_object *object);

#endif /* LIB_TALLY_H */
