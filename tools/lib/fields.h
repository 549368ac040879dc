/* SPDX-License-Identifier: GPL-2.0 */
/* Splits a line into fields, and reads numbers as programs and spreadsheets write them. */
#ifndef LIB_FIELDS_H
#define LIB_FIELDS_H

#include "lines.h"

#define MAX_FIELDS	64

/**
 * struct fields - one line, split up
 * @at: the fields, without quotes or the spaces around them; any beyond MAX_FIELDS are left out
 * @nr: the number of fields in @at
 * @nr_filled: the same without the empty ones at the end
 * @separator: what separates the fields; a space if the line was split into words
 * @text: the copy of the line that @at points into
 */
struct fields {
	char *at[MAX_FIELDS];
	unsigned int nr;
	unsigned int nr_filled;
	char separator;
	char text[LINES_MAX_BYTES + 1];
};

/* Splits @line at each run of the characters in @separators, so that no field is empty. */
void fields_split_words(struct fields *fields, const char *line, const char *separators);
/*
 * Splits @line at semicolons, commas or tabs: the first of these that gives at least @min_fields
 * fields. Fields may be in double quotes. Returns false if none of them does.
 */
bool fields_split_cells(struct fields *fields, const char *line, unsigned int min_fields);

enum number_status { NUMBER_OK, NUMBER_INVALID, NUMBER_ROUNDED, NUMBER_AMBIGUOUS };

/* Reads field @index as a whole number. Its digits may be grouped in threes. */
enum number_status fields_whole(const struct fields *fields, unsigned int index, __u64 *value);
/* Reads field @index as seconds with a fraction, and gives nanoseconds. */
enum number_status fields_seconds(const struct fields *fields, unsigned int index, __u64 *ns);

#endif /* LIB_FIELDS_H */
