/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Block traces to replay. A file is either fio's iolog, version 2 or 3, or has MQSim's five
 * columns: time in ns, device, sector, number of sectors, and 0 for a write or 1 for a read.
 */
#ifndef LIB_TRACE_H
#define LIB_TRACE_H

#include <linux/types.h>
#include <stdbool.h>
#include <stddef.h>

/* A command in the file that is longer than this is split into several entries. */
#define TRACE_MAX_BYTES	(1 << 20)

struct trace_entry {
	__u64 at_ns;		/* the time since the trace's first command */
	__u64 offset_bytes;
	__u32 bytes;
	bool write;
};

struct trace {
	struct trace_entry *entries;
	size_t nr;
	__u32 max_bytes;	/* the length of the longest entry */
	bool has_writes;
};

/* Reads the trace at @path. A bad file ends the program, with the line and the cause. */
void trace_read(struct trace *trace, const char *path);
/*
 * Parses a trace that is already in memory, and ends the program if it is bad. @path is only for
 * messages. @text is overwritten, and must have room for @length + 1 bytes.
 */
void trace_parse(struct trace *trace, const char *path, char *text, size_t length);

#endif /* LIB_TRACE_H */
