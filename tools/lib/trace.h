/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Block traces to replay. A trace is read while it is played, so it may be a pipe and of any
 * length. A bad file ends the program with status EXIT_USAGE, and with the line and the cause.
 *
 * lines.c and fields.c turn the file into values. trace_format.c parses each format and chooses
 * among them, and trace.c picks the rows to play, sorts them and hands them to the players.
 */
#ifndef LIB_TRACE_H
#define LIB_TRACE_H

#include <linux/types.h>
#include <stdbool.h>
#include <stddef.h>

/* A command in the file that is longer than this is split into several entries. */
#define TRACE_MAX_BYTES	(1 << 20)

/**
 * struct trace_options - which trace to play, and how to read it
 * @path: the file
 * @format: its format, or NULL to recognise it
 * @disk: the only disk whose rows are played, or NULL for all
 * @quiet: nothing is said about lines that are left out, because the file will be read again
 */
struct trace_options {
	const char *path;
	const struct trace_format *format;
	const char *disk;
	bool quiet;
};

struct trace_entry {
	__u64 at_ns;		/* the time since the trace's first command */
	__u64 offset_bytes;
	__u32 bytes;
	bool write;
};

/**
 * struct trace_summary - what is known of the part of a trace that has been read
 * @complete: that part is the whole trace
 * @has_writes: it has a write
 * @max_bytes: the length of its longest entry
 * @period_ns: the time from its first row to one mean gap after its last, once that is played
 */
struct trace_summary {
	bool complete;
	bool has_writes;
	__u32 max_bytes;
	double period_ns;
};

/* Opens the file, and reads nothing yet. */
struct trace *trace_open(const struct trace_options *options);
/*
 * Reads ahead as far as memory is set aside for, which for a short trace is to its end. @shared
 * says that the trace will be played more than once, by one player or by several.
 */
void trace_start(struct trace *trace, bool shared);
const struct trace_summary *trace_summary(const struct trace *trace);
/* Says what was left out, unless the trace's end has caused that already, and frees @trace. */
void trace_close(struct trace *trace);

/* A player goes through a trace from its start. It must not outlive the trace. */
struct trace_player *trace_player_new(struct trace *trace);
/* Returns the next entry, which is valid until the next call, or NULL at the end. */
const struct trace_entry *trace_player_next(struct trace_player *player);
/* Goes back to the start of a shared trace. */
void trace_player_rewind(struct trace_player *player);
void trace_player_free(struct trace_player *player);

#endif /* LIB_TRACE_H */
