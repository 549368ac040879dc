// SPDX-License-Identifier: GPL-2.0
/*
 * Splits lines and reads their numbers. The numbers never pass through a double, which would lose
 * the last digits of a time.
 *
 * A spreadsheet that separates fields with semicolons does so because the comma is its decimal
 * mark, and it groups digits with points. The others do the opposite.
 */
#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "fields.h"

#define DIGITS		"0123456789"
#define NS_DIGITS	9
#define MAX_EXPONENT	99

static char *copy_line(struct fields *fields, const char *line)
{
	size_t length = strnlen(line, LINES_MAX_BYTES);

	fields->text[length] = '\0';
	return memcpy(fields->text, line, length);
}

void fields_split_words(struct fields *fields, const char *line, const char *separators)
{
	char *rest = copy_line(fields, line), *word;

	fields->nr = 0;
	while (fields->nr < MAX_FIELDS && (word = strsep(&rest, separators)))
		if (*word)
			fields->at[fields->nr++] = word;
	fields->nr_filled = fields->nr;
	fields->separator = ' ';
}

static bool is_padding(char c)
{
	return c == ' ' || c == '\t' || c == '"';
}

static void add_cell(struct fields *fields, char *start, char *end)
{
	while (start < end && is_padding(*start))
		start++;
	while (start < end && is_padding(end[-1]))
		end--;
	*end = '\0';
	fields->at[fields->nr++] = start;
	if (*start)
		fields->nr_filled = fields->nr;
}

static void split_at(struct fields *fields, const char *line, char separator)
{
	char *start = copy_line(fields, line);
	bool quoted = false, last = false;

	fields->nr = 0;
	fields->nr_filled = 0;
	fields->separator = separator;
	for (char *c = start; !last && fields->nr < MAX_FIELDS; c++) {
		last = !*c;
		quoted ^= *c == '"';
		if (last || (*c == separator && !quoted)) {
			add_cell(fields, start, c);
			start = c + 1;
		}
	}
}

bool fields_split_cells(struct fields *fields, const char *line, unsigned int min_fields)
{
	for (const char *separator = ";,\t"; *separator; separator++) {
		if (!strchr(line, *separator))
			continue;
		split_at(fields, line, *separator);
		if (fields->nr >= min_fields)
			return true;
	}
	return false;
}

static bool append_digit(__u64 *value, unsigned int digit)
{
	return !__builtin_mul_overflow(*value, 10, value) &&
	       !__builtin_add_overflow(*value, digit, value);
}

/* Returns the length of the mark between groups of digits at @text, or 0 if there is none. */
static size_t group_mark(const char *text, char separator)
{
	if (*text == ' ' || *text == (separator == ';' ? '.' : ','))
		return 1;
	/* These are the no-break space and the narrow one. */
	if (!strncmp(text, "\xc2\xa0", 2))
		return 2;
	return strncmp(text, "\xe2\x80\xaf", 3) ? 0 : 3;
}

/* Reads plain digits, or digits in groups of three such as 1,048,576. */
static bool read_grouped(const char *text, char separator, __u64 *value)
{
	size_t digits = strspn(text, DIGITS), mark;

	if (!digits || (text[digits] && (digits > 3 || *text == '0')))
		return false;
	for (*value = 0; digits; digits = 3) {
		while (digits--)
			if (!append_digit(value, *text++ - '0'))
				return false;
		if (!*text)
			break;
		mark = group_mark(text, separator);
		text += mark;
		if (!mark || strspn(text, DIGITS) != 3)
			return false;
	}
	return true;
}

/* Reads what follows the digits of a number, which is an exponent such as E+17 or nothing. */
static bool read_exponent(const char *text, long *exponent)
{
	char *end;

	*exponent = 0;
	if (!*text)
		return true;
	*exponent = strtol(text + 1, &end, 10);
	return tolower((unsigned char)*text) == 'e' && end != text + 1 && !*end &&
	       *exponent >= -MAX_EXPONENT && *exponent <= MAX_EXPONENT;
}

/*
 * Reads a number that may have a fraction and an exponent, and multiplies it by ten to the power
 * of @scale. What is still a fraction then is dropped, unless @scale is 0, which allows none.
 */
static enum number_status read_decimal(const char *text, char separator, int scale, __u64 *value)
{
	long whole = strspn(text, DIGITS), fraction = 0, exponent;
	bool mark = text[whole] == '.' || (text[whole] == ',' && separator == ';');

	if (mark)
		fraction = strspn(text + whole + 1, DIGITS);
	if (!(whole + fraction) || !read_exponent(text + whole + mark + fraction, &exponent))
		return NUMBER_INVALID;
	if (exponent > fraction)
		return NUMBER_ROUNDED;

	*value = 0;
	for (long i = 0; i < whole + fraction || i < whole + exponent + scale; i++) {
		unsigned int digit = i < whole + fraction ? text[i + (i >= whole)] - '0' : 0;

		if (i < whole + exponent + scale ? !append_digit(value, digit) : digit && !scale)
			return NUMBER_INVALID;
	}
	return NUMBER_OK;
}

enum number_status fields_whole(const struct fields *fields, unsigned int index, __u64 *value)
{
	const char *text = fields->at[index];
	__u64 other;

	if (!read_grouped(text, fields->separator, value))
		return read_decimal(text, fields->separator, 0, value);
	/* Between semicolons, 8.000 may be eight or eight thousand. */
	if (fields->separator == ';' && read_decimal(text, ';', 0, &other) == NUMBER_OK &&
	    other != *value)
		return NUMBER_AMBIGUOUS;
	return NUMBER_OK;
}

enum number_status fields_seconds(const struct fields *fields, unsigned int index, __u64 *ns)
{
	return read_decimal(fields->at[index], fields->separator, NS_DIGITS, ns);
}
