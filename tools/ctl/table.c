// SPDX-License-Identifier: GPL-2.0
/* Helpers for lpnsctl's two forms of output: aligned tables and JSON. */
#include "command.h"

#define MAX_COLUMNS	16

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

void json_add_text(json_object *object, const char *key, const char *value)
{
	json_object_object_add(object, key, json_object_new_string(value));
}
