/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Numbers as people write them, such as 20k, 500MiB/s and 50us. All of the tools read them here, so
 * a value means the same in each. Letter case never matters in a suffix.
 */
#ifndef LIB_NUMBER_H
#define LIB_NUMBER_H

#include <linux/types.h>
#include <stdbool.h>

#define EXIT_USAGE	2

enum quantity { A_COUNT, A_SIZE, A_BYTE_RATE, A_TIME };

/* A suffix multiplies a number by @factor. All are accepted; output uses the @printed ones. */
struct suffix {
	const char *name;
	__u64 factor;
	bool printed;
};

/* Returns a table that has its largest suffix first. Those of a time are in nanoseconds. */
const struct suffix *suffixes_of(enum quantity quantity);

/*
 * Returns whether @text is a whole number of @unit, and sets @value to that. @unit is what a number
 * without a suffix counts: its nanoseconds for a time, and otherwise 1.
 */
bool scan_whole(const char *text, enum quantity quantity, __u64 unit, __u64 *value);

/*
 * If @text is invalid, the following print a message that names @option, and end the program with
 * the status EXIT_USAGE.
 */
__u64 parse_whole(const char *option, const char *text, enum quantity quantity, __u64 unit,
		  __u64 min, __u64 max);
/* Parses a number of @unit that is above 0 and below 1e9, and may have a fraction. */
double parse_fraction(const char *option, const char *text, enum quantity quantity, __u64 unit);

static inline __u64 parse_count(const char *option, const char *text, __u64 min, __u64 max)
{
	return parse_whole(option, text, A_COUNT, 1, min, max);
}

static inline __u64 parse_bytes(const char *option, const char *text)
{
	return parse_whole(option, text, A_SIZE, 1, 1, ~0ULL);
}

static inline double parse_real(const char *option, const char *text)
{
	return parse_fraction(option, text, A_COUNT, 1);
}

static inline double parse_seconds(const char *option, const char *text)
{
	return parse_fraction(option, text, A_TIME, 1000000000);
}

#endif /* LIB_NUMBER_H */
