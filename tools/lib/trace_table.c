// SPDX-License-Identifier: GPL-2.0
/*
 * The traces that are tables with one command on each line: MQSim, MSR Cambridge, SPC, Alibaba and
 * Tencent. Without a header, columns are in their published order. A header with the published
 * names may put them in any order, and add others.
 */
#include <ctype.h>
#include <stdio.h>
#include <string.h>

#include "trace_format.h"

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
 * @max_disk: the highest number that a disk can have
 * @directions: how a read, and then a write, is written; NULL for R or Read, and W or Write
 * @layout: the columns in words, for messages
 */
struct table {
	struct column columns[NR_ROLES];
	unsigned int width;
	bool open_ended;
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

	/* MQSim's columns are separated by spaces, so any run of separators will do for them. */
	if (!fields_split_cells(fields, line, MIN_WIDTH) ||
	    (parser->format == &trace_mqsim && !parser->header_width &&
	     fields->nr_filled != MIN_WIDTH))
		fields_split_words(fields, line, BLANKS);
	kind = parse_row(parser);
	return kind == LINE_BAD && parse_header(parser) ? LINE_HEADER : kind;
}

const struct trace_format trace_mqsim = {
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
		.max_disk = ~0ULL,
		.directions = "10",
		.layout = "time in ns, device, sector, sectors, 0 for a write or 1 for a read",
	},
};

const struct trace_format trace_msr = {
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
const struct trace_format trace_spc = {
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

const struct trace_format trace_alibaba = {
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

const struct trace_format trace_tencent = {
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
