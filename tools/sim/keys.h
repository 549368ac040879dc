/* SPDX-License-Identifier: GPL-2.0 */
/* Options of the form key=value,key=value. A bad one ends the program with status 2. */
#ifndef SIM_KEYS_H
#define SIM_KEYS_H

#include "../shim/kernel.h"

/* For a function that has a @key. */
#define IS(name)	(!strcmp(key, name))

/* @take returns false for a key that it does not know. */
void parse_keys(void *context, const char *option, char *keys,
		bool (*take)(void *context, const char *key, const char *value));

u64 seconds_ns(const char *key, const char *value);
u64 micros_ns(const char *key, const char *value);
/* @names ends with NULL, and @all lists them in words. */
unsigned int choice(const char *key, const char *value, const char * const *names, const char *all);

#endif /* SIM_KEYS_H */
