/* SPDX-License-Identifier: GPL-2.0 */
/* Block traces: five columns as MQSim has them, or fio's iolog, version 2 or 3. */
#ifndef LIB_TRACE_H
#define LIB_TRACE_H

#include <linux/types.h>
#include <stdbool.h>
#include <stddef.h>

/* Longer commands are cut into several. */
#define TRACE_MAX_BYTES	(1 << 20)

struct trace_entry {
	__u64 at_ns;		/* since the first */
	__u64 offset_bytes;
	__u32 bytes;
	bool write;
};

struct trace {
	struct trace_entry *entries;
	size_t nr;
	__u32 max_bytes;
	bool has_writes;
};

/* A file that cannot be read ends the program, with the line and the cause. */
void trace_read(struct trace *trace, const char *path);
/* The same, of a file that has been read. @text has room for one more byte, and is spoilt. */
void trace_parse(struct trace *trace, const char *path, char *text, size_t length);

#endif /* LIB_TRACE_H */
