// SPDX-License-Identifier: GPL-2.0
/* Parses block traces. A file is taken for five columns unless it has the header of a fio iolog. */
#include <ctype.h>
#include <err.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

#include "number.h"
#include "trace.h"

#define MAX_WORDS	5
#define SEPARATORS	" \t,;"
#define UTF8_MARK	"\xef\xbb\xbf"

/* These limits are far beyond any real disk or run, yet keep the arithmetic from overflowing. */
#define MAX_VALUE	(1ULL << 53)
#define MAX_LENGTH	(1ULL << 32)

/**
 * struct reader - the state of parsing one trace
 * @trace: the trace being filled in
 * @path: the file's name, for messages
 * @line: the number of the current line
 * @room: how many entries are allocated in @trace
 * @skipped: how many syncs and trims were left out
 * @fio_version: the iolog's version, or 0 for the five-column format
 * @first_ns: the file's time for its first read or write
 * @now_ns: the file's time for the current line
 * @words: the words of the current line; one more than is valid, to detect too many
 * @nr_words: the number of words in @words
 */
struct reader {
	struct trace *trace;
	const char *path;
	size_t line;
	size_t room;
	size_t skipped;
	int fio_version;
	__u64 first_ns;
	__u64 now_ns;
	char *words[MAX_WORDS + 1];
	int nr_words;
};

#define fail(reader, format, ...) \
	errx(EXIT_USAGE, "%s:%zu: " format, (reader)->path, (reader)->line, ##__VA_ARGS__)

/* Parses word number @word of the line as a number up to @max. @what names it in an error. */
static __u64 column(const struct reader *reader, int word, const char *what, __u64 max)
{
	const char *text = reader->words[word];
	__u64 value;
	char *rest;

	errno = 0;
	value = strtoull(text, &rest, 10);
	if (!isdigit((unsigned char)*text) || *rest || errno || value > max)
		fail(reader, "the %s must be a whole number up to %llu, not \"%.40s\"", what, max,
		     text);
	return value;
}

static void set_time(struct reader *reader, __u64 ns)
{
	if (ns < reader->now_ns)
		fail(reader, "time goes backwards; sort the trace by its first column");
	reader->now_ns = ns;
}

static void add(struct reader *reader, __u64 offset_bytes, __u64 bytes, bool write)
{
	struct trace *trace = reader->trace;

	if (!bytes)
		fail(reader, "the length is 0");
	if (!trace->nr)
		reader->first_ns = reader->now_ns;
	for (__u32 split_bytes; bytes; bytes -= split_bytes, offset_bytes += split_bytes) {
		if (trace->nr == reader->room) {
			reader->room = 2 * reader->room + 1024;
			trace->entries = reallocarray(trace->entries, reader->room,
						      sizeof(*trace->entries));
			if (!trace->entries)
				err(EXIT_FAILURE, "%s", reader->path);
		}
		split_bytes = MIN(bytes, TRACE_MAX_BYTES);
		trace->entries[trace->nr++] = (struct trace_entry){
			reader->now_ns - reader->first_ns, offset_bytes, split_bytes, write
		};
		trace->max_bytes = MAX(trace->max_bytes, split_bytes);
	}
	trace->has_writes |= write;
}

static void read_columns(struct reader *reader)
{
	if (reader->nr_words != 5)
		fail(reader, "expected 5 columns (time in ns, device, sector, sectors, 0 for a write or 1 for a read), or a fio iolog");
	set_time(reader, column(reader, 0, "time", ~0ULL >> 1));
	column(reader, 1, "device", MAX_VALUE);
	add(reader, column(reader, 2, "sector", MAX_VALUE) * 512,
	    column(reader, 3, "length", MAX_LENGTH / 512) * 512,
	    !column(reader, 4, "direction", 1));
}

static bool is_one_of(const char *word, const char * const *list)
{
	while (*list && strcasecmp(word, *list))
		list++;
	return *list;
}

/* An iolog's line is "[microseconds] file action [offset length]"; only version 3 has the time. */
static void read_iolog(struct reader *reader)
{
	static const char * const file_actions[] = { "add", "open", "close", NULL };
	static const char * const other_actions[] = { "sync", "datasync", "trim", NULL };
	int at = reader->fio_version == 3 ? 2 : 1, arguments = reader->nr_words - at - 1;
	const char *action = reader->words[at];

	if (arguments == 0 && is_one_of(action, file_actions))
		return;
	if (arguments != 2)
		fail(reader, "expected %sa file, an action, an offset and a length",
		     at == 2 ? "a time, " : "");
	if (at == 2)
		set_time(reader, column(reader, 0, "time", MAX_VALUE) * 1000);

	if (!strcasecmp(action, "read") || !strcasecmp(action, "write"))
		add(reader, column(reader, at + 1, "offset", MAX_VALUE * 512),
		    column(reader, at + 2, "length", MAX_LENGTH), !strcasecmp(action, "write"));
	else if (!strcasecmp(action, "wait") && at == 1)
		set_time(reader,
			 reader->now_ns + column(reader, at + 1, "wait", MAX_LENGTH) * 1000);
	else if (is_one_of(action, other_actions))
		reader->skipped++;
	else
		fail(reader, "\"%.40s\" is no action of an iolog", action);
}

static void read_line(struct reader *reader, char *line)
{
	reader->nr_words = 0;
	for (char *word; reader->nr_words <= MAX_WORDS && (word = strsep(&line, SEPARATORS));)
		if (*word)
			reader->words[reader->nr_words++] = word;
	if (!reader->nr_words || reader->words[0][0] == '#')
		return;

	if (reader->nr_words == 4 && !strcasecmp(reader->words[0], "fio") &&
	    !strcasecmp(reader->words[3], "iolog")) {
		if (reader->trace->nr)
			fail(reader, "a second log begins, because fio appends to a file that exists; keep only one");
		reader->fio_version = column(reader, 2, "version", 3);
		if (reader->fio_version < 2)
			fail(reader, "only versions 2 and 3 of fio's iolog are supported");
	} else if (reader->fio_version) {
		read_iolog(reader);
	} else {
		read_columns(reader);
	}
}

/*
 * Converts @text in place if it is UTF-16, and returns the new length. Everything that matters in a
 * trace is ASCII, so a character that does not fit in one byte becomes '?'.
 */
static size_t narrow(char *text, size_t length)
{
	bool little = !strncmp(text, "\xff\xfe", 2);
	size_t kept = 0;

	if (!little && strncmp(text, "\xfe\xff", 2))
		return length;
	for (size_t at = 2; at + 1 < length; at += 2)
		text[kept++] = text[at + little] ? '?' : text[at + !little];
	return kept;
}

static char *read_text(const char *path, size_t *length)
{
	FILE *file = fopen(path, "r"), *copy;
	char *text, block[BUFSIZ];
	size_t got;

	if (!file)
		err(EXIT_USAGE, "%s", path);
	copy = open_memstream(&text, length);
	while (copy && (got = fread(block, 1, sizeof(block), file)))
		fwrite(block, 1, got, copy);
	if (!copy || ferror(file) || ferror(copy) || fclose(copy))
		err(EXIT_USAGE, "%s", path);
	fclose(file);
	return text;
}

void trace_parse(struct trace *trace, const char *path, char *text, size_t length)
{
	struct reader reader = { .trace = trace, .path = path };
	char *line, *next;

	*trace = (struct trace){};
	length = narrow(text, length);
	text[length] = '\0';
	if (strlen(text) != length)
		errx(EXIT_USAGE, "%s is binary; a trace is text", path);
	for (line = text + (strncmp(text, UTF8_MARK, 3) ? 0 : 3); *line; line = next) {
		char *end = line + strcspn(line, "\r\n");

		next = end + (strncmp(end, "\r\n", 2) ? !!*end : 2);
		*end = '\0';
		reader.line++;
		read_line(&reader, line);
	}
	if (!trace->nr)
		errx(EXIT_USAGE, "%s has no reads or writes", path);
	if (reader.skipped)
		warnx("%s: leaving out %zu syncs and trims", path, reader.skipped);
}

void trace_read(struct trace *trace, const char *path)
{
	size_t length;
	char *text = read_text(path, &length);

	trace_parse(trace, path, text, length);
	free(text);
}
