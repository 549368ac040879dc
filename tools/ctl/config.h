/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The configuration file that lpns.conf(5) describes: its form in memory, its parser and its
 * printer. Nothing here looks at the running system, so a file can be checked on any machine.
 */
#ifndef CTL_CONFIG_H
#define CTL_CONFIG_H

#include <lpns/name.h>

#include "field.h"

#define MAX_NSID		16
#define MAX_CONFIG_BYTES	(1 << 20)

/* The cgroup in which "lpnsctl run" makes one for each job. */
#define JOBS_CGROUP		"lpns"
#define MAX_CGROUP_BYTES	200
#define CGROUP_RULE \
	"give a cgroup's path, such as system.slice/backup.service, in up to 200 bytes and without " \
	"spaces; it cannot be the root, or in \"" JOBS_CGROUP "\""

#define ID_PREFIX		"id="
#define ID_CHARACTERS		LPNS_NAME_START "_-.:+"
#define MAX_ID_BYTES		220

/* How far "lpnsctl apply" has got with a section or a line. */
enum progress { TO_DO, DONE, FAILED };

/*
 * A key's value in the file, and the number of its line. @text is NULL if the key is absent. For a
 * device, @text is its path and @id its identity, or NULL if the line has none.
 */
struct value {
	const char *text;
	unsigned int line;
	enum progress progress;
	const char *id;
};

/* The @nr units of a pool, or devices of a profile. */
struct units_list {
	struct value *each;
	size_t nr;
	enum progress progress;
};

/* The words after a namespace's device. A @block_bytes of 0 stands for the device's own. */
struct ns_options {
	bool read_only;
	bool shared;
	u32 block_bytes;
};

/**
 * struct section - the part of the file that describes one object other than a namespace
 * @kind: the kind of object that the section describes
 * @name: the object's whole name, as struct object has it
 * @line: the number of the line that has the section's heading
 * @progress: whether the object has been made
 * @held: "lpnsctl apply" has held back the pool's types in order to make this profile, or has
 *	made this block device and is yet to start it
 * @settings: the values to write to sysfs, indexed like the kind's table in fields[]
 * @device: a pool's disk, or the backing of a block device
 * @units: a pool's UPI units, or a profile's devices
 * @size: the size in bytes of a volume, or of a profile's disks
 * @wipe: when a profile's disks are wiped; see wipe_of()
 * @block_bytes: the block size that guests see on a volume
 * @pool: the name of the pool that any other object belongs to; a cgroup may have none
 * @type: the type of a tenant or profile, "latency" or "throughput"
 * @namespaces: the path or "upi:<volume>" behind each of a controller's namespaces, by NSID -
 *	1
 * @ns_options: the options of each of those namespaces, by NSID - 1
 * @next: the section that follows in the file
 */
struct section {
	enum kind kind;
	const char *name;
	unsigned int line;
	enum progress progress;
	bool held;
	struct value settings[MAX_FIELDS];
	struct value device;
	struct units_list units;
	struct value size;
	struct value wipe;
	struct value block_bytes;
	struct value pool;
	struct value type;
	struct value namespaces[MAX_NSID];
	struct ns_options ns_options[MAX_NSID];
	struct section *next;
};

/**
 * struct config - a whole configuration file
 * @path: the file that it was read from
 * @source: for the record of missing.c, the file that was applied; otherwise NULL
 * @before_owners: the file was saved before wipe=owner existed, in format 3 or earlier
 * @most_skipped: the parser may leave out this many sections that have a fault, and says so
 * @nr_skipped: how many it has left out
 * @sections: the list of sections, in the order of the file
 * @nr_sections: the length of @sections
 * @line: after a failure, the number of the line at fault
 * @why: after a failure, the cause as a message for the operator
 *
 * A zeroed structure is an empty configuration.
 */
struct config {
	const char *path;
	const char *source;
	bool before_owners;
	unsigned int most_skipped;
	unsigned int nr_skipped;
	struct section *sections;
	unsigned int nr_sections;
	unsigned int line;
	char why[1024];
};

#define for_each_section(each, config, wanted)						\
	for (struct section *(each) = next_section((config)->sections, wanted); (each);	\
	     (each) = next_section((each)->next, wanted))

/* Goes through each line of @section that names a block device or an image. */
#define for_each_device(each, section)						\
	for (struct value *(each) = next_device(section, NULL); (each);	\
	     (each) = next_device(section, each))

/* The first line of a file that was saved in format 3 or earlier. */
#define OLD_HEADING	"# What \"lpnsctl apply\" sets up; see lpns.conf(5).\n"

/* config.c */
/* Records the line and the cause of a failure in @config, and returns false. */
bool config_fails(struct config *config, unsigned int line, const char *format, ...) __printf(3, 4);
/* Prints the failure that @config has recorded. */
void config_complain(const struct config *config);
/*
 * Describe the keys "size" and "wipe", which are not in fields[] because no sysfs file takes them.
 */
extern const struct field size_field, wipe_field;
struct section *add_section(struct config *config, enum kind kind, const char *name);
void drop_section(struct config *config, struct section *section);
/* Sets the progress of @section, its units and its namespaces. */
void set_progress(struct section *section, enum progress progress);
void add_unit(struct section *section, struct value device);
/* Returns the device of @section that follows @device, or the first if that is NULL. */
struct value *next_device(struct section *section, struct value *device);
/* Returns the first section of @kind at or after @from, or NULL. */
struct section *next_section(struct section *from, enum kind kind);
struct section *find_section(const struct config *config, enum kind kind, const char *name);
/* Returns the section of the volume that @controller's @backing names, if it names one. */
struct section *volume_behind(const struct config *config, const struct section *controller,
			      const char *backing);
/* Tells whether @config has a use for the QoS set with the whole @name. */
bool qos_set_is_used(const struct config *config, const char *name);
/* Returns the cgroup at @path by its path below the root, or NULL if that breaks CGROUP_RULE. */
const char *cgroup_name(const char *path);
/* Tells whether one of two cgroups is inside the other. */
bool cgroups_nest(const char *a, const char *b);
/* Returns the name of the shared QoS set that the tenant of @section is in, or "". */
const char *shared_set_of(struct section *section);
/* Returns the name that @section gives to its controller or block device, or "". */
const char *given_name_in(struct section *section);
const char *wipe_of(const struct section *profile);
/* Returns @options as both the file and sysfs take them, with a space before each word. */
const char *option_words(const struct ns_options *options);
/* Returns where @section keeps @field, which must be in the table of the section's kind. */
struct value *setting_of(struct section *section, const struct field *field);
/* Returns @config in the form that "lpnsctl save" writes, without settings at their default. */
const char *config_text(const struct config *config);
/* Returns the part of that which is about @section. */
const char *section_text(struct section *section);
/*
 * Checks that each section has its required keys and agrees with the others. Returns false with the
 * line and the cause in @config.
 */
bool config_verify(struct config *config);

/* parse.c */
/* Decodes, parses and verifies a file's bytes into the empty @config. Fails as config_verify(). */
bool config_parse(struct config *config, const char *data, size_t bytes);
/* Reads the file at @path into the empty @config. Returns its text, or NULL on a failure. */
const char *read_config(const char *path, struct config *config);
/* Gives the profiles of an old file that had the old default for wipe the new one. */
void upgrade_config(struct config *config, bool quietly);
void take_new_default(struct section *profile);
/* Says which profiles upgrade_config() would change. */
void warn_of_old_defaults(const struct config *config);

#endif /* CTL_CONFIG_H */
