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
#include <linux/types.h>
#include <stdbool.h>

/* The range between two powers of two is divided into 2^HISTOGRAM_BITS bins of equal width. */
#define HISTOGRAM_BITS	6

/*
 * A histogram of latencies in fixed memory. Small values have a bin each, and the width of the bins
 * then doubles with each power of two. The mean is exact, and percentiles are within 1%.
 */
struct histogram {
	__u64 count;
	__u64 sum;
	__u64 min;
	__u64 max;
	__u64 bins[(65 - HISTOGRAM_BITS) << HISTOGRAM_BITS];
};

/* The values for a read and a write are those of a flag that is true for a write. */
enum tally_kind { TALLY_READ, TALLY_WRITE, TALLY_FLUSH, NR_TALLY_KINDS };

extern const char * const tally_kinds[NR_TALLY_KINDS];

/* One period of the timeline: the commands that completed in it, and the sum of their latencies. */
struct slice {
	__u64 commands;
	__u64 latency_ns;
};

/**
 * struct tally - the statistics of completed commands
 * @elapsed_ns: the time from the start of the count to the latest completion
 * @bytes: the bytes that each kind of command has moved
 * @latency_ns: the latencies of each kind of command
 * @slice_ns: the length of each period of the timeline; 0 for no timeline
 * @slices: the timeline, which grows as needed
 * @nr_slices: the number of periods in @slices
 *
 * A zeroed structure is an empty tally.
 */
struct tally {
	__u64 elapsed_ns;
	__u64 bytes[NR_TALLY_KINDS];
	struct histogram latency_ns[NR_TALLY_KINDS];
	__u64 slice_ns;
	struct slice *slices;
	size_t nr_slices;
};

/* Counts one command. @at_ns is when it completed, measured from the start of the count. */
void tally_add(struct tally *tally, enum tally_kind kind, __u32 bytes, __u64 latency_ns,
	       __u64 at_ns);
void tally_print(const struct tally *tally);
/* Adds the tally's figures to @object as keys. */
void tally_json(const struct tally *tally, json_object *object);
void tally_free(struct tally *tally);

void json_add_text(json_object *object, const char *key, const char *value);
void json_add_count(json_object *object, const char *key, __u64 value);
/* Adds @value, printed with three decimals. */
void json_add_real(json_object *object, const char *key, double value);
/* Prints @object on standard output and frees it. */
void json_finish(json_object *object);

#endif /* LIB_TALLY_H */
