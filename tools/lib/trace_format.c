// SPDX-License-Identifier: GPL-2.0
/* What the parsers of all formats share: reading a value, and saying what is wrong with it. */
#include <stdarg.h>
#include <stdio.h>
#include <strings.h>

#include "trace_format.h"

enum line_kind parser_fail(struct parser *parser, const char *format, ...)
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

bool parser_whole(struct parser *parser, unsigned int index, const char *what, __u64 unit,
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

bool parser_seconds(struct parser *parser, unsigned int index)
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

bool word_is_in(const char *word, const char * const *list)
{
	while (*list && strcasecmp(word, *list))
		list++;
	return *list;
}
