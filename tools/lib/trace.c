// SPDX-License-Identifier: GPL-2.0
/*
 * Picks the rows of a trace that are to be played, and hands them to its players in the order of
 * time. The file is parsed once, as far as the foremost player has come. A shared trace keeps its
 * rows in a temporary file, the spool, for the players that are behind, because a pipe cannot be
 * read again.
 */
#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/param.h>
#include <unistd.h>

#include "events.h"
#include "number.h"
#include "trace.h"
#include "trace_format.h"

/*
 * A tracer that merges the buffers of several CPUs or servers is out of order by far less than
 * this. A row that is earlier still is damaged, or begins another recording.
 */
#define MAX_DISORDER_NS	(60 * 1000000000ULL)

/* This many rows are read ahead: some seconds of the busiest public traces, in 10 MiB. */
#define ORDER_MAX_ROWS	(1 << 18)
/* The spool is written and read this many rows at a time. */
#define BATCH_ROWS	128

/**
 * struct reader - reads the rows of a trace in the order of the file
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
 *
 * This is the one place where a line can be left out, and it tells the user of each that is.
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

#define fail(reader, format, ...) \
	errx(EXIT_USAGE, "%s:%llu: " format, (reader)->options->path, (reader)->line, ##__VA_ARGS__)

#define note(reader, format, ...)							\
do {											\
	if (!(reader)->options->quiet)							\
		warnx("%s:%llu: " format, (reader)->options->path, (reader)->line,	\
		      ##__VA_ARGS__);							\
} while (0)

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

/* Ends the program because the current row is too early to be put in its place. */
static _Noreturn void reader_refuse_order(const struct reader *reader)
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

/* Gives the next row, or returns false at the end. A bad line ends the program. */
static bool reader_next(struct reader *reader, struct row *row)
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

/* Says on standard error what was left out or changed in the lines read so far. */
static void reader_report(const struct reader *reader)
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

/**
 * struct trace - an open trace
 * @options: the file, and how to read it
 * @reader: gives the file's rows
 * @order: the rows that were read ahead, each with its direction, offset and length
 * @summary: what is known of all rows that were read
 * @nr_taken: how many rows have left @order
 * @first_ns: the file's time for the first of those
 * @last_ns: the file's time for the last of those
 * @spool: the file that holds them, or -1 if the trace is not shared
 */
struct trace {
	struct trace_options options;
	struct reader reader;
	struct events order;
	struct trace_summary summary;
	__u64 nr_taken;
	__u64 first_ns;
	__u64 last_ns;
	int spool;
};

/**
 * struct trace_player - a position in a trace
 * @trace: that trace
 * @nr_fetched: how many rows have been put in @batch since the start
 * @batch: the rows that were fetched last; the current one shrinks as its entries are played
 * @nr: the number of rows in @batch
 * @index: the current row's place in @batch
 * @entry: the entry that was returned last
 */
struct trace_player {
	struct trace *trace;
	__u64 nr_fetched;
	struct row batch[BATCH_ROWS];
	unsigned int nr;
	unsigned int index;
	struct trace_entry entry;
};

struct trace *trace_open(const struct trace_options *options)
{
	struct trace *trace = calloc(1, sizeof(*trace));

	if (!trace)
		err(EXIT_FAILURE, "%s", options->path);
	trace->options = *options;
	trace->spool = -1;
	trace->reader.options = &trace->options;
	lines_open(&trace->reader.lines, options->path);
	return trace;
}

void trace_close(struct trace *trace)
{
	if (!trace->summary.complete)
		reader_report(&trace->reader);
	if (trace->spool >= 0)
		close(trace->spool);
	for (unsigned int i = 0; i < trace->reader.sample.nr; i++)
		free(trace->reader.sample.lines[i]);
	lines_close(&trace->reader.lines);
	free(trace->order.heap);
	free(trace);
}

const struct trace_summary *trace_summary(const struct trace *trace)
{
	return &trace->summary;
}

static void read_ahead(struct trace *trace)
{
	struct trace_summary *summary = &trace->summary;
	struct row row;

	while (!summary->complete && trace->order.nr < ORDER_MAX_ROWS) {
		if (!reader_next(&trace->reader, &row)) {
			reader_report(&trace->reader);
			summary->complete = true;
			return;
		}
		if (row.at_ns < trace->last_ns)
			reader_refuse_order(&trace->reader);
		summary->has_writes |= row.write;
		summary->max_bytes = MAX(summary->max_bytes, MIN(row.bytes, TRACE_MAX_BYTES));
		events_put(&trace->order, (struct event){
			.at_ns = row.at_ns, .kind = row.write,
			.values = { row.offset_bytes, row.bytes } });
	}
}

/* A trace that has been read to its end already is short enough to stay in memory. */
static void make_spool(struct trace *trace)
{
	const char *folder = getenv("TMPDIR") ?: "/var/tmp";
	char name[PATH_MAX];

	if (trace->summary.complete) {
		trace->spool = memfd_create("trace", MFD_CLOEXEC);
	} else {
		snprintf(name, sizeof(name), "%s/lpns-trace.XXXXXX", folder);
		trace->spool = mkstemp(name);
		if (trace->spool >= 0)
			unlink(name);
	}
	if (trace->spool < 0)
		err(EXIT_FAILURE, "%s is played more than once, which needs a temporary file; set TMPDIR to a folder other than %s",
		    trace->options.path, folder);
}

void trace_start(struct trace *trace, bool shared)
{
	read_ahead(trace);
	if (shared)
		make_spool(trace);
}

/* Takes the earliest row that was read ahead, with its time counted from the trace's first. */
static struct row take_row(struct trace *trace)
{
	struct event event = events_take(&trace->order);
	struct row row = { event.at_ns, event.values[0], event.values[1], event.kind };

	if (!trace->nr_taken)
		trace->first_ns = row.at_ns;
	trace->last_ns = row.at_ns;
	row.at_ns -= trace->first_ns;
	read_ahead(trace);
	if (!trace->order.nr && trace->nr_taken)
		trace->summary.period_ns = row.at_ns + (double)row.at_ns / trace->nr_taken;
	trace->nr_taken++;
	return row;
}

/* Without a spool, rows are taken one by one, so that parsing them causes no long pause. */
static void fetch_new(struct trace_player *player)
{
	struct trace *trace = player->trace;
	unsigned int wanted = trace->spool < 0 ? 1 : BATCH_ROWS;
	ssize_t bytes;

	for (player->nr = 0; player->nr < wanted && trace->order.nr; player->nr++)
		player->batch[player->nr] = take_row(trace);
	bytes = player->nr * sizeof(struct row);
	if (trace->spool >= 0 && write(trace->spool, player->batch, bytes) != bytes)
		errx(EXIT_FAILURE, "%s: its temporary file cannot be written; set TMPDIR to a folder with more room",
		     trace->options.path);
}

static void fetch_spooled(struct trace_player *player)
{
	const struct trace *trace = player->trace;
	ssize_t bytes;

	player->nr = MIN(trace->nr_taken - player->nr_fetched, BATCH_ROWS);
	bytes = player->nr * sizeof(struct row);
	if (pread(trace->spool, player->batch, bytes, player->nr_fetched * sizeof(struct row)) !=
	    bytes)
		err(EXIT_FAILURE, "%s: its temporary file cannot be read", trace->options.path);
}

struct trace_player *trace_player_new(struct trace *trace)
{
	struct trace_player *player = calloc(1, sizeof(*player));

	if (!player)
		err(EXIT_FAILURE, "%s", trace->options.path);
	player->trace = trace;
	return player;
}

const struct trace_entry *trace_player_next(struct trace_player *player)
{
	struct row *row;

	if (player->index == player->nr) {
		if (player->nr_fetched < player->trace->nr_taken)
			fetch_spooled(player);
		else
			fetch_new(player);
		player->nr_fetched += player->nr;
		player->index = 0;
		if (!player->nr)
			return NULL;
	}
	row = &player->batch[player->index];
	player->entry = (struct trace_entry){
		row->at_ns, row->offset_bytes, MIN(row->bytes, TRACE_MAX_BYTES), row->write
	};
	row->offset_bytes += player->entry.bytes;
	row->bytes -= player->entry.bytes;
	player->index += !row->bytes;
	return &player->entry;
}

void trace_player_rewind(struct trace_player *player)
{
	player->nr_fetched = 0;
	player->nr = 0;
	player->index = 0;
}

void trace_player_free(struct trace_player *player)
{
	free(player);
}
