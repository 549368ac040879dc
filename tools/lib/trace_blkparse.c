// SPDX-License-Identifier: GPL-2.0
/*
 * blkparse's default text. An event looks like this, and a summary follows the last one:
 *
 *   259,0    1        5     1.000000000  4100  Q  WS 16384 + 128 [app]
 *
 * A command has an event at each stage of its way, so only one kind is played. That is the earliest
 * that was recorded: queued (Q), else dispatched to the driver (D), else completed (C).
 */
#include <ctype.h>
#include <fnmatch.h>
#include <stdio.h>
#include <string.h>

#include "trace_format.h"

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

const struct trace_format trace_blkparse = { .name = "blkparse", .parse = parse_blkparse };

const struct trace_format trace_blkparse_q = {
	.name = "blkparse-q", .parse = parse_blkparse, .event = 'Q'
};

const struct trace_format trace_blkparse_d = {
	.name = "blkparse-d", .parse = parse_blkparse, .event = 'D'
};

const struct trace_format trace_blkparse_c = {
	.name = "blkparse-c", .parse = parse_blkparse, .event = 'C'
};
