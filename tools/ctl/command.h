/* SPDX-License-Identifier: GPL-2.0 */
/*
 * ctl/ is lpnsctl. It keeps no state: it reads and writes sysfs, and UPI units that are not
 * assembled. Its commands return whether they succeeded, having printed why not.
 */
#ifndef CTL_COMMAND_H
#define CTL_COMMAND_H

#include "../lib/number.h"
#include "../lib/tally.h"
#include "sysfs.h"

#define DEFAULT_CONFIG	"/etc/lpns.conf"

/* What the command line has. Options that were not given are 0. */
struct request {
	enum kind kind;
	char **words;		/* both end with NULL */
	char **settings;	/* the arguments that are key=value */
	bool json;
	bool force;
	bool read_only;
	bool write;
	bool dry_run;
	const char *type;
	const char *uuid;
	const char *pool;
	u32 nsid;
	u32 block_bytes;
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

/* table.c: rows of cells joined by tabs, the first of them the heading; and then NULL. */
void print_table(char * const *rows);
void json_add_text(json_object *object, const char *key, const char *value);

/* change.c. check_settings() ends the program if any is no good. */
void check_settings(const struct request *request);
bool put_settings(const struct object *object, char * const *settings);
bool set_object(const struct request *request);
bool remove_object(const struct request *request);

/* create.c */
bool create_pool(const struct request *request);
bool create_volume(const struct request *request);
bool create_controller(const struct request *request);
bool create_namespace(const struct request *request);
bool create_qos_set(const struct request *request);
/* Each of these takes paths as the operator gave them. */
bool make_pool_on(const char *name, const char *device, char * const *units);
bool give_units(const struct object *pool, char * const *units);
bool add_namespace(const struct object *controller, const char *backing, bool read_only, u32 nsid);

/* upi.c */
bool upi_format(const struct request *request);
bool upi_check(const struct request *request);
bool upi_show(const struct request *request);
bool upi_assemble(const struct request *request);
bool upi_disassemble(const struct request *request);

/* A file each. */
bool top(const struct request *request);
bool metrics(const struct request *request);
bool calibrate(const struct request *request);
bool doctor(const struct request *request);
bool save(const struct request *request);
bool apply(const struct request *request);
bool print_config(const struct request *request);

/* Print a message, and be false. */
#define failure(...)	({ warnx(__VA_ARGS__); false; })

#endif /* CTL_COMMAND_H */
