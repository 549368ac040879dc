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

extern const struct trace_format trace_mqsim, trace_msr, trace_spc, trace_alibaba, trace_tencent;
extern const struct trace_format trace_blkparse, trace_blkparse_q, trace_blkparse_d;
extern const struct trace_format trace_blkparse_c, trace_iolog;

/* Sets @parser->why, and returns LINE_BAD. */
enum line_kind __attribute((format(printf, 2, 3)))
parser_fail(struct parser *parser, const char *format, ...);
/*
 * Reads field @index as a whole number of @unit, and gives their product, which may be up to @max.
 * If the field is bad this sets @parser->why, in which @what names the field, and returns false.
 */
bool parser_whole(struct parser *parser, unsigned int index, const char *what, __u64 unit,
		  __u64 max, __u64 *value);
/* Reads field @index as the row's time in seconds, and fails in the same way. */
bool parser_seconds(struct parser *parser, unsigned int index);
/* Tells whether @word is in @list, in any letter case. @list ends with NULL. */
bool word_is_in(const char *word, const char * const *list);

#endif /* LIB_TRACE_FORMAT_H */
