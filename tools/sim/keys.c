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

u64 setting_value(const struct lpns_setting *setting, const char *value)
{
	static const struct { enum quantity quantity; u64 factor; } units[] = {
		[LPNS_UNIT_COUNT] = { A_COUNT, 1 },
		[LPNS_UNIT_BYTES] = { A_SIZE, 1 },
		[LPNS_UNIT_BYTE_RATE] = { A_BYTE_RATE, 1 },
		[LPNS_UNIT_NANOSECONDS] = { A_TIME, 1 },
		[LPNS_UNIT_MICROSECONDS] = { A_TIME, 1000 },
		[LPNS_UNIT_MILLISECONDS] = { A_TIME, 1000000 },
		[LPNS_UNIT_PERCENTILE] = {},
	};
	char rule[100];
	u64 number;

	if (!lpns_setting_parse(setting, value, &number))
		return number;
	if (units[setting->unit].factor)
		return parse_whole(setting->name, value, units[setting->unit].quantity,
				   units[setting->unit].factor, setting->min, setting->max);
	lpns_setting_rule(setting, rule, sizeof(rule));
	errx(EXIT_USAGE, "%s must be %s, not \"%s\"", setting->name, rule, value);
}

bool setting_key(const struct lpns_setting *table, void *values, const char *key, const char *value)
{
	const struct lpns_setting *setting = lpns_setting_find(table, key);

	if (setting)
		*lpns_setting_member(table, values, key) = setting_value(setting, value);
	return setting;
}

void print_settings(const struct lpns_setting *table, unsigned int nr)
{
	for (; table->name && nr; table++, nr--)
		printf("      %-21s %s (%s)\n", table->name, table->help, table->preset);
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
