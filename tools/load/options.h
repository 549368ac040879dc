/* SPDX-License-Identifier: GPL-2.0 */
/*
 * load/ is lpns-load, which uses a controller as a guest would, or a block device, and reports
 * throughput and latency. It owns the options, the choice of commands and their data (workload.c),
 * the queues (tenant.h) and the main loop (main.c). It runs as one thread, and may call
 * tools/driver/ and tools/lib/.
 */
#ifndef LOAD_OPTIONS_H
#define LOAD_OPTIONS_H

#include "../lib/arrivals.h"

#define MAX_QUEUES	64

/**
 * struct guest - an operating system whose NVMe driver lpns-load can imitate
 * @name: its name
 * @timeout_seconds: after how long the driver gives up on a command
 */
struct guest {
	const char *name;
	unsigned int timeout_seconds;
};

/**
 * struct options - the parsed command line, with defaults filled in
 * @target: the controller's UUID or name, or the block device's path
 * @block: it is a path
 * @nsid: the namespace to use
 * @queues: the number of I/O queue pairs
 * @depth: the most commands in flight on each queue
 * @size_bytes: the size of each command; with a trace, of the largest, rounded up to 4 KiB
 * @min_size_bytes: if not 0, sizes are this times a power of two, up to @size_bytes
 * @memory_bytes: how much memory the buffers take; 0 for one buffer for each command in flight
 * @span_bytes: how much of the namespace to use, from its start; 0 for all of it
 * @read_percent: the share of commands that are reads
 * @writes: whether the run writes at all
 * @pattern: when commands arrive
 * @open_loop: whether commands arrive at times of their own, rather than whenever there is
 *	room
 * @timeline_seconds: the length of each period of the timeline; 0 for no timeline
 * @sequential: whether offsets go up in order instead of being random
 * @verify: whether to check the data that is read
 * @seconds: how long to run after the warm-up; 0 for no limit
 * @warmup_seconds: how long to run before commands are counted
 * @count: how many commands to send after the warm-up; 0 for no limit
 * @seed: the seed for offsets, data and arrival times
 * @poll: whether to spin for completions instead of waiting for interrupts
 * @trapped: whether to do without shadow doorbells, so that every doorbell is a register
 *	write
 * @guest: whose driver to imitate, or NULL
 * @json: whether to report in JSON
 */
struct options {
	const char *target;
	bool block;
	__u32 nsid;
	unsigned int queues;
	unsigned int depth;
	__u64 size_bytes;
	__u64 min_size_bytes;
	__u64 memory_bytes;
	__u64 span_bytes;
	unsigned int read_percent;
	bool writes;
	struct pattern pattern;
	bool open_loop;
	double timeline_seconds;
	bool sequential;
	bool verify;
	double seconds;
	double warmup_seconds;
	__u64 count;
	__u64 seed;
	bool poll;
	bool trapped;
	const struct guest *guest;
	bool json;
};

/* Fills in @options. Ends the program after --help or --version, and on a bad command line. */
void options_parse(struct options *options, int argc, char **argv);

#endif /* LOAD_OPTIONS_H */
