/* SPDX-License-Identifier: GPL-2.0 */
/*
 * ctl/ is lpnsctl, the operator's tool. It owns the command line and the configuration file, and
 * its only state is the record of missing.h. It reads and writes sysfs, and UPI units that are not
 * assembled. It runs as one thread. It may call tools/lib/ and, compiled against tools/shim/, the
 * module's sources that read and lay out UPI units.
 *
 * This header declares the commands, which main.c lists. A function here that returns bool returns
 * whether it succeeded, and has printed the cause if it did not. A bad command line, or a name that
 * matches no object, ends the program instead.
 */
#ifndef CTL_COMMAND_H
#define CTL_COMMAND_H

#include "../lib/number.h"
#include "../lib/tally.h"
#include "config.h"
#include "sysfs.h"

#define DEFAULT_CONFIG	"/etc/lpns.conf"
#define MDEVCTL		"/etc/mdevctl.d"

/**
 * struct request - a parsed command line
 * @kind: the kind of object that the command acts on; NR_KINDS for commands such as "top"
 * @words: the arguments after the command's name, without the settings; ends with NULL
 * @settings: the arguments of the form KEY=VALUE; ends with NULL
 * @json: --json, to print JSON instead of text
 * @force: --force, to go ahead although data would be destroyed
 * @ns_options: --read-only, --shared and --block-size, for the new namespaces; the last is also
 *	for a new volume
 * @wipe: --wipe, to zero the devices of the new namespaces
 * @write: --write, to let "calibrate" measure writes
 * @dry_run: --dry-run, to have "apply" only check its file
 * @keep_going: --keep-going, to have "apply" set up, or "upi export" copy, all that it can
 * @missing: --missing, to have "apply" try again what it could not set up
 * @degraded: --degraded, to do without one UPI unit
 * @repair: --repair, to have "upi check" write sound copies over damaged blocks
 * @hotplug: --hotplug, to print QEMU's arguments in a form that can be unplugged
 * @type: --type, a new controller's type, in lower case
 * @uuid: --uuid, a new controller's UUID, in lower case
 * @pool: --pool, the name of a new controller's pool
 * @nsid: --nsid, a new namespace's ID
 * @spare_percent: --spare, the space that "upi format" keeps back, as a percentage of the
 *	capacity
 * @count: --count, how many reports "top" prints
 * @seconds: --seconds, the interval of "top", the length of each step of "calibrate", or how
 *	long "apply" waits for devices
 *
 * The member for an option that was not given is 0 or NULL.
 */
struct request {
	enum kind kind;
	char **words;
	char **settings;
	bool json;
	bool force;
	struct ns_options ns_options;
	bool wipe;
	bool write;
	bool dry_run;
	bool keep_going;
	bool missing;
	bool degraded;
	bool repair;
	bool hotplug;
	const char *type;
	const char *uuid;
	const char *pool;
	u32 nsid;
	u32 spare_percent;
	u32 count;
	double seconds;
};

/* show.c */
bool list_objects(const struct request *request);
bool show_object(const struct request *request);
void print_object(const struct object *object, bool json);
bool print_qemu(const struct request *request);
bool print_libvirt(const struct request *request);

/* table.c */
/* Prints @rows in aligned columns. Tabs separate a row's cells, and NULL ends the array. */
void print_table(char * const *rows);
void json_add_text(json_object *object, const char *key, const char *value);

/* change.c */
/* Ends the program if a setting has an unknown key or an invalid value. Changes nothing. */
void check_settings(const struct request *request);
/* Writes each KEY=VALUE of @settings to @object. If one is refused, the others are undone. */
bool put_settings(const struct object *object, char * const *settings);
bool set_object(const struct request *request);
/* Returns a line for each controller whose rate limits can make its guest time out. */
const char *long_waits(void);
/* Prints those of the lines that are not in @before. */
void warn_of_long_waits(const char *before);

/* remove.c */
bool remove_object(const struct request *request);

/* create.c */
bool create_pool(const struct request *request);
bool create_volume(const struct request *request);
bool create_controller(const struct request *request);
bool create_namespace(const struct request *request);
bool create_qos_set(const struct request *request);
/*
 * Creates a pool on the disk at path @device, loading the module if need be, and assembles the UPI
 * units at the paths in @units, which may be an empty list.
 */
bool make_pool_on(const char *name, const char *device, char * const *units);
/* Assembles the UPI units at the paths in @units in a pool that already exists. */
bool give_units(const struct object *pool, char * const *units, bool degraded);
/* @backing is a path, an image or "upi:<volume>". An @nsid of 0 takes the lowest free ID. */
bool add_namespace(const struct object *controller, const char *backing,
		   const struct ns_options *options, u32 nsid);
/*
 * Resolves each of @paths to its device node, and returns them with a space before each. Returns
 * NULL, having printed why, if one is not a block device.
 */
const char *kernel_paths(char * const *paths);
/* The module cannot see the locks of a QEMU that has a /dev of its own, as under libvirt. */
bool no_qemu_has(char * const *paths, bool write);
bool check_name(const char *name);
/* Prints the name of the new @object, or all of it as JSON. Returns true. */
bool report_new(const struct request *request, const struct object *object);
/* Returns the pool if there is exactly one, and otherwise ends the program with advice. */
struct object *only_pool(const char *how_to_choose);
/*
 * Chooses a new object's pool: the one that --pool names, or else that of the first backing, or
 * else the only one. If the first backing is a device and that pool does not exist, creates the
 * pool and sets *@made: a named one on the device's own disk, and any other on the SSD below it.
 * Returns NULL if that fails.
 */
struct object *pool_for(const struct request *request, bool *made);

/* profile.c */
bool create_profile(const struct request *request);
bool extend_profile(const struct request *request);

/* guest_disks.c */
bool find_namespace(const struct request *request);

/* upi.c */
bool upi_format(const struct request *request);
bool upi_check(const struct request *request);
bool upi_export(const struct request *request);
bool upi_import(const struct request *request);
bool upi_replace(const struct request *request);
bool upi_show(const struct request *request);
bool upi_assemble(const struct request *request);
bool upi_disassemble(const struct request *request);

/* top.c, metrics.c, calibrate.c, doctor.c and save.c; apply.c has the last three. */
bool top(const struct request *request);
bool metrics(const struct request *request);
bool calibrate(const struct request *request);
bool doctor(const struct request *request);
bool save(const struct request *request);
bool apply(const struct request *request);
bool print_config(const struct request *request);
/* Reads the file at @path into the empty @config. Returns its text, or NULL on a failure. */
const char *read_config(const char *path, struct config *config);

/* Prints an error message and evaluates to false, for use in "return failure(...)". */
#define failure(...)	({ warnx(__VA_ARGS__); false; })

#endif /* CTL_COMMAND_H */
