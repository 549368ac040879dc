// SPDX-License-Identifier: GPL-2.0
/*
 * Every format parses the sample until a line does not fit it, and the one that gets furthest wins.
 * A damaged file thus still has a format, in whose terms the bad line is reported.
 */
#include <ctype.h>
#include <err.h>
#include <string.h>

#include "number.h"
#include "trace_detect.h"

#define MAX_TITLES	20

/*
 * Of formats that fail on the same line the first is reported, so those with a word for the
 * direction, which is the surer sign, come first. Those with a fixed event are never guessed.
 */
static const struct trace_format * const formats[] = {
	&trace_msr, &trace_spc, &trace_alibaba, &trace_mqsim, &trace_tencent, &trace_iolog,
	&trace_blkparse, &trace_blkparse_q, &trace_blkparse_d, &trace_blkparse_c, NULL
};

const struct trace_format *trace_format_named(const char *name)
{
	for (const struct trace_format * const *format = formats; *format; format++)
		if (!strcasecmp(name, (*format)->name))
			return *format;
	errx(EXIT_USAGE, "format must be mqsim, msr, spc, alibaba, tencent, blkparse or fio, not \"%s\"",
	     name);
}

/* A row that is damaged still has several numbers, or begins with one. A title has neither. */
bool trace_is_title(const struct parser *parser, const char *line, __u64 index)
{
	static const char separators[] = " \t,;\"";
	unsigned int numbers = 0;

	line += strspn(line, separators);
	if (parser->recognised || index >= MAX_TITLES || isdigit((unsigned char)*line))
		return false;
	while (*line) {
		size_t length = strcspn(line, separators);

		numbers += strspn(line, "0123456789") == length;
		line += length + strspn(line + length, separators);
	}
	return numbers < 3;
}

static void start(struct parser *parser, const struct trace_format *format, char event)
{
	*parser = (struct parser){ .format = format, .event = format->event ?: event };
}

/*
 * Returns how well @format fits @sample: 0 if not at all, else more for each line that it parses,
 * and most if it knows the header. Sets *@stop to the index of the line that it failed on.
 */
static unsigned int try_format(struct parser *parser, const struct trace_format *format,
			       const struct sample *sample, unsigned int *stop)
{
	bool header = false;

	start(parser, format, 0);
	for (*stop = 0; *stop < sample->nr; ++*stop) {
		const char *line = sample->lines[*stop];
		enum line_kind kind = format->parse(parser, line);

		header |= kind == LINE_HEADER;
		if (kind == LINE_BAD && !trace_is_title(parser, line, *stop))
			break;
		if (kind != LINE_ROW || header)
			continue;
		/* MQSim and Tencent both have five numbers. These rules help to tell them apart. */
		if (format == &trace_tencent && parser->fields.separator == ' ')
			return 0;
		if (format->strict && !parser->row.bytes)
			break;
	}
	/* If the very first row is damaged, the others may still show the format. */
	for (unsigned int i = *stop + 1; i < sample->nr && !parser->recognised; i++)
		format->parse(parser, sample->lines[i]);
	if (!header && !parser->recognised)
		return 0;
	return 1 + *stop + (header ? SAMPLE_LINES + 1 : 0);
}

static const struct trace_format *best_format(struct parser *parser, const struct sample *sample,
					      const char *path)
{
	const struct trace_format *best = NULL, *rival = NULL;
	unsigned int best_score = 0, first_stop = sample->nr;

	for (const struct trace_format * const *format = formats; !(*format)->event; format++) {
		unsigned int stop, score = try_format(parser, *format, sample, &stop);

		if (stop < first_stop)
			first_stop = stop;
		if (score > best_score) {
			best = *format;
			best_score = score;
			rival = NULL;
		} else if (score && score == best_score && stop == sample->nr) {
			rival = *format;
		}
	}
	if (rival)
		errx(EXIT_USAGE, "%s:%llu: the format is ambiguous, because the lines up to here fit both %s and %s; set the format to one of them",
		     path, sample->numbers[sample->nr - 1], best->name, rival->name);
	if (!best)
		errx(EXIT_USAGE, "%s:%llu: expected 5 columns of MQSim, SPC, Alibaba or Tencent, 7 of MSR Cambridge, blkparse's text or a fio iolog; name one as the format to see what does not fit",
		     path, sample->numbers[first_stop < sample->nr ? first_stop : 0]);
	return best;
}

void trace_detect(struct parser *parser, const struct trace_format *format,
		  const struct sample *sample, const char *path)
{
	unsigned int stop;

	format = format ?: best_format(parser, sample, path);
	/* This trial shows which events blkparse has recorded. */
	try_format(parser, format, sample, &stop);
	start(parser, format, parser->best_event ?: 'Q');
}
