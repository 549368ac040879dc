/* SPDX-License-Identifier: GPL-2.0 */
/* load/ is lpns-load. It is one thread, and calls driver/ and lib/. */
#ifndef LOAD_OPTIONS_H
#define LOAD_OPTIONS_H

#include "../lib/arrivals.h"

#define MAX_QUEUES	64

struct options {
	const char *uuid;
	__u32 nsid;
	unsigned int queues;
	unsigned int depth;		/* of each queue */
	__u64 size_bytes;		/* with a trace, of its largest command */
	__u64 span_bytes;		/* 0: the whole namespace */
	unsigned int read_percent;
	bool writes;
	struct pattern pattern;
	bool open_loop;
	double timeline_seconds;
	bool sequential;
	bool verify;
	double seconds;			/* 0: until @count */
	double warmup_seconds;
	__u64 count;			/* 0: until @seconds */
	__u64 seed;
	bool poll;
	bool trapped;
	bool json;
};

void options_parse(struct options *options, int argc, char **argv);

#endif /* LOAD_OPTIONS_H */
