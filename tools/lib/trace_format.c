// SPDX-License-Identifier: GPL-2.0
/*
 * The formats of block traces. First comes what all their parsers share, then the tables, blkparse
 * and fio, and last the choice among them.
 */
#include <ctype.h>
#include <err.h>
#include <fnmatch.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "number.h"
#include "trace_format.h"

/* Sets @parser->why, and returns LINE_BAD. */
static enum line_kind __attribute((format(printf, 2, 3)))
parser_fail(struct parser *parser, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(parser->why, sizeof(parser->why), format, arguments);
	va_end(arguments);
	return LINE_BAD;
}

static void explain_notation(struct parser *parser, enum number_status status, const char *what,
			     const char *text)
{
	if (status == NUMBER_ROUNDED)
		parser_fail(parser, "the %s \"%.40s\" has lost its last digits, as in a spreadsheet; use the original file",
			    what, text);
	else if (status == NUMBER_AMBIGUOUS)
		parser_fail(parser, "the point in the %s \"%.40s\" may mark thousands or a fraction; write the number without it",
			    what, text);
}

/*
 * Reads field @index as a whole number of @unit, and gives their product, which may be up to @max.
 * If the field is bad this sets @parser->why, in which @what names the field, and returns false.
 */
static bool parser_whole(struct parser *parser, unsigned int index, const char *what, __u64 unit,
			 __u64 max, __u64 *value)
{
	enum number_status status = fields_whole(&parser->fields, index, value);
	const char *text = parser->fields.at[index];

	if (status == NUMBER_OK && !__builtin_mul_overflow(*value, unit, value) && *value <= max)
		return true;
	parser_fail(parser, "the %s must be a whole number up to %llu, not \"%.40s\"; correct or remove the line",
		    what, max / unit, text);
	explain_notation(parser, status, what, text);
	return false;
}

/* Reads field @index as the row's time in seconds, and fails in the same way. */
static bool parser_seconds(struct parser *parser, unsigned int index)
{
	enum number_status status = fields_seconds(&parser->fields, index, &parser->row.at_ns);
	const char *text = parser->fields.at[index];

	if (status == NUMBER_OK)
		return true;
	parser_fail(parser, "the time must be in seconds, such as 1.25, not \"%.40s\"; correct or remove the line",
		    text);
	explain_notation(parser, status, "time", text);
	return false;
}

/* Tells whether @word is in @list, in any letter case. @list ends with NULL. */
static bool word_is_in(const char *word, const char * const *list)
{
	while (*list && strcasecmp(word, *list))
		list++;
	return *list;
}

/*
 * The traces that are tables with one command on each line: MQSim, MSR Cambridge, SPC, Alibaba and
 * Tencent. Without a header, columns are in their published order. A header with the published
 * names may put them in any order, and add others.
 */

#define MIN_WIDTH	5
#define BLANKS		" \t,;"

/**
 * struct column - one column of a table
 * @index: its place when there is no header, counted from 0
 * @heading: its published name, in lower case and with nothing but letters
 * @what: its name in messages
 * @unit: the nanoseconds or bytes that it counts; 0 for a time in seconds with a fraction
 */
struct column {
	unsigned int index;
	const char *heading;
	const char *what;
	__u64 unit;
};

/**
 * struct table - the layout of one format
 * @columns: the column that has each role; only MSR has a host
 * @width: the number of columns when there is no header
 * @open_ended: a row may have more columns, which mean nothing here
 * @spaced: the columns are separated by spaces, so any run of separators will do
 * @max_disk: the highest number that a disk can have
 * @directions: how a read, and then a write, is written; NULL for R or Read, and W or Write
 * @layout: the columns in words, for messages
 */
struct table {
	struct column columns[NR_ROLES];
	unsigned int width;
	bool open_ended;
	bool spaced;
	__u64 max_disk;
	const char *directions;
	const char *layout;
};

/* Compares the letters of @field with @heading, so that "Device_ID" is "deviceid". */
static bool is_heading(const char *field, const char *heading)
{
	for (; *field; field++)
		if (isalnum((unsigned char)*field) && tolower((unsigned char)*field) != *heading++)
			return false;
	return !*heading;
}

static bool parse_header(struct parser *parser)
{
	const struct column *columns = parser->format->table->columns;
	const struct fields *fields = &parser->fields;
	unsigned int found[NR_ROLES] = {};

	for (int role = 0; role < NR_ROLES && columns[role].heading; role++) {
		while (found[role] < fields->nr &&
		       !is_heading(fields->at[found[role]], columns[role].heading))
			found[role]++;
		if (found[role] == fields->nr)
			return false;
	}
	memcpy(parser->columns, found, sizeof(found));
	parser->header_width = fields->nr_filled;
	return true;
}

static unsigned int index_of(const struct parser *parser, enum role role)
{
	return parser->header_width ? parser->columns[role] :
				      parser->format->table->columns[role].index;
}

static bool parse_direction(struct parser *parser)
{
	static const char * const reads[] = { "r", "read", NULL };
	static const char * const writes[] = { "w", "write", NULL };
	const char *digits = parser->format->table->directions;
	unsigned int index = index_of(parser, ROLE_DIRECTION);
	const char *text = parser->fields.at[index];
	__u64 value;

	if (!digits) {
		parser->row.write = word_is_in(text, writes);
		if (parser->row.write || word_is_in(text, reads))
			return true;
		parser_fail(parser, "the direction must be R, W, Read or Write, not \"%.40s\"; correct or remove the line",
			    text);
		return false;
	}
	if (!parser_whole(parser, index, "direction", 1, 1, &value))
		return false;
	parser->row.write = value == (__u64)(digits[1] - '0');
	return true;
}

static bool parse_number(struct parser *parser, enum role role, __u64 max, __u64 *value)
{
	const struct column *column = &parser->format->table->columns[role];

	if (!column->unit)
		return parser_seconds(parser, index_of(parser, role));
	return parser_whole(parser, index_of(parser, role), column->what, column->unit, max, value);
}

static enum line_kind parse_row(struct parser *parser)
{
	const struct table *table = parser->format->table;
	unsigned int width = parser->header_width ?: table->width;
	const struct fields *fields = &parser->fields;
	struct row *row = &parser->row;
	__u64 disk;

	if (fields->nr < width || (fields->nr_filled > width && !table->open_ended))
		return parser_fail(parser, "expected %u columns (%s), not %u; correct or remove the line",
				   width, parser->header_width ? "as in the header" : table->layout,
				   fields->nr_filled);
	if (!parse_direction(parser))
		return LINE_BAD;
	parser->recognised = true;
	if (!parse_number(parser, ROLE_TIME, ~0ULL, &row->at_ns) ||
	    !parse_number(parser, ROLE_DISK, table->max_disk, &disk) ||
	    !parse_number(parser, ROLE_OFFSET, ROW_MAX_OFFSET_BYTES, &row->offset_bytes) ||
	    !parse_number(parser, ROLE_LENGTH, ROW_MAX_BYTES, &row->bytes))
		return LINE_BAD;

	/* MSR's files are named in the same way, such as web_0.csv. */
	if (table->columns[ROLE_HOST].heading)
		snprintf(parser->disk, sizeof(parser->disk), "%.200s_%llu",
			 fields->at[index_of(parser, ROLE_HOST)], disk);
	else
		snprintf(parser->disk, sizeof(parser->disk), "%llu", disk);
	return LINE_ROW;
}

static enum line_kind parse_table(struct parser *parser, const char *line)
{
	struct fields *fields = &parser->fields;
	enum line_kind kind;

	if (!fields_split_cells(fields, line, MIN_WIDTH) ||
	    (parser->format->table->spaced && !parser->header_width &&
	     fields->nr_filled != MIN_WIDTH))
		fields_split_words(fields, line, BLANKS);
	kind = parse_row(parser);
	return kind == LINE_BAD && parse_header(parser) ? LINE_HEADER : kind;
}

static const struct trace_format trace_mqsim = {
	.name = "mqsim",
	.parse = parse_table,
	.strict = true,
	.table = &(const struct table){
		.columns = {
			[ROLE_TIME] = { 0, "requestarrivaltime", "time", 1 },
			[ROLE_DISK] = { 1, "devicenumber", "device", 1 },
			[ROLE_OFFSET] = { 2, "startinglogicalsectoraddress", "sector",
					  SECTOR_BYTES },
			[ROLE_LENGTH] = { 3, "requestsizeinsectors", "length", SECTOR_BYTES },
			[ROLE_DIRECTION] = { .index = 4, .heading = "typeofrequests" },
		},
		.width = 5,
		.spaced = true,
		.max_disk = ~0ULL,
		.directions = "10",
		.layout = "time in ns, device, sector, sectors, 0 for a write or 1 for a read",
	},
};

static const struct trace_format trace_msr = {
	.name = "msr",
	.parse = parse_table,
	.table = &(const struct table){
		.columns = {
			[ROLE_TIME] = { 0, "timestamp", "time", 100 },
			[ROLE_HOST] = { .index = 1, .heading = "hostname" },
			[ROLE_DISK] = { 2, "disknumber", "disk", 1 },
			[ROLE_DIRECTION] = { .index = 3, .heading = "type" },
			[ROLE_OFFSET] = { 4, "offset", "offset", 1 },
			[ROLE_LENGTH] = { 5, "size", "size", 1 },
		},
		.width = 7,
		.max_disk = ~0ULL,
		.layout = "time in 100 ns, host, disk, Read or Write, offset, size, response time",
	},
};

/* The limit on disks keeps a table that begins with a time from passing for SPC. */
static const struct trace_format trace_spc = {
	.name = "spc",
	.parse = parse_table,
	.table = &(const struct table){
		.columns = {
			[ROLE_DISK] = { 0, "asu", "disk", 1 },
			[ROLE_OFFSET] = { 1, "lba", "sector", SECTOR_BYTES },
			[ROLE_LENGTH] = { 2, "size", "size", 1 },
			[ROLE_DIRECTION] = { .index = 3, .heading = "opcode" },
			[ROLE_TIME] = { 4, "timestamp", "time", 0 },
		},
		.width = 5,
		.open_ended = true,
		.max_disk = 65535,
		.layout = "disk, sector, size in bytes, R or W, time in seconds",
	},
};

static const struct trace_format trace_alibaba = {
	.name = "alibaba",
	.parse = parse_table,
	.table = &(const struct table){
		.columns = {
			[ROLE_DISK] = { 0, "deviceid", "disk", 1 },
			[ROLE_DIRECTION] = { .index = 1, .heading = "opcode" },
			[ROLE_OFFSET] = { 2, "offset", "offset", 1 },
			[ROLE_LENGTH] = { 3, "length", "length", 1 },
			[ROLE_TIME] = { 4, "timestamp", "time", 1000 },
		},
		.width = 5,
		.max_disk = 0xffffffff,
		.layout = "disk, R or W, offset, length, time in microseconds",
	},
};

static const struct trace_format trace_tencent = {
	.name = "tencent",
	.parse = parse_table,
	.whole_seconds = true,
	.table = &(const struct table){
		.columns = {
			[ROLE_TIME] = { 0, "timestamp", "time", 1000000000 },
			[ROLE_OFFSET] = { 1, "offset", "sector", SECTOR_BYTES },
			[ROLE_LENGTH] = { 2, "size", "length", SECTOR_BYTES },
			[ROLE_DIRECTION] = { .index = 3, .heading = "iotype" },
			[ROLE_DISK] = { 4, "volumeid", "disk", 1 },
		},
		.width = 5,
		.max_disk = ~0ULL,
		.directions = "01",
		.layout = "time in seconds, sector, sectors, 0 for a read or 1 for a write, disk",
	},
};

/*
 * blkparse's default text. An event looks like this, and a summary follows the last one:
 *
 *   259,0    1        5     1.000000000  4100  Q  WS 16384 + 128 [app]
 *
 * A command has an event at each stage of its way, so only one kind is played. That is the earliest
 * that was recorded: queued (Q), else dispatched to the driver (D), else completed (C).
 */

#define STAGES	"QDC"

enum { DEVICE, CPU, SEQUENCE, TIME, PID, ACTION, FLAGS, SECTOR, PLUS, SECTORS };

/* The lines that blkparse prints besides events. The last names a process in the summary of -s. */
static const char * const summaries[] = {
	"Input file * added*", "CPU[0-9]* (*):*", "Total (*):*", "Read[s ]*:*", "Write[s ]*:*",
	"PC Read*:*", "PC Write*:*", "IO unplugs:*", "* wait:*", "Throughput (R/W):*",
	"Events (*):*", "Skips:*", "([0-9]*,[0-9]*): skipping *", "* ([0-9]*)", NULL
};

static bool is_summary(const char *line)
{
	line += strspn(line, " \t");
	for (const char * const *pattern = summaries; *pattern; pattern++)
		if (!fnmatch(*pattern, line, 0))
			return true;
	return false;
}

/* Tells whether @text is a major and a minor number, such as 8,16. */
static bool is_device(const char *text)
{
	size_t major = strspn(text, "0123456789");

	return major && text[major] == ',' && text[major + 1] &&
	       !text[major + 1 + strspn(text + major + 1, "0123456789")];
}

static bool is_earlier(char stage, char other)
{
	return strchr(STAGES, stage) < strchr(STAGES, other);
}

/* Parses an event of the kind that is played. */
static enum line_kind parse_command(struct parser *parser)
{
	const struct fields *fields = &parser->fields;
	/* The operation is the first flag, but for an F that asks for a flush before it. */
	const char *operation = fields->at[FLAGS] + (*fields->at[FLAGS] == 'F');
	struct row *row = &parser->row;

	if (!strchr(fields->at[fields->nr - 1], ']'))
		return parser_fail(parser, "the event is cut short, because it does not end in brackets; remove the line, or run blkparse again without -f");
	/* A flush or a passthrough command has no range, and write zeroes has the flag Z. */
	if ((*operation != 'R' && *operation != 'W') || strchr(operation, 'Z') ||
	    fields->nr <= SECTORS || *fields->at[SECTOR] == '[' || strcmp(fields->at[PLUS], "+"))
		return LINE_NO_DATA;

	if (!parser_seconds(parser, TIME) ||
	    !parser_whole(parser, SECTOR, "sector", SECTOR_BYTES, ROW_MAX_OFFSET_BYTES,
			  &row->offset_bytes) ||
	    !parser_whole(parser, SECTORS, "length", SECTOR_BYTES, ROW_MAX_BYTES, &row->bytes))
		return LINE_BAD;
	row->write = *operation == 'W';
	/* A comma would end the key of lpns-sim that names the disk. */
	*strchr(fields->at[DEVICE], ',') = ':';
	snprintf(parser->disk, sizeof(parser->disk), "%s", fields->at[DEVICE]);
	return LINE_ROW;
}

static enum line_kind parse_blkparse(struct parser *parser, const char *line)
{
	struct fields *fields = &parser->fields;
	enum line_kind kind;
	char stage;

	fields_split_words(fields, line, " \t");
	if (!is_device(fields->at[DEVICE]) && is_summary(line))
		return LINE_FRAME;
	if (fields->nr <= FLAGS || !is_device(fields->at[DEVICE]) ||
	    !isalpha((unsigned char)*fields->at[ACTION]) || strlen(fields->at[ACTION]) > 2)
		return parser_fail(parser, "expected an event of blkparse (device, CPU, sequence, time, PID, action, flags) or its summary; remove the line, or run blkparse again without -f");
	parser->recognised = true;

	stage = *fields->at[ACTION];
	if (fields->at[ACTION][1] || !strchr(STAGES, stage))
		return LINE_OTHER_EVENT;
	if (parser->event && stage != parser->event &&
	    (parser->format->event || !is_earlier(stage, parser->event)))
		return LINE_OTHER_EVENT;

	kind = parse_command(parser);
	if (parser->event && stage != parser->event)
		return kind != LINE_ROW ? LINE_OTHER_EVENT :
		       parser_fail(parser, "%c events begin only here, after %c events were played; set the format to blkparse-%c or blkparse-%c to choose one kind",
				   stage, parser->event, tolower(stage), tolower(parser->event));
	if (kind == LINE_ROW && is_earlier(stage, parser->best_event))
		parser->best_event = stage;
	return kind;
}

static const struct trace_format trace_blkparse[] = {
	{ .name = "blkparse", .parse = parse_blkparse },
	{ .name = "blkparse-q", .parse = parse_blkparse, .event = 'Q' },
	{ .name = "blkparse-d", .parse = parse_blkparse, .event = 'D' },
	{ .name = "blkparse-c", .parse = parse_blkparse, .event = 'C' },
};

/*
 * fio's iolog. A line is "[microseconds] file action [offset length]". Only version 3 has the time;
 * version 2 has an action that waits instead.
 */

#define NS_PER_US	1000

static const char * const file_actions[] = { "add", "open", "close", NULL };
static const char * const data_actions[] = { "read", "write", NULL };
static const char * const other_actions[] = { "sync", "datasync", "sync_file_range", "trim", NULL };

static enum line_kind parse_iolog_header(struct parser *parser)
{
	__u64 version;

	parser->recognised = true;
	if (parser->has_rows)
		return parser_fail(parser, "a second log begins, because fio appends to a file that exists; keep only one");
	if (fields_whole(&parser->fields, 2, &version) != NUMBER_OK || version < 2 || version > 3)
		return parser_fail(parser, "only versions 2 and 3 of fio's iolog are supported; record the log with a fio that writes one of them");
	parser->version = version;
	return LINE_HEADER;
}

/* The action is in field 1 of version 2, and in field 2 of version 3. */
static unsigned int guess_version(const struct fields *fields)
{
	for (unsigned int at = 1; at <= 2; at++)
		if ((fields->nr == at + 1 && word_is_in(fields->at[at], file_actions)) ||
		    (fields->nr == at + 3 && word_is_in(fields->at[at], data_actions)))
			return at + 1;
	return 0;
}

static enum line_kind parse_action(struct parser *parser, unsigned int at)
{
	const char *action = parser->fields.at[at];
	struct row *row = &parser->row;
	__u64 wait_ns;

	if (word_is_in(action, other_actions))
		return LINE_NO_DATA;
	if (!strcasecmp(action, "wait") && parser->version == 2) {
		if (!parser_whole(parser, at + 1, "wait", NS_PER_US, ~0ULL - row->at_ns, &wait_ns))
			return LINE_BAD;
		row->at_ns += wait_ns;
		return LINE_FRAME;
	}
	if (!word_is_in(action, data_actions))
		return parser_fail(parser, "\"%.40s\" is no action of an iolog; correct or remove the line",
				   action);
	if (!parser_whole(parser, at + 1, "offset", 1, ROW_MAX_OFFSET_BYTES, &row->offset_bytes) ||
	    !parser_whole(parser, at + 2, "length", 1, ROW_MAX_BYTES, &row->bytes))
		return LINE_BAD;
	row->write = !strcasecmp(action, "write");
	snprintf(parser->disk, sizeof(parser->disk), "%s", parser->fields.at[at - 1]);
	parser->has_rows = true;
	return LINE_ROW;
}

static enum line_kind parse_iolog(struct parser *parser, const char *line)
{
	struct fields *fields = &parser->fields;
	unsigned int at;

	fields_split_words(fields, line, " \t");
	if (fields->nr == 4 && !strcasecmp(fields->at[0], "fio") &&
	    !strcasecmp(fields->at[3], "iolog"))
		return parse_iolog_header(parser);
	parser->version = parser->version ?: guess_version(fields);
	if (!parser->version)
		return parser_fail(parser, "expected a first line such as \"fio version 3 iolog\"; add the one that fits the log");
	parser->recognised = true;

	at = parser->version - 1;
	if (fields->nr == at + 1 && word_is_in(fields->at[at], file_actions))
		return LINE_FRAME;
	if (fields->nr != at + 3)
		return parser_fail(parser, "expected %sa file, an action, an offset and a length; correct or remove the line",
				   parser->version == 3 ? "a time, " : "");
	if (parser->version == 3 &&
	    !parser_whole(parser, 0, "time", NS_PER_US, ~0ULL, &parser->row.at_ns))
		return LINE_BAD;
	return parse_action(parser, at);
}

static const struct trace_format trace_iolog = {
	.name = "fio", .parse = parse_iolog, .strict = true
};

/*
 * Every format parses the sample until a line does not fit it, and the one that gets furthest wins.
 * A damaged file thus still has a format, in whose terms the bad line is reported.
 */

#define MAX_TITLES	20

/*
 * Of formats that fail on the same line the first is reported, so those with a word for the
 * direction, which is the surer sign, come first. Those with a fixed event are never guessed.
 */
static const struct trace_format * const formats[] = {
	&trace_msr, &trace_spc, &trace_alibaba, &trace_mqsim, &trace_tencent, &trace_iolog,
	&trace_blkparse[0], &trace_blkparse[1], &trace_blkparse[2], &trace_blkparse[3], NULL
};

const struct trace_format *trace_format_named(const char *name)
{
	for (const struct trace_format * const *format = formats; *format; format++)
		if (!strcasecmp(name, (*format)->name))
			return *format;
	errx(EXIT_USAGE, "format must be mqsim, msr, spc, alibaba, tencent, blkparse or fio, not \"%s\"",
	     name);
}

/* A row that is damaged still has several numbers, or begins with one. A title has neither. */
bool trace_is_title(const struct parser *parser, const char *line, __u64 index)
{
	static const char separators[] = " \t,;\"";
	unsigned int numbers = 0;

	line += strspn(line, separators);
	if (parser->recognised || index >= MAX_TITLES || isdigit((unsigned char)*line))
		return false;
	while (*line) {
		size_t length = strcspn(line, separators);

		numbers += strspn(line, "0123456789") == length;
		line += length + strspn(line + length, separators);
	}
	return numbers < 3;
}

static void parser_reset(struct parser *parser, const struct trace_format *format, char event)
{
	*parser = (struct parser){ .format = format, .event = format->event ?: event };
}

/*
 * Returns how well @format fits @sample: 0 if not at all, else more for each line that it parses,
 * and most if it knows the header. Sets *@stop to the index of the line that it failed on.
 */
static unsigned int try_format(struct parser *parser, const struct trace_format *format,
			       const struct sample *sample, unsigned int *stop)
{
	bool header = false;

	parser_reset(parser, format, 0);
	for (*stop = 0; *stop < sample->nr; ++*stop) {
		const char *line = sample->lines[*stop];
		enum line_kind kind = format->parse(parser, line);

		header |= kind == LINE_HEADER;
		if (kind == LINE_BAD && !trace_is_title(parser, line, *stop))
			break;
		if (kind != LINE_ROW || header)
			continue;
		/* MQSim and Tencent both have five numbers. These rules help to tell them apart. */
		if (format == &trace_tencent && parser->fields.separator == ' ')
			return 0;
		if (format->strict && !parser->row.bytes)
			break;
	}
	/* If the very first row is damaged, the others may still show the format. */
	for (unsigned int i = *stop + 1; i < sample->nr && !parser->recognised; i++)
		format->parse(parser, sample->lines[i]);
	if (!header && !parser->recognised)
		return 0;
	return 1 + *stop + (header ? SAMPLE_LINES + 1 : 0);
}

static const struct trace_format *best_format(struct parser *parser, const struct sample *sample,
					      const char *path)
{
	const struct trace_format *best = NULL, *rival = NULL;
	unsigned int best_score = 0, first_stop = sample->nr;

	for (const struct trace_format * const *format = formats; !(*format)->event; format++) {
		unsigned int stop, score = try_format(parser, *format, sample, &stop);

		if (stop < first_stop)
			first_stop = stop;
		if (score > best_score) {
			best = *format;
			best_score = score;
			rival = NULL;
		} else if (score && score == best_score && stop == sample->nr) {
			rival = *format;
		}
	}
	if (rival)
		errx(EXIT_USAGE, "%s:%llu: the format is ambiguous, because the lines up to here fit both %s and %s; set the format to one of them",
		     path, sample->numbers[sample->nr - 1], best->name, rival->name);
	if (!best)
		errx(EXIT_USAGE, "%s:%llu: expected 5 columns of MQSim, SPC, Alibaba or Tencent, 7 of MSR Cambridge, blkparse's text or a fio iolog; name one as the format to see what does not fit",
		     path, sample->numbers[first_stop < sample->nr ? first_stop : 0]);
	return best;
}

void trace_detect(struct parser *parser, const struct trace_format *format,
		  const struct sample *sample, const char *path)
{
	unsigned int stop;

	format = format ?: best_format(parser, sample, path);
	/* This trial shows which events blkparse has recorded. */
	try_format(parser, format, sample, &stop);
	parser_reset(parser, format, parser->best_event ?: 'Q');
}
