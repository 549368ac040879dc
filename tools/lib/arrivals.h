/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The times at which commands arrive. In a closed loop a command is sent whenever there is room for
 * one. In an open loop commands have times of their own: evenly spaced, from a Markov-modulated
 * Poisson process (MMPP), or from a trace.
 */
#ifndef LIB_ARRIVALS_H
#define LIB_ARRIVALS_H

#include "trace.h"

#define MAX_STATES	16

/**
 * struct pattern - how commands arrive, as the options say
 * @rate: evenly spaced commands a second, or 0
 * @mmpp: the commands a second in each state of the MMPP
 * @nr_states: the number of rates in @mmpp; 0 for no MMPP
 * @dwell_seconds: the mean time that the MMPP stays in a state; 0 for the default
 * @file: the trace to replay; its path is NULL if there is none
 * @trace: that trace, once pattern_open() has opened it
 * @speed: how many times as fast to replay @trace; 0 for its own pace
 * @repeat: how many times to play @trace; 0 for once
 *
 * A zeroed structure is a closed loop.
 */
struct pattern {
	double rate;
	double mmpp[MAX_STATES];
	unsigned int nr_states;
	double dwell_seconds;
	struct trace_options file;
	struct trace *trace;
	double speed;
	__u64 repeat;
};

/**
 * struct arrivals - a generator of arrival times
 * @pattern: the pattern that the times follow
 * @random: the state of the random number generator
 * @count: the number of arrivals generated so far
 * @now_ns: the time of the latest arrival
 * @state: the MMPP's current state, as an index into the pattern's rates
 * @state_ends_ns: when the MMPP leaves that state
 * @player: the position in the pattern's trace, or NULL if it has none
 * @laps: how many times the trace has been played to its end and begun again
 */
struct arrivals {
	const struct pattern *pattern;
	__u64 random;
	__u64 count;
	double now_ns;
	unsigned int state;
	double state_ends_ns;
	struct trace_player *player;
	__u64 laps;
};

/* One command's arrival, @at_ns after the start of the run. In a closed loop @at_ns is 0. */
struct arrival {
	__u64 at_ns;
	const struct trace_entry *entry;	/* NULL unless it is from a trace */
};

/* Parses the option @name if it sets a member of struct pattern; else returns false. */
bool pattern_option(struct pattern *pattern, const char *name, const char *value);
/* Ends the program if the options in @pattern do not go together. */
void pattern_check(const struct pattern *pattern);
/* Opens the trace of @pattern, if it has one, for @users generators of arrivals. */
void pattern_open(struct pattern *pattern, unsigned int users);
void pattern_close(struct pattern *pattern);
/* Tells whether @pattern is an open loop. */
bool pattern_is_open(const struct pattern *pattern);

void arrivals_init(struct arrivals *arrivals, const struct pattern *pattern, __u64 seed);
void arrivals_free(struct arrivals *arrivals);
/* Generates the next arrival, which ends the life of the last. Returns false at a trace's end. */
bool arrivals_next(struct arrivals *arrivals, struct arrival *arrival);

#endif /* LIB_ARRIVALS_H */
