// SPDX-License-Identifier: GPL-2.0
/*
 * fio's iolog. A line is "[microseconds] file action [offset length]". Only version 3 has the time;
 * version 2 has an action that waits instead.
 */
#include <stdio.h>
#include <strings.h>

#include "trace_format.h"

#define NS_PER_US	1000

static const char * const file_actions[] = { "add", "open", "close", NULL };
static const char * const data_actions[] = { "read", "write", NULL };
static const char * const other_actions[] = { "sync", "datasync", "sync_file_range", "trim", NULL };

static enum line_kind parse_header(struct parser *parser)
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
		return parse_header(parser);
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

const struct trace_format trace_iolog = { .name = "fio", .parse = parse_iolog, .strict = true };
