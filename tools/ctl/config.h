/* SPDX-License-Identifier: GPL-2.0 */
/* The configuration file, as lpns.conf(5) describes it. Nothing here looks at the system. */
#ifndef CTL_CONFIG_H
#define CTL_CONFIG_H

#include <lpns/name.h>

#include "field.h"

#define MAX_NSID		16
#define MAX_FIELDS		64
#define MAX_CONFIG_BYTES	(1 << 20)

/* What a key was given, and where. @text is NULL if it was not. */
struct value {
	const char *text;
	unsigned int line;
};

/**
 * struct section - a pool, volume, controller or QoS set
 * @kind: which
 * @name: as in struct object
 * @line: of its heading
 * @settings: by the index of the field, as sysfs takes them
 * @device: of a pool
 * @units: of a pool, joined by spaces
 * @size: of a volume, in bytes
 * @block_bytes: of a volume
 * @pool: of all but a pool
 * @type: of a controller
 * @namespaces: of a controller, by NSID - 1: the backing
 * @read_only: likewise
 */
struct section {
	enum kind kind;
	const char *name;
	unsigned int line;
	struct value settings[MAX_FIELDS];
	struct value device;
	struct value units;
	struct value size;
	struct value block_bytes;
	struct value pool;
	struct value type;
	struct value namespaces[MAX_NSID];
	bool read_only[MAX_NSID];
	struct section *next;
};

/* All zeroes is an empty one. After a failure, the last two say where and why. */
struct config {
	struct section *sections;
	unsigned int nr_sections;
	unsigned int line;
	char why[512];
};

#define for_each_section(each, config, wanted)						\
	for (struct section *(each) = next_section((config)->sections, wanted); (each);	\
	     (each) = next_section((each)->next, wanted))

/* Note a failure, and be false. */
bool config_fails(struct config *config, unsigned int line, const char *format, ...) __printf(3, 4);

/* config.c */
extern const struct field size_field;
struct section *add_section(struct config *config, enum kind kind, const char *name);
struct section *next_section(struct section *from, enum kind kind);
struct section *find_section(const struct config *config, enum kind kind, const char *name);
struct value *setting_of(struct section *section, const struct field *field);
void config_print(const struct config *config, FILE *to);

/* parse.c */
bool config_parse(struct config *config, const char *data, size_t bytes);

/* decode.c: to UTF-8 with '\n' for each end of line; NULL on a failure. */
char *config_decode(struct config *config, const char *data, size_t bytes);

/* verify.c: whether the sections are whole, and agree with each other. */
bool config_verify(struct config *config);

#endif /* CTL_CONFIG_H */
