/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Reads the rows of a trace in the order of the file. It is the one place where a line can be left
 * out, and it tells the user of each that is.
 */
#ifndef LIB_TRACE_READER_H
#define LIB_TRACE_READER_H

#include "trace.h"
#include "trace_detect.h"

/**
 * struct reader - the state of reading one trace
 * @options: the file, and how to read it
 * @lines: the file's text
 * @sample: its first lines, which were read to choose the format
 * @parser: the parser for that format
 * @nr_parsed: how many lines have been parsed, not counting blank lines and comments
 * @line: the number of the line that was parsed last
 * @nr_of_kind: how many lines there were of each kind
 * @nr_rows: the rows that were handed out
 * @nr_empty: the rows that were left out because their length is 0
 * @nr_elsewhere: the rows that were left out because they are for another disk
 * @nr_late: the rows whose time is before that of an earlier row
 * @nr_long: the rows that are longer than TRACE_MAX_BYTES
 * @latest_ns: the latest time of a row so far
 * @disk: the disk of the first row
 * @mixed: rows of several disks were handed out
 */
struct reader {
	const struct trace_options *options;
	struct lines lines;
	struct sample sample;
	struct parser parser;
	__u64 nr_parsed;
	__u64 line;
	__u64 nr_of_kind[NR_LINE_KINDS];
	__u64 nr_rows;
	__u64 nr_empty;
	__u64 nr_elsewhere;
	__u64 nr_late;
	__u64 nr_long;
	__u64 latest_ns;
	char disk[MAX_DISK_NAME];
	bool mixed;
};

/* Opens the file for the zeroed @reader, and reads nothing yet. */
void reader_open(struct reader *reader, const struct trace_options *options);
/* Gives the next row, or returns false at the end. A bad line ends the program. */
bool reader_next(struct reader *reader, struct row *row);
/* Says on standard error what was left out or changed in the lines read so far. */
void reader_report(const struct reader *reader);
/* Ends the program because the current row is too early to be put in its place. */
_Noreturn void reader_refuse_order(const struct reader *reader);
void reader_close(struct reader *reader);

#endif /* LIB_TRACE_READER_H */
