/* SPDX-License-Identifier: GPL-2.0 */
/* Chooses the format of a trace, by its name or by trying each on the file's first lines. */
#ifndef LIB_TRACE_DETECT_H
#define LIB_TRACE_DETECT_H

#include "trace_format.h"

#define SAMPLE_LINES	1000

/* The first lines of a file that are neither blank nor comments, and their numbers. */
struct sample {
	char *lines[SAMPLE_LINES];
	__u64 numbers[SAMPLE_LINES];
	unsigned int nr;
};

/* Returns the format called @name. Ends the program if there is none. */
const struct trace_format *trace_format_named(const char *name);

/*
 * Sets @parser up for the file @path, which begins with @sample. @format is the user's choice, or
 * NULL. Ends the program if that is NULL and no format fits, or several do.
 */
void trace_detect(struct parser *parser, const struct trace_format *format,
		  const struct sample *sample, const char *path);

/*
 * Tells whether @line, the file's line number @index without blanks and comments, can be passed
 * over as a title or an unknown header although @parser has found it bad.
 */
bool trace_is_title(const struct parser *parser, const char *line, __u64 index);

#endif /* LIB_TRACE_DETECT_H */
