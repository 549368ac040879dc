// SPDX-License-Identifier: GPL-2.0
/*
 * String helpers, and their allocator, which lists every allocation so that all can be freed at
 * once.
 */
#include <ctype.h>
#include <stdarg.h>
#include <uuid/uuid.h>

#include "text.h"

#define MAX_COLUMNS	16

struct allocation {
	struct allocation *next;
	max_align_t data[];
};

static struct allocation *allocations;

void *allocate(size_t bytes)
{
	struct allocation *allocation = calloc(1, sizeof(*allocation) + bytes);

	if (!allocation)
		err(EXIT_FAILURE, "calloc");
	allocation->next = allocations;
	allocations = allocation;
	return allocation->data;
}

void forget_all(void)
{
	for (struct allocation *next; allocations; allocations = next) {
		next = allocations->next;
		free(allocations);
	}
}

char *text(const char *format, ...)
{
	va_list arguments;
	char *string;
	size_t bytes;

	va_start(arguments, format);
	bytes = vsnprintf(NULL, 0, format, arguments) + 1;
	va_end(arguments);
	string = allocate(bytes);
	va_start(arguments, format);
	vsnprintf(string, bytes, format, arguments);
	va_end(arguments);
	return string;
}

char *lower(const char *string)
{
	char *copy = text("%s", string);

	for (char *c = copy; *c; c++)
		*c = tolower((unsigned char)*c);
	return copy;
}

char *trim(char *string)
{
	size_t length = strlen(string);

	while (length && isspace((unsigned char)string[length - 1]))
		string[--length] = '\0';
	while (isspace((unsigned char)*string))
		string++;
	return string;
}

char **split(const char *string, const char *separators)
{
	char **words = allocate((strlen(string) / 2 + 2) * sizeof(*words)), **next = words;
	char *rest = text("%s", string), *word;

	while ((word = strsep(&rest, separators)))
		if (*word)
			*next++ = word;
	return words;
}

size_t count_words(char * const *words)
{
	size_t count = 0;

	while (words[count])
		count++;
	return count;
}

char *join(char * const *words, const char *separator)
{
	size_t bytes = 1;
	char *all, *end;

	for (size_t i = 0; words[i]; i++)
		bytes += strlen(words[i]) + strlen(separator);
	all = allocate(bytes);
	end = all;
	for (size_t i = 0; words[i]; i++)
		end = stpcpy(stpcpy(end, i ? separator : ""), words[i]);
	return all;
}

const char *uuid_text(const u8 *uuid)
{
	char *written = allocate(UUID_STR_LEN);

	uuid_unparse_lower(uuid, written);
	return written;
}

u32 crc_of(const char *string)
{
	return crc32_z(0, (const Bytef *)string, strlen(string));
}

void print_table(char * const *rows)
{
	size_t widths[MAX_COLUMNS] = {};

	for (char * const *row = rows; *row; row++) {
		char **cells = split(*row, "\t");

		for (size_t i = 0; cells[i] && i < MAX_COLUMNS; i++)
			widths[i] = max(widths[i], strlen(cells[i]));
	}
	for (; *rows; rows++) {
		char **cells = split(*rows, "\t");

		for (size_t i = 0; cells[i] && i < MAX_COLUMNS; i++)
			printf("%-*s", cells[i + 1] ? (int)widths[i] + 2 : 0, cells[i]);
		putchar('\n');
	}
}
