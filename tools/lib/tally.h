/* SPDX-License-Identifier: GPL-2.0 */
/* Completed commands, counted and reported alike by lpns-load and lpns-sim. */
#ifndef LIB_TALLY_H
#define LIB_TALLY_H

#include <json.h>
#include <stdbool.h>

#include "histogram.h"

struct slice {
	__u64 commands;
	__u64 latency_ns;
};

struct tally {
	__u64 elapsed_ns;
	__u64 bytes[2];			/* of reads, then writes */
	struct histogram latency_ns[2];
	__u64 slice_ns;			/* 0 for no timeline */
	struct slice *slices;
	size_t nr_slices;
};

/* @at_ns is when it completed, from the start of the count. */
void tally_add(struct tally *tally, bool write, __u32 bytes, __u64 latency_ns, __u64 at_ns);
void tally_print(const struct tally *tally);
void tally_json(const struct tally *tally, json_object *object);
void tally_free(struct tally *tally);

void json_add_count(json_object *object, const char *key, __u64 value);
void json_add_real(json_object *object, const char *key, double value);
/* Print @object and free it. */
void json_finish(json_object *object);

#endif /* LIB_TALLY_H */
