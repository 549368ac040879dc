// SPDX-License-Identifier: GPL-2.0
/*
 * Parses the options that say when commands arrive, and generates those times. A Markov-modulated
 * Poisson process stays in each state for an exponentially distributed time, sends commands at that
 * state's rate, and then moves to one of the other states at random.
 */
#include <err.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "arrivals.h"
#include "number.h"
#include "random.h"
#include "trace_format.h"

#define DEFAULT_DWELL_SECONDS	1
#define MAX_REPEAT		1000000000

static void parse_states(struct pattern *pattern, const char *name, const char *value)
{
	char *rest = strdupa(value), *word;
	double sum = 0;

	for (pattern->nr_states = 0; (word = strsep(&rest, "/")); pattern->nr_states++) {
		if (pattern->nr_states == MAX_STATES)
			errx(EXIT_USAGE, "%s takes at most %d rates", name, MAX_STATES);
		pattern->mmpp[pattern->nr_states] = strcmp(word, "0") ? parse_real(name, word) : 0;
		sum += pattern->mmpp[pattern->nr_states];
	}
	if (!sum)
		errx(EXIT_USAGE, "%s needs a rate above 0", name);
}

bool pattern_option(struct pattern *pattern, const char *name, const char *value)
{
	if (!strcmp(name, "rate"))
		pattern->rate = parse_real(name, value);
	else if (!strcmp(name, "mmpp"))
		parse_states(pattern, name, value);
	else if (!strcmp(name, "dwell"))
		pattern->dwell_seconds = parse_seconds(name, value);
	else if (!strcmp(name, "trace"))
		pattern->file.path = value;
	else if (!strcmp(name, "format"))
		pattern->file.format = trace_format_named(value);
	else if (!strcmp(name, "disk"))
		pattern->file.disk = value;
	else if (!strcmp(name, "repeat"))
		pattern->repeat = parse_count(name, value, 1, MAX_REPEAT);
	else if (!strcmp(name, "speed"))
		pattern->speed = parse_real(name, value);
	else
		return false;
	return true;
}

void pattern_check(const struct pattern *pattern)
{
	if (!!pattern->rate + !!pattern->nr_states + !!pattern->file.path > 1)
		errx(EXIT_USAGE, "give only one of rate, mmpp and trace");
	if (pattern->dwell_seconds && !pattern->nr_states)
		errx(EXIT_USAGE, "dwell applies only to mmpp; give mmpp too, or leave dwell out");
	if (pattern->speed && !pattern->file.path)
		errx(EXIT_USAGE, "speed applies only to a trace; give one, or leave speed out");
	if ((pattern->file.format || pattern->file.disk || pattern->repeat) && !pattern->file.path)
		errx(EXIT_USAGE, "format, disk and repeat apply only to a trace; give one, or leave them out");
}

void pattern_open(struct pattern *pattern, unsigned int users)
{
	if (!pattern->file.path)
		return;
	pattern->trace = trace_open(&pattern->file);
	trace_start(pattern->trace, users > 1 || pattern->repeat > 1);
}

void pattern_close(struct pattern *pattern)
{
	if (pattern->trace)
		trace_close(pattern->trace);
}

bool pattern_is_open(const struct pattern *pattern)
{
	return pattern->rate || pattern->nr_states || pattern->file.path;
}

static double exponential_ns(struct arrivals *arrivals, double per_second)
{
	if (!per_second)
		return INFINITY;
	return -log(1 - random_fraction(&arrivals->random)) * 1e9 / per_second;
}

/* Draws how long the process stays in the state just entered. With one state it stays for ever. */
static void stay(struct arrivals *arrivals)
{
	const struct pattern *pattern = arrivals->pattern;
	double moves = 1 / (pattern->dwell_seconds ?: DEFAULT_DWELL_SECONDS);

	arrivals->state_ends_ns += exponential_ns(arrivals, pattern->nr_states > 1 ? moves : 0);
}

void arrivals_init(struct arrivals *arrivals, const struct pattern *pattern, __u64 seed)
{
	*arrivals = (struct arrivals){ .pattern = pattern, .random = ~seed };
	if (pattern->trace)
		arrivals->player = trace_player_new(pattern->trace);
	stay(arrivals);
}

void arrivals_free(struct arrivals *arrivals)
{
	trace_player_free(arrivals->player);
}

/* lpns-load inlines all that its loop calls, and the parsers would slow a run without a trace. */
static __attribute((noinline)) const struct trace_entry *next_entry(struct arrivals *arrivals)
{
	const struct trace_entry *entry = trace_player_next(arrivals->player);
	const struct pattern *pattern = arrivals->pattern;
	double lap_ns;

	if (!entry && arrivals->laps + 1 < pattern->repeat) {
		arrivals->laps++;
		trace_player_rewind(arrivals->player);
		entry = trace_player_next(arrivals->player);
	}
	if (!entry)
		return NULL;
	lap_ns = arrivals->laps * trace_summary(pattern->trace)->period_ns;
	arrivals->now_ns = (lap_ns + entry->at_ns) / (pattern->speed ?: 1);
	return entry;
}

static void next_mmpp(struct arrivals *arrivals)
{
	const struct pattern *pattern = arrivals->pattern;

	/* The process has no memory, so a draw that crosses into the next state is thrown away. */
	while ((arrivals->now_ns += exponential_ns(arrivals, pattern->mmpp[arrivals->state])) >
	       arrivals->state_ends_ns) {
		arrivals->now_ns = arrivals->state_ends_ns;
		arrivals->state += 1 + random_below(&arrivals->random, pattern->nr_states - 1);
		arrivals->state %= pattern->nr_states;
		stay(arrivals);
	}
}

bool arrivals_next(struct arrivals *arrivals, struct arrival *arrival)
{
	const struct pattern *pattern = arrivals->pattern;

	arrival->entry = NULL;
	if (pattern->trace) {
		arrival->entry = next_entry(arrivals);
		if (!arrival->entry)
			return false;
	} else if (pattern->rate) {
		arrivals->now_ns = arrivals->count * 1e9 / pattern->rate;
	} else if (pattern->nr_states) {
		next_mmpp(arrivals);
	}
	arrivals->count++;
	arrival->at_ns = fmin(arrivals->now_ns, 1e18);
	return true;
}
