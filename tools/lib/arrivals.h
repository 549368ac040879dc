/* SPDX-License-Identifier: GPL-2.0 */
/* When commands arrive, if not simply as soon as there is room for them. */
#ifndef LIB_ARRIVALS_H
#define LIB_ARRIVALS_H

#include "trace.h"

#define MAX_STATES	16

/* As the options give it. All zeroes is a closed loop. */
struct pattern {
	double rate;
	double mmpp[MAX_STATES];
	unsigned int nr_states;
	double dwell_seconds;
	struct trace trace;
	double speed;
};

struct arrivals {
	const struct pattern *pattern;
	__u64 random;
	__u64 count;
	double now_ns;
	unsigned int state;
	double state_ends_ns;
};

struct arrival {
	__u64 at_ns;
	const struct trace_entry *entry;	/* NULL unless it is from a trace */
};

/* Take rate, mmpp, dwell, trace or speed; false for any other option. */
bool pattern_option(struct pattern *pattern, const char *name, const char *value);
void pattern_check(const struct pattern *pattern);
bool pattern_is_open(const struct pattern *pattern);

void arrivals_init(struct arrivals *arrivals, const struct pattern *pattern, __u64 seed);
/* False at the end of a trace. */
bool arrivals_next(struct arrivals *arrivals, struct arrival *arrival);

#endif /* LIB_ARRIVALS_H */
