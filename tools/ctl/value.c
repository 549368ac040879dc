// SPDX-License-Identifier: GPL-2.0
/*
 * Converts between the plain numbers of sysfs and values as people write them, such as 20k,
 * 500MiB/s and 50us. Letter case never matters in a keyword.
 */
#include <ctype.h>
#include <lpns/label.h>
#include <uuid/uuid.h>

#include "../lib/number.h"
#include "field.h"

#define MAX_CPU		8191
#define DIGITS		"0123456789"

u64 nanoseconds_in(enum unit unit)
{
	return unit == MILLISECONDS ? 1000000 : unit == MICROSECONDS ? 1000 : unit == NANOSECONDS;
}

static enum quantity quantity_of(enum unit unit)
{
	if (nanoseconds_in(unit))
		return A_TIME;
	return unit == COUNT ? A_COUNT : unit == BYTE_RATE ? A_BYTE_RATE : A_SIZE;
}

static bool parse_number(enum unit unit, const char *value, u64 *number)
{
	return scan_whole(value, quantity_of(unit), nanoseconds_in(unit) ?: 1, number);
}

/* Formats @hundredths as the module does, without trailing zeros: 99, 99.9 or 99.99. */
static const char *percentile_text(u64 hundredths)
{
	return text("%g", hundredths / 100.0);
}

/* Returns @value in the module's form, or NULL if it has over two decimals or is out of range. */
static const char *parse_percentile(const struct field *field, const char *value)
{
	size_t whole = strspn(value, DIGITS);
	size_t decimals = value[whole] == '.' ? strspn(value + whole + 1, DIGITS) : 0;
	double hundredths = strtod(value, NULL) * 100 + 0.5;

	if (decimals > 2 || value[whole + decimals + !!decimals] ||
	    hundredths < field->min || hundredths >= field->max + 1)
		return NULL;
	return percentile_text(hundredths);
}

static const char *parse_cpus(const char *value)
{
	char **ranges = split(value, ",");

	if (!strcasecmp(value, "all"))
		return "all";
	for (char **range = ranges; *range; range++) {
		char *last = *range, *first = trim(strsep(&last, "-"));
		u64 from, to;

		if (!parse_number(COUNT, first, &from) ||
		    !parse_number(COUNT, last ? trim(last) : first, &to) ||
		    from > to || to > MAX_CPU)
			return NULL;
		*range = from == to ? text("%llu", from) : text("%llu-%llu", from, to);
	}
	return *ranges ? join(ranges, ",") : NULL;
}

/* Describes the values that @field allows, for an error message. */
static const char *expected(const struct field *field)
{
	const char *words = field->words ? join(split(field->words, "|"), " or ") : NULL;

	if (field->unit == WORD)
		return words;
	return text("%s%s%s from %s to %s", words ?: "", words ? ", or " : "",
		    field->unit == COUNT ? "a whole number, such as 8 or 20k," :
		    field->unit == BYTES ? "a size, such as 64MiB," :
		    field->unit == BYTE_RATE ? "a rate, such as 500MiB/s," :
		    text("a time in whole %s,", rounded(field->unit, 1) + 1),
		    exact_value(field, text("%llu", field->min)),
		    exact_value(field, text("%llu", field->max)));
}

const char *parse_value(const struct field *field, const char *value, const char **why)
{
	const char *raw = NULL, *wanted;
	u64 number;

	if (field->unit == NAME) {
		raw = !*value || lpns_name_is_valid(value) ? value : NULL;
		wanted = "a name: " LPNS_NAME_RULE;
	} else if (field->unit == LABEL) {
		raw = !*value ? field->preset :
		      lpns_label_is_valid(value, field->max) ? value : NULL;
		wanted = text("up to %llu " LPNS_LABEL_RULE, field->max);
	} else if (field->unit == UUID) {
		raw = !*value || !uuid_parse(value, (uuid_t){}) ? lower(value) : NULL;
		wanted = "a whole UUID";
	} else if (field->unit == CPU_LIST) {
		raw = parse_cpus(value);
		wanted = "all, or a list of CPUs such as 2-5,8";
	} else if (field->unit == PERCENTILE) {
		raw = parse_percentile(field, value);
		wanted = text("a number from %s to %s, with at most two decimals",
			      percentile_text(field->min), percentile_text(field->max));
	} else {
		for (char **word = split(field->words ?: "", "|"); *word; word++)
			raw = strcasecmp(*word, value) ? raw : *word;
		if (field->unit != WORD && parse_number(field->unit, value, &number) &&
		    number >= field->min && number <= field->max)
			raw = text("%llu", number);
		wanted = expected(field);
	}
	if (!raw)
		*why = text("%s must be %s, not \"%s\"", field->name, wanted, value);
	return raw;
}

const char *parse_argument(const struct field *field, const char *value)
{
	const char *why, *raw = parse_value(field, value, &why);

	if (!raw)
		errx(EXIT_USAGE, "%s", why);
	return raw;
}

const char *exact_value(const struct field *field, const char *raw)
{
	u64 number = strtoull(raw, NULL, 10) * (nanoseconds_in(field->unit) ?: 1);
	const struct suffix *suffix;

	if (field->unit < COUNT || field->unit >= FRACTION || !number)
		return raw;
	for (suffix = suffixes_of(quantity_of(field->unit)); suffix->name; suffix++)
		if (suffix->printed && !(number % suffix->factor))
			return text("%llu%s%s", number / suffix->factor, suffix->name,
				    field->unit == BYTE_RATE ? "/s" : "");
	return raw;
}

const char *rounded(enum unit unit, double value)
{
	const struct suffix *suffix = suffixes_of(quantity_of(unit));

	value *= nanoseconds_in(unit) ?: 1;
	while (suffix->name && !(suffix->printed && value >= suffix->factor))
		suffix++;
	if (!suffix->name)
		return text("%.3g", value);
	value /= suffix->factor;
	return text(value < 999.5 ? "%.3g%s%s" : "%.0f%s%s", value, suffix->name,
		    unit == BYTE_RATE ? "/s" : "");
}
