/* SPDX-License-Identifier: GPL-2.0 */
/* Strings and small objects that nobody frees: all last until forget_all(). */
#ifndef CTL_TEXT_H
#define CTL_TEXT_H

#include <stdbool.h>
#include <stddef.h>

void *allocate(size_t bytes);	/* zeroed */
char *text(const char *format, ...) __printf(1, 2);
char *lower(const char *string);
/* In place. */
char *trim(char *string);
/* The words of @string, and then NULL. */
char **split(const char *string, const char *separators);
size_t count_words(char * const *words);
char *join(char * const *words, const char *separator);
void forget_all(void);

static inline bool same(const char *a, const char *b)
{
	return a && b && !strcmp(a, b);
}

static inline bool starts_with(const char *string, const char *prefix)
{
	return !strncmp(string, prefix, strlen(prefix));
}

/* What follows the last '/', or all of it. */
static inline const char *last_part(const char *path)
{
	return strrchr(path, '/') ? strrchr(path, '/') + 1 : path;
}

#endif /* CTL_TEXT_H */
