/* SPDX-License-Identifier: GPL-2.0 */
/* Options of the form key=value,key=value. A bad one ends the program with status 2. */
#ifndef SIM_KEYS_H
#define SIM_KEYS_H

#include <lpns/settings.h>

#include "../shim/kernel.h"

/* Tests whether the calling function's variable "key" equals @name. */
#define IS(name)	(!strcmp(key, name))

/*
 * Splits @keys, the argument of --@option, in place and calls @take for each key and value.
 * @take returns false for a key that it does not know.
 */
void parse_keys(void *context, const char *option, char *keys,
		bool (*take)(void *context, const char *key, const char *value));

/* Parses @value for one of lpns's own settings. */
u64 setting_value(const struct lpns_setting *setting, const char *value);
/* Sets @key in @values, which is the structure of @table. Returns false if it has no such key. */
bool setting_key(const struct lpns_setting *table, void *values, const char *key, const char *value);
/* Prints the help for the first @nr settings of @table, or for all that it has. */
void print_settings(const struct lpns_setting *table, unsigned int nr);

/* These convert @value, in seconds or microseconds, to nanoseconds. Errors name @key. */
u64 seconds_ns(const char *key, const char *value);
u64 micros_ns(const char *key, const char *value);

/*
 * Returns the index of @value in @names, which ends with NULL. @all lists the names in words,
 * for the error message.
 */
unsigned int choice(const char *key, const char *value, const char * const *names, const char *all);

#endif /* SIM_KEYS_H */
