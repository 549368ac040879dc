/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The kinds of object that lpns has, a table of each kind's sysfs files, and the conversion of
 * their values to and from what people write. Nothing here does I/O.
 */
#ifndef CTL_FIELD_H
#define CTL_FIELD_H

#include "text.h"

/* "lpnsctl apply" sets objects up in this order, so each kind follows those that it needs. */
enum kind { POOL, VOLUME, PROFILE, CONTROLLER, NAMESPACE, BLOCKDEV, CGROUP, QOS_SET, NR_KINDS };

/* Tells whether objects of @kind have a type, targets, statistics and a QoS set. */
static inline bool is_tenant(enum kind kind)
{
	return kind == CONTROLLER || kind == BLOCKDEV;
}

/*
 * What a sysfs file holds. The code relies on the order: COUNT and all after it are numbers, and
 * FRACTION and all after it may have decimals.
 */
enum unit {
	WORD,
	NAME,
	LABEL,
	UUID,
	CPU_LIST,
	COUNT,
	BYTES,
	BYTE_RATE,
	NANOSECONDS,
	MICROSECONDS,
	MILLISECONDS,
	FRACTION,
	PERCENTILE,
};

/**
 * struct field - one sysfs file of an object
 * @name: the file's path within the object's folder, which is also its key
 * @unit: the type or unit of the value in the file
 * @preset: the default value, as parse_value() would return it; NULL if the file is not a
 *	setting
 * @min: the smallest number that may be written; in hundredths for a PERCENTILE
 * @max: the largest number that may be written, likewise; for a LABEL, the most characters
 * @words: the keywords that may be written, joined by '|'; NULL if there are none
 * @transient: the setting is not kept in the configuration file
 * @listed: whether the "list" command has a column for the file
 * @metric: the end of the name that "lpnsctl metrics" exports it under, or NULL; times are
 *	exported in seconds
 * @help: a sentence about the file, for --help and for the metric
 * @metric_word: if not NULL, the metric is 1 while the file holds this keyword, and otherwise 0
 */
struct field {
	const char *name;
	enum unit unit;
	const char *preset;
	u64 min;
	u64 max;
	const char *words;
	bool transient;
	bool listed;
	const char *metric;
	const char *help;
	const char *metric_word;
};

/* The most rows that a kind's table may have. A controller's is the longest. */
#define MAX_FIELDS	112

/* field.c */
extern const char * const kind_names[NR_KINDS];
/* The table of each kind's files. An entry with a NULL name ends a table. */
extern const struct field * const fields[NR_KINDS];

/* Finds a field by its path, or by its file name without the folder. Returns NULL if none fits. */
const struct field *find_field(enum kind kind, const char *key);
/* The link in a tenant's folder to its QoS set, which holds the tenant's limits. */
#define QOS_SET_LINK	"qos/"
/* The folder with the limits that a tenant gets back when it leaves a shared QoS set. */
#define OWN_QOS		"own_qos/"

static inline bool is_saved(const struct field *field)
{
	return field->preset && !field->transient;
}

static inline bool is_guarantee(const struct field *field)
{
	return starts_with(last_part(field->name), "guaranteed_");
}

/* Tells whether @field belongs to the object itself. @shares: it is in a shared QoS set. */
static inline bool is_own_setting(const struct field *field, bool shares)
{
	return !starts_with(field->name, shares ? QOS_SET_LINK : OWN_QOS);
}

#define for_each_field(each, kind) \
	for (const struct field *(each) = fields[kind]; (each)->name; (each)++)

/* value.c */
/*
 * Converts @value as a person wrote it, such as "20k", to the raw text that sysfs takes. Returns
 * NULL, with the cause in *@why, if @field does not allow it.
 */
const char *parse_value(const struct field *field, const char *value, const char **why);
/* The same for a value on the command line, which ends the program if it is not allowed. */
const char *parse_argument(const struct field *field, const char *value);
/* Formats @raw for people without rounding, so that parse_value() turns it back into @raw. */
const char *exact_value(const struct field *field, const char *raw);
/* Formats @value for people, rounded to three digits and with a suffix, such as "1.5GiB". */
const char *rounded(enum unit unit, double value);
/* Returns the length of @unit in nanoseconds, or 0 if it is not a unit of time. */
u64 nanoseconds_in(enum unit unit);

#endif /* CTL_FIELD_H */
