// SPDX-License-Identifier: GPL-2.0
/* Parses the counts, sizes, rates and times of the tools' options and of lpns.conf. */
#include <ctype.h>
#include <err.h>
#include <string.h>

#include "number.h"

#define DIGITS		"0123456789"
#define MAX_DIGITS	20

static const struct suffix counts[] = {
	{ "G", 1000000000, true }, { "M", 1000000, true }, { "k", 1000, true }, {}
};

static const struct suffix sizes[] = {
	{ "TiB", 1ULL << 40, true }, { "T", 1ULL << 40, false }, { "TB", 1000000000000, false },
	{ "GiB", 1 << 30, true }, { "G", 1 << 30, false }, { "GB", 1000000000, false },
	{ "MiB", 1 << 20, true }, { "M", 1 << 20, false }, { "MB", 1000000, false },
	{ "KiB", 1 << 10, true }, { "K", 1 << 10, false }, { "kB", 1000, false },
	{ "B", 1, true }, {}
};

static const struct suffix times[] = {
	{ "s", 1000000000, true }, { "ms", 1000000, true }, { "us", 1000, true },
	{ "µs", 1000, false }, { "μs", 1000, false }, { "ns", 1, true }, {}
};

/**
 * struct number - what has been read, as a fraction of two whole numbers
 * @numerator: the digits, times the factor of the suffix
 * @denominator: the unit, times ten for each decimal
 * @bare_decimals: the number of decimals if there is no suffix, and otherwise 0
 */
struct number {
	__uint128_t numerator;
	__uint128_t denominator;
	size_t bare_decimals;
};

const struct suffix *suffixes_of(enum quantity quantity)
{
	return quantity == A_COUNT ? counts : quantity == A_TIME ? times : sizes;
}

/* Returns what the @length characters of @name stand for, or 0 if they are no suffix. */
static __u64 factor_of(enum quantity quantity, const char *name, size_t length)
{
	for (const struct suffix *suffix = suffixes_of(quantity); suffix->name; suffix++)
		if (strlen(suffix->name) == length && !strncasecmp(suffix->name, name, length))
			return suffix->factor;
	return 0;
}

static bool scan(const char *text, enum quantity quantity, __u64 unit, struct number *number)
{
	size_t whole = strspn(text, DIGITS);
	size_t decimals = text[whole] == '.' ? strspn(text + whole + 1, DIGITS) : 0;
	const char *end = text + whole + decimals + !!decimals, *suffix = end + strspn(end, " \t");
	size_t length = strlen(suffix);
	__u64 factor;

	while (length && isspace((unsigned char)suffix[length - 1]))
		length--;
	if (quantity == A_BYTE_RATE && length >= 2 && !strncasecmp(suffix + length - 2, "/s", 2))
		length -= 2;
	factor = length ? factor_of(quantity, suffix, length) : unit;
	if (!whole || whole + decimals > MAX_DIGITS || !factor)
		return false;

	*number = (struct number){ 0, unit, length ? 0 : decimals };
	for (; text < end; text++)
		if (*text != '.')
			number->numerator = number->numerator * 10 + (*text - '0');
	while (decimals--)
		number->denominator *= 10;
	number->numerator *= factor;
	return true;
}

/* A decimal point is accepted only with a suffix, because a bare 1.000 may mean a thousand. */
bool scan_whole(const char *text, enum quantity quantity, __u64 unit, __u64 *value)
{
	struct number number;

	if (!scan(text, quantity, unit, &number) || number.bare_decimals)
		return false;
	*value = number.numerator / number.denominator;
	return !(number.numerator % number.denominator) &&
	       number.numerator / number.denominator == *value;
}

static const char * const examples[] = {
	[A_COUNT] = "a number, such as 8 or 20k",
	[A_SIZE] = "a size, such as 512, 4k or 1MiB",
	[A_BYTE_RATE] = "a rate, such as 500MiB/s",
	[A_TIME] = "a time, such as 50us, 90ms or 2s",
};

__u64 parse_whole(const char *option, const char *text, enum quantity quantity, __u64 unit,
		  __u64 min, __u64 max)
{
	__u64 value;

	if (scan_whole(text, quantity, unit, &value) && value >= min && value <= max)
		return value;
	if (quantity == A_COUNT)
		errx(EXIT_USAGE, "%s must be a whole number from %llu to %llu, not \"%s\"", option,
		     min, max, text);
	if (max == ~0ULL)
		errx(EXIT_USAGE, "%s must be %s, not \"%s\"", option, examples[quantity], text);
	errx(EXIT_USAGE, "%s must be %s, from %llu to %llu, not \"%s\"", option, examples[quantity],
	     min, max, text);
}

double parse_fraction(const char *option, const char *text, enum quantity quantity, __u64 unit)
{
	struct number number;
	double value = 0;

	if (scan(text, quantity, unit, &number))
		value = (double)number.numerator / number.denominator;
	if (!(value > 0 && value < 1e9))
		errx(EXIT_USAGE, "%s must be %s, above 0 and below 1e9, not \"%s\"", option,
		     examples[quantity], text);
	/* In much of the world, a point before three digits sets off the thousands. */
	if (number.bare_decimals == 3 && value >= 1 && value < 1000)
		errx(EXIT_USAGE,
		     "%s: \"%s\" may mean %g or %.0f; leave out the point, or add a fourth decimal",
		     option, text, value, 1000 * value);
	return value;
}
