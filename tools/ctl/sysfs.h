/* SPDX-License-Identifier: GPL-2.0 */
/* Reading and writing sysfs, and the things that it shows. */
#ifndef CTL_SYSFS_H
#define CTL_SYSFS_H

#include "field.h"

#define POOLS		"/sys/class/lpns"
#define CONTROLLERS	"/sys/bus/mdev/devices"

/* sysfs.c. The first line of a file; NULL if it cannot be read. */
const char *read_line(const char *path);
bool exists(const char *path);
/* Sorted as numbers where they are; empty if there is no such folder. */
char **list_folder(const char *path);
/* With every link followed; NULL if it leads nowhere. */
const char *resolve(const char *path);
/* A failure is printed, with the kernel's cause and what to do about it. */
bool write_line(const char *path, const char *value);
bool load_module(void);

/**
 * struct object - a pool, or something in one
 * @kind: which
 * @name: <pool>, <pool>/<volume>, <uuid>, <uuid>/<nsid> or <pool>/<set>
 * @path: its folder
 * @pool: the name of its pool
 */
struct object {
	enum kind kind;
	const char *name;
	const char *path;
	const char *pool;
	struct object *next;
};

/* object.c */
struct object *all_objects(enum kind kind);
/* By its whole name; NULL if there is none. */
struct object *lookup(enum kind kind, const char *name);
/* Also by the last part of its name or the start of its UUID. Ends the program if that fails. */
struct object *find_object(enum kind kind, const char *name);
const char *get(const struct object *object, const char *file);
u64 get_number(const struct object *object, const char *file);
bool put(const struct object *object, const char *file, const char *value);
/* As parse_value() would give it; NULL if @object lacks the file. */
const char *get_field(const struct object *object, const struct field *field);
bool put_field(const struct object *object, const struct field *field, const char *raw);
/* "latency" or "throughput" */
const char *controller_type(const struct object *controller);
/* The controllers of a QoS set, and then NULL. */
char **members_of(const struct object *set);
/* The namespace that has a device, by the kernel's name for it, or "upi:<volume>" of @pool. */
struct object *namespace_on(const char *pool, const char *backing);

#define for_each_object(each, kind) \
	for (const struct object *(each) = all_objects(kind); (each); (each) = (each)->next)

#endif /* CTL_SYSFS_H */
