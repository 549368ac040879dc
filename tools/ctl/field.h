/* SPDX-License-Identifier: GPL-2.0 */
/* The kinds of thing that lpns has, and each one's sysfs files. No I/O. */
#ifndef CTL_FIELD_H
#define CTL_FIELD_H

#include "text.h"

enum kind { POOL, VOLUME, CONTROLLER, NAMESPACE, QOS_SET, NR_KINDS };

enum unit {
	WORD,
	NAME,
	CPU_LIST,
	COUNT,
	BYTES,
	BYTE_RATE,
	NANOSECONDS,
	MICROSECONDS,
	MILLISECONDS,
	FRACTION,
};

/**
 * struct field - a file
 * @name: its path in the thing's folder, which is also its key
 * @unit: of what it holds
 * @preset: its value until it is set; NULL if it cannot be
 * @min: of a number
 * @max: likewise
 * @words: what it may hold besides a number, joined by '|'
 * @listed: "list" shows it
 * @metric: its name in "metrics", where times are seconds
 * @help: of the metric
 */
struct field {
	const char *name;
	enum unit unit;
	const char *preset;
	u64 min;
	u64 max;
	const char *words;
	bool listed;
	const char *metric;
	const char *help;
};

/* field.c */
extern const char * const kind_names[NR_KINDS];
/* Ends with one that has no name. */
extern const struct field * const fields[NR_KINDS];

/* By its name, or by the last part of that. */
const struct field *find_field(enum kind kind, const char *key);
/* A controller's own limits are those of its QoS set. */
#define OWN_SET	"qos/"

#define for_each_field(each, kind) \
	for (const struct field *(each) = fields[kind]; (each)->name; (each)++)

/* value.c */
/* What to write to sysfs for what a person wrote. NULL if it is no good, and *@why says why. */
const char *parse_value(const struct field *field, const char *value, const char **why);
/* For people; parse_value() gives back exactly @raw. */
const char *exact_value(const struct field *field, const char *raw);
/* For people, to three digits. */
const char *rounded(enum unit unit, double value);
u64 nanoseconds_in(enum unit unit);

#endif /* CTL_FIELD_H */
