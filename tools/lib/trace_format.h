/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The formats of block traces. Each has a function that parses one line. It does no I/O and never
 * ends the program, so that every format can be tried on a file to find the one that fits.
 */
#ifndef LIB_TRACE_FORMAT_H
#define LIB_TRACE_FORMAT_H

#include "fields.h"

#define SECTOR_BYTES		512
#define MAX_DISK_NAME		256
/* These limits are far beyond any real disk or run, yet keep the arithmetic from overflowing. */
#define ROW_MAX_OFFSET_BYTES	(1ULL << 62)
#define ROW_MAX_BYTES		(1ULL << 32)

/* A read or write of a trace. @at_ns counts from wherever the file's times do. */
struct row {
	__u64 at_ns;
	__u64 offset_bytes;
	__u64 bytes;
	bool write;
};

/**
 * enum line_kind - what a line turned out to be
 * @LINE_BAD: it does not fit the format
 * @LINE_FRAME: it belongs to the format and is no command, such as a summary or a file's opening
 * @LINE_HEADER: it names the format or its columns
 * @LINE_ROW: it is a read or a write
 * @LINE_NO_DATA: it is a command that neither reads nor writes blocks, such as a flush or a discard
 * @LINE_OTHER_EVENT: it is an event of blkparse, but not of the kind that is played
 * @NR_LINE_KINDS: the number of kinds
 */
enum line_kind {
	LINE_BAD, LINE_FRAME, LINE_HEADER, LINE_ROW, LINE_NO_DATA, LINE_OTHER_EVENT, NR_LINE_KINDS
};

/* What the columns of a table mean. */
enum role { ROLE_TIME, ROLE_DISK, ROLE_OFFSET, ROLE_LENGTH, ROLE_DIRECTION, ROLE_HOST, NR_ROLES };

/**
 * struct parser - the state of parsing one file in one format
 * @format: that format
 * @recognised: some line has had the look of the format, even if a value in it was bad
 * @row: the read or write, after LINE_ROW
 * @disk: the name of the disk or file that @row is for
 * @why: the cause and what to do, after LINE_BAD
 * @fields: the current line
 * @header_width: for a table, the number of columns in its header; 0 if it has none
 * @columns: for a table with a header, the column that has each role
 * @version: for an iolog, its version; 0 until that is known
 * @has_rows: for an iolog, a read or write has been seen
 * @event: for blkparse, the letter of the events to play; 0 while that is being chosen
 * @best_event: for blkparse, the earliest stage of a command that has been seen
 */
struct parser {
	const struct trace_format *format;
	bool recognised;
	struct row row;
	char disk[MAX_DISK_NAME];
	char why[320];
	struct fields fields;
	unsigned int header_width;
	unsigned int columns[NR_ROLES];
	unsigned int version;
	bool has_rows;
	char event;
	char best_event;
};

/**
 * struct trace_format - one format
 * @name: what the user calls it
 * @parse: parses a line that is neither blank nor a comment
 * @strict: rows must be in the order of time and have a length, as the format's own program demands
 * @whole_seconds: times are no finer than seconds
 * @table: for a table, its columns
 * @event: for blkparse, the letter of the events to play if the name fixes that
 */
struct trace_format {
	const char *name;
	enum line_kind (*parse)(struct parser *parser, const char *line);
	bool strict;
	bool whole_seconds;
	const struct table *table;
	char event;
};

#define SAMPLE_LINES	1000

/* The first lines of a file that are neither blank nor comments, and their numbers. */
struct sample {
	char *lines[SAMPLE_LINES];
	__u64 numbers[SAMPLE_LINES];
	unsigned int nr;
};

/* Returns the format called @name. Ends the program if there is none. */
const struct trace_format *trace_format_named(const char *name);

/*
 * Sets @parser up for the file @path, which begins with @sample. @format is the user's choice, or
 * NULL. Ends the program if that is NULL and no format fits, or several do.
 */
void trace_detect(struct parser *parser, const struct trace_format *format,
		  const struct sample *sample, const char *path);

/*
 * Tells whether @line, the file's line number @index without blanks and comments, can be passed
 * over as a title or an unknown header although @parser has found it bad.
 */
bool trace_is_title(const struct parser *parser, const char *line, __u64 index);

#endif /* LIB_TRACE_FORMAT_H */
