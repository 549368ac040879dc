/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Strings and small objects that need no freeing. All memory that these functions return lasts
 * until forget_all() or the end of the program. Running out of memory ends the program.
 */
#ifndef CTL_TEXT_H
#define CTL_TEXT_H

#include <err.h>
#include <stdbool.h>
#include <stddef.h>
#include <string.h>

/* Returns zeroed memory. */
void *allocate(size_t bytes);
/* Formats a new string as printf() would. */
char *text(const char *format, ...) __printf(1, 2);
/* Returns a copy of @string in lower case. */
char *lower(const char *string);
/* Cuts the white space off both ends of @string, in place, and returns its new start. */
char *trim(char *string);
/* Returns the non-empty words between any of @separators, in an array that ends with NULL. */
char **split(const char *string, const char *separators);
size_t count_words(char * const *words);
char *join(char * const *words, const char *separator);
/* Writes the 16 bytes of @uuid in lower case. */
const char *uuid_text(const u8 *uuid);
u32 crc_of(const char *string);
/* Prints @rows in aligned columns. Tabs separate a row's cells, and NULL ends the array. */
void print_table(char * const *rows);
/* Frees everything allocated so far, so that a command that loops does not keep growing. */
void forget_all(void);

/* Tells whether two strings are equal. NULL equals nothing, not even NULL. */
static inline bool same(const char *a, const char *b)
{
	return a && b && !strcmp(a, b);
}

static inline bool starts_with(const char *string, const char *prefix)
{
	return !strncmp(string, prefix, strlen(prefix));
}

/* Returns what follows the last '/' in @path, or all of @path if it has none. */
static inline const char *last_part(const char *path)
{
	return strrchr(path, '/') ? strrchr(path, '/') + 1 : path;
}

/* Prints an error message and evaluates to false, for use in "return failure(...)". */
#define failure(...)	({ warnx(__VA_ARGS__); false; })

/* Returns what precedes the last '/' in @path, which must have one. */
static inline const char *first_parts(const char *path)
{
	return text("%.*s", (int)(strrchr(path, '/') - path), path);
}

#endif /* CTL_TEXT_H */
