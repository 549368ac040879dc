// SPDX-License-Identifier: GPL-2.0
/* Parses the key=value lists, times and choices that the options of lpns-sim take. */
#include <err.h>

#include "../lib/number.h"
#include "keys.h"

void parse_keys(void *context, const char *option, char *keys,
		bool (*take)(void *context, const char *key, const char *value))
{
	for (char *value; (value = strsep(&keys, ","));) {
		const char *key = strsep(&value, "=");

		if (!value || !take(context, key, value))
			errx(EXIT_USAGE, "--%s: \"%s\" is not a known key=value; see --help",
			     option, key);
	}
}

u64 seconds_ns(const char *key, const char *value)
{
	return parse_seconds(key, value) * 1e9 + 0.5;
}

u64 micros_ns(const char *key, const char *value)
{
	return strcmp(value, "0") ? parse_fraction(key, value, A_TIME, 1000) * 1e3 + 0.5 : 0;
}

unsigned int choice(const char *key, const char *value, const char * const *names, const char *all)
{
	for (unsigned int i = 0; names[i]; i++)
		if (!strcmp(value, names[i]))
			return i;
	errx(EXIT_USAGE, "%s must be %s, not \"%s\"", key, all, value);
}
