/* SPDX-License-Identifier: GPL-2.0 */
/*
 * ctl/ is lpnsctl, the operator's tool. It owns the command line, the configuration file, and the
 * state that state.h describes. It reads and writes sysfs, and UPI units that are not assembled. It
 * runs as one thread. It may call tools/lib/ and, compiled against tools/shim/, the module's
 * sources that read and lay out UPI units. Calls between its files run one way, from the commands
 * down.
 *
 * This header declares the commands, which main.c lists. A function here that returns bool returns
 * whether it succeeded, and has printed the cause if it did not. A bad command line, or a name that
 * matches no object, ends the program instead.
 */
#ifndef CTL_COMMAND_H
#define CTL_COMMAND_H

#include "../lib/number.h"
#include "../lib/tally.h"
#include "owners.h"
#include "state.h"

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
 * @keep: --keep, to let the new tenant have what an earlier user has left on its disks
 * @write: --write, to let "calibrate" measure writes
 * @dry_run: --dry-run, to have "apply" only say what it would do
 * @keep_going: --keep-going, to have "apply" set up, or "upi export" copy, all that it can
 * @missing: --missing, to have "apply" try again what it could not set up
 * @early: --early, to have "apply" set up only the block devices and what they need
 * @degraded: --degraded, to do without one UPI unit
 * @repair: --repair, to have "upi check" write sound copies over damaged blocks
 * @hotplug: --hotplug, to print QEMU's arguments in a form that can be unplugged
 * @no_migration: --no-migration, to leave out the properties that a migration needs
 * @domain: --domain, the file of a libvirt domain that a controller is to be added to
 * @owner: --owner, the UUID of a guest, in lower case
 * @type: --type, a new tenant's type, in lower case
 * @uuid: --uuid, a new controller's UUID, in lower case
 * @pool: --pool, the pool of a new tenant, or the only one that a cgroup follows
 * @nsid: --nsid, a new namespace's ID
 * @spare_percent: --spare, the space that "upi format" keeps back, as a percentage of the
 *	capacity
 * @count: --count, how many reports "top" prints
 * @seconds: --seconds, the interval of "top", the length of each step of "calibrate" or
 *	"benchmark", or how long "apply" waits for devices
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
	bool keep;
	bool write;
	bool dry_run;
	bool keep_going;
	bool missing;
	bool early;
	bool degraded;
	bool repair;
	bool hotplug;
	bool no_migration;
	const char *domain;
	const char *owner;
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
/* Returns what people call the device or volume behind a namespace or a block device. */
const char *shown_backing(const struct object *object);
const char *qemu_argument(const struct object *controller);
const char *libvirt_hostdev(const struct object *controller);

/* attach.c */
bool prepare_controller(const struct request *request);
bool print_qemu(const struct request *request);
bool print_libvirt(const struct request *request);

/* change.c */
/* Ends the program if a setting has an unknown key or an invalid value. Changes nothing. */
void check_settings(const struct request *request);
/* Returns the text for sysfs that the command line gives to @field, or else its default. */
const char *value_given(const struct request *request, const struct field *field);
/* Writes each KEY=VALUE of @settings to @object. */
bool put_settings(const struct object *object, char * const *settings);
bool set_object(const struct request *request);
bool resize_namespace(const struct request *request);
/* Writes every setting of @section to its object, which must exist. */
bool configure(struct section *section, bool keep_going);
/* Returns a line for each controller whose rate limits can make its guest time out. */
const char *long_waits(void);
/* Prints those of the lines that are not in @before. */
void warn_of_long_waits(const char *before);

/* Tells whether @name is a loop device on the whole of a file. */
bool is_whole_image(const char *name);
/* Grows the file @path of the loop device @name. For @bytes of 0, takes the size that it has. */
bool grow_image(const char *name, const char *path, u64 bytes);

/* remove.c */
bool remove_object(const struct request *request);

/* create.c */
bool create_pool(const struct request *request);
bool create_volume(const struct request *request);
bool create_controller(const struct request *request);
bool create_namespace(const struct request *request);
bool create_qos_set(const struct request *request);
/*
 * Returns the kernel's name for each of @paths, where an image gets a loop device and a volume
 * stays as it is. Returns NULL, having printed why, if one has none. The next functions take such
 * names.
 */
char **names_of(char * const *paths);
/* Creates a pool on @disk, loading the module if need be, and assembles the @units, if any. */
bool make_pool_on(const char *name, const char *disk, char * const *units);
/* Assembles the UPI @units in a pool that already exists. */
bool give_units(const struct object *pool, char * const *units, bool degraded);
/* If it has @moved, the device @backing need not lie on the pool's SSD. */
bool add_namespace(const struct object *controller, const char *backing,
		   const struct ns_options *options, u32 nsid, bool moved);
/* The module cannot see the locks of a QEMU that has a /dev of its own, as under libvirt. */
bool no_qemu_has(const char *name, bool write);
bool make_controller(const struct object *pool, const char *type, const char *uuid);
/* Returns a name that no pool has, either now or in @config. */
const char *free_pool_name(const struct config *config);
/* Returns @word in lower case. Ends the program if it is not a UUID. */
const char *whole_uuid(const char *word);
bool check_name(const char *name);
/* Prints the name of the new @object, or all of it as JSON. Returns true. */
bool report_new(const struct request *request, const struct object *object);
/* Returns the pool if there is exactly one, and otherwise ends the program with advice. */
struct object *only_pool(const char *how_to_choose);
/*
 * Chooses a new object's pool: the one that --pool names, or else that of the first backing, or
 * else the only one. If the first backing is a device and that pool does not exist, creates the
 * pool: a named one on the device's own disk, and any other on the SSD below it.
 * Returns NULL if that fails.
 */
struct object *pool_for(const struct request *request);

/* profile.c */
bool create_profile(const struct request *request);
bool extend_profile(const struct request *request);
bool wipe_owners_disks(const struct request *request);
/*
 * Adds the profile @name to @pool, and keeps the pool's profiles from being offered. @size is in
 * bytes. The profile expects @nr_devices devices, or without any is on volumes. Sets *@held if the
 * caller has to offer the profiles again.
 */
bool add_profile(const struct object *pool, const char *name, const char *type, const char *size,
		 const char *wipe, size_t nr_devices, bool *held);
/*
 * Returns NULL if the profile with the whole name @profile can have the device @name without
 * destroying or showing anyone's data. Otherwise returns why not, as the end of a sentence.
 */
const char *objection_to(const char *name, const char *profile, const char *size, const char *wipe);
/* Gives @profile the device @name. @takeover is "", "force" or "owner=<uuid>". */
bool give_device(const struct object *profile, const char *name, const char *takeover);

/* guest_disks.c */
/* Returns the type in mdevctl's definition of the device @uuid of @parent, or NULL. */
const char *defined_type(const char *parent, const char *uuid);
bool find_namespace(const struct request *request);
bool check_unlocked(const struct request *request);

/* upi.c */
bool upi_format(const struct request *request);
bool upi_check(const struct request *request);
bool upi_export(const struct request *request);
bool upi_import(const struct request *request);
bool upi_replace(const struct request *request);
bool upi_show(const struct request *request);
bool upi_assemble(const struct request *request);
bool upi_disassemble(const struct request *request);

/* blockdev.c */
bool create_blockdev(const struct request *request);
bool resize_blockdev(const struct request *request);
/* Makes a block device on the device @backing. It takes no I/O until start_blockdev(). */
bool add_blockdev(const struct object *pool, const char *name, const char *backing,
		  const char *type);
/* Removes the block device if it cannot be started. */
bool start_blockdev(const char *name);
/* Tells whether nothing has @blockdev open, and otherwise prints what to do. */
bool blockdev_is_idle(const struct object *blockdev);
bool remove_blockdev(const struct object *blockdev);

/* followed.c */
bool add_cgroup(const struct request *request);
bool follow_cgroups(const struct request *request);
/* Puts the cgroup @name on the list, to follow @pool or for NULL all, and starts the service. */
bool list_cgroup(const char *name, const char *pool);
bool remove_cgroup(const struct object *cgroup);
/* Tells whether "lpnsctl cgroup follow" is running. */
bool cgroups_are_followed(void);
/* Returns "followed", "unfollowed" or "absent". */
const char *cgroup_state(const struct object *cgroup);

/* room.c */
bool pool_room(const struct request *request);
/* Prints a warning for each pool whose guarantees do not fit. */
void warn_of_overbooking(void);

/* run.c */
bool run_job(const struct request *request);

/* Each of these has a file of its name. */
bool top(const struct request *request);
bool explain(const struct request *request);
bool metrics(const struct request *request);
bool benchmark(const struct request *request);
bool calibrate(const struct request *request);
bool doctor(const struct request *request);
bool save(const struct request *request);
bool reconnect(const struct request *request);

/* apply.c */
bool apply(const struct request *request);
bool print_config(const struct request *request);

/* preflight.c */
/* Tells whether every device of @config's sections that are TO_DO is there yet. */
bool devices_are_present(const struct config *config);
/*
 * Checks that what is TO_DO in @config can be applied to the system as it is now. Returns false if
 * something cannot, and prints why. With @keep_going it marks that as FAILED, and checks the rest.
 */
bool preflight(struct config *config, bool keep_going);
/*
 * Returns NULL if @controller can have @backing as namespace @nsid without getting another's data,
 * and otherwise a message. @backing is a device's name, or "upi:<volume>".
 */
const char *objection_to_namespace(const struct section *controller, u32 nsid, const char *backing);

/* describe.c */
/*
 * Fills the empty @config with what is in sysfs, and what "apply --keep-going" could not set up. If
 * there is an @earlier file, this also keeps its lasting names, and all of it that the operator has
 * not removed. What is kept without being set up is TO_DO, and all else is DONE.
 *
 * Returns false, with the cause in @config, if no file can say all of that.
 */
bool describe_set_up(struct config *config, const struct config *earlier);

#endif /* CTL_COMMAND_H */
