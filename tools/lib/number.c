// SPDX-License-Identifier: GPL-2.0
/* Parses the counts, sizes and real numbers that the tools' options take. */
#include <ctype.h>
#include <err.h>
#include <errno.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#include "number.h"

static bool leading_number(const char *text, __u64 *value, char **rest)
{
	errno = 0;
	*value = strtoull(text, rest, 10);
	return isdigit((unsigned char)*text) && !errno;
}

__u64 parse_count(const char *option, const char *text, __u64 min, __u64 max)
{
	__u64 value;
	char *rest;

	if (!leading_number(text, &value, &rest) || *rest || value < min || value > max)
		errx(EXIT_USAGE, "%s must be a whole number from %llu to %llu, not \"%s\"",
		     option, min, max, text);
	return value;
}

__u64 parse_bytes(const char *option, const char *text)
{
	static const char prefixes[] = "kmgt";
	unsigned int shift = 0;
	__u64 value;
	char *rest;
	bool valid = leading_number(text, &value, &rest);
	const char *prefix = *rest ? strchr(prefixes, tolower((unsigned char)*rest)) : NULL;

	if (prefix) {
		shift = 10 * (prefix - prefixes + 1);
		rest += strcasecmp(rest + 1, "ib") ? 1 : 2;
	}
	if (!valid || !value || value > ~0ULL >> shift || (*rest && strcasecmp(rest, "b")))
		errx(EXIT_USAGE, "%s must be a size such as 512, 4k or 1MiB, not \"%s\"", option,
		     text);
	return value << shift;
}

double parse_real(const char *option, const char *text)
{
	char *rest;
	double value = strtod(text, &rest);

	if (*rest == 'k' || *rest == 'K' || *rest == 'M')
		value *= *rest++ == 'M' ? 1e6 : 1e3;
	if (*rest || !(value > 0 && value < 1e9))
		errx(EXIT_USAGE, "%s must be a positive number below 1e9, not \"%s\"", option,
		     text);
	return value;
}
