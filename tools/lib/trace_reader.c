// SPDX-License-Identifier: GPL-2.0
/* Gives each line of a trace to its format's parser, and decides which rows are played. */
#include <err.h>
#include <stdlib.h>
#include <string.h>

#include "number.h"
#include "trace_reader.h"

/*
 * A tracer that merges the buffers of several CPUs or servers is out of order by far less than
 * this. A row that is earlier still is damaged, or begins another recording.
 */
#define MAX_DISORDER_NS	(60 * 1000000000ULL)

#define fail(reader, format, ...) \
	errx(EXIT_USAGE, "%s:%llu: " format, (reader)->options->path, (reader)->line, ##__VA_ARGS__)

#define note(reader, format, ...)							\
do {											\
	if (!(reader)->options->quiet)							\
		warnx("%s:%llu: " format, (reader)->options->path, (reader)->line,	\
		      ##__VA_ARGS__);							\
} while (0)

void reader_open(struct reader *reader, const struct trace_options *options)
{
	reader->options = options;
	lines_open(&reader->lines, options->path);
}

void reader_close(struct reader *reader)
{
	for (unsigned int i = 0; i < reader->sample.nr; i++)
		free(reader->sample.lines[i]);
	lines_close(&reader->lines);
}

/* A row that begins with a spreadsheet's error value is damaged, and is no comment. */
static bool is_comment(const char *text)
{
	static const char * const errors[] = {
		"#DIV/0!", "#N/A", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!", NULL
	};

	if (*text != '#')
		return false;
	for (const char * const *error = errors; *error; error++)
		if (!strncmp(text, *error, strlen(*error)))
			return false;
	return true;
}

/* Skips blank lines, a spreadsheet's empty rows, comments and Markdown's code fences. */
static const char *next_filled_line(struct lines *lines)
{
	const char *line;

	while ((line = lines_next(lines))) {
		const char *start = line + strspn(line, " \t,;\"");

		if (*start && !is_comment(start) && strncmp(start, "```", 3))
			break;
	}
	return line;
}

static void choose_format(struct reader *reader)
{
	const struct trace_options *options = reader->options;
	struct sample *sample = &reader->sample;
	const char *line;

	while (sample->nr < SAMPLE_LINES && (line = next_filled_line(&reader->lines))) {
		sample->numbers[sample->nr] = reader->lines.number;
		sample->lines[sample->nr] = strdup(line);
		if (!sample->lines[sample->nr++])
			err(EXIT_FAILURE, "%s", options->path);
	}
	if (sample->nr)
		trace_detect(&reader->parser, options->format, sample, options->path);
}

static const char *next_line(struct reader *reader)
{
	const char *line;

	if (!reader->parser.format)
		choose_format(reader);
	if (reader->nr_parsed < reader->sample.nr) {
		reader->line = reader->sample.numbers[reader->nr_parsed];
		return reader->sample.lines[reader->nr_parsed];
	}
	line = next_filled_line(&reader->lines);
	reader->line = reader->lines.number;
	return line;
}

/* Tells whether the current row is for the disk that the user chose, if any. */
static bool check_disk(struct reader *reader)
{
	const char *disk = reader->parser.disk, *wanted = reader->options->disk;

	if (!*reader->disk)
		memcpy(reader->disk, disk, sizeof(reader->disk));
	if (wanted)
		return !strcmp(disk, wanted);
	if (!reader->mixed && strcmp(disk, reader->disk)) {
		note(reader, "the trace has several disks, such as %s and %s, and all are played as one; set the disk to play only one of them",
		     reader->disk, disk);
		reader->mixed = true;
	}
	return true;
}

void reader_refuse_order(const struct reader *reader)
{
	fail(reader, "time goes backwards, by %.9g s; sort the trace by its time, or remove the line",
	     (reader->latest_ns - reader->parser.row.at_ns) / 1e9);
}

static void check_time(struct reader *reader)
{
	const struct trace_format *format = reader->parser.format;
	__u64 at_ns = reader->parser.row.at_ns;

	if (format->whole_seconds && !reader->nr_rows)
		note(reader, "times in the %s format are whole seconds, so the commands of each second arrive together",
		     format->name);
	if (at_ns >= reader->latest_ns)
		reader->latest_ns = at_ns;
	else if (format->strict || reader->latest_ns - at_ns > MAX_DISORDER_NS)
		reader_refuse_order(reader);
	else
		reader->nr_late++;
}

/* Tells whether the current row is to be played, and counts it. */
static bool accept_row(struct reader *reader)
{
	const struct row *row = &reader->parser.row;

	if (!check_disk(reader)) {
		reader->nr_elsewhere++;
		return false;
	}
	if (!row->bytes) {
		if (reader->parser.format->strict)
			fail(reader, "the length is 0; correct or remove the line");
		reader->nr_empty++;
		return false;
	}
	check_time(reader);
	reader->nr_long += row->bytes > TRACE_MAX_BYTES;
	reader->nr_rows++;
	return true;
}

bool reader_next(struct reader *reader, struct row *row)
{
	const struct trace_options *options = reader->options;
	struct parser *parser = &reader->parser;
	const char *line;

	while ((line = next_line(reader))) {
		enum line_kind kind = parser->format->parse(parser, line);
		__u64 index = reader->nr_parsed++;

		reader->nr_of_kind[kind]++;
		if (kind == LINE_BAD && !trace_is_title(parser, line, index))
			fail(reader, "%s (the format is %s)", parser->why, parser->format->name);
		if (kind == LINE_BAD)
			note(reader, "passing over \"%.60s\", which is neither a row nor a known header of the %s format",
			     line, parser->format->name);
		if (kind == LINE_ROW && accept_row(reader)) {
			*row = parser->row;
			return true;
		}
	}
	if (!reader->nr_rows && reader->nr_elsewhere)
		errx(EXIT_USAGE, "%s has no reads or writes of the disk %s; choose one that it has, such as %s",
		     options->path, options->disk, reader->disk);
	if (!reader->nr_rows)
		errx(EXIT_USAGE, "%s has no reads or writes; give a trace that has some",
		     options->path);
	return false;
}

static void report_count(const struct reader *reader, const char *what, __u64 count)
{
	if (count && !reader->options->quiet)
		warnx("%s: lines 1 to %llu: %s: %llu", reader->options->path, reader->line, what,
		      count);
}

void reader_report(const struct reader *reader)
{
	char events[] = "events left out because only ? events are played";

	*strchr(events, '?') = reader->parser.event;
	report_count(reader, events, reader->nr_of_kind[LINE_OTHER_EVENT]);
	report_count(reader, "flushes, discards and other commands left out because they move no blocks",
		     reader->nr_of_kind[LINE_NO_DATA]);
	report_count(reader, "rows left out because their length is 0", reader->nr_empty);
	report_count(reader, "rows left out because they are for other disks",
		     reader->nr_elsewhere);
	report_count(reader, "rows moved into the order of time", reader->nr_late);
	report_count(reader, "rows split into commands of at most 1 MiB", reader->nr_long);
}
