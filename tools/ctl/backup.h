/* SPDX-License-Identifier: GPL-2.0 */
/*
 * "lpnsctl namespace backup" and "namespace restore", and what they share. A function here that
 * returns bool returns whether it succeeded, and has printed the cause if it did not.
 */
#ifndef CTL_BACKUP_H
#define CTL_BACKUP_H

#include <lpns/backup.h>
#include <sys/stat.h>

#include "command.h"

/* backup.c and restore.c */
bool back_up_namespace(const struct request *request);
bool restore_namespace(const struct request *request);

/**
 * struct origin - a disk that is backed up or restored
 * @disk: its identity
 * @user: whose data it has: "controller <uuid>", or under a profile with owners "guest <uuid>"
 * @nsid: its namespace ID
 * @bytes: its size
 * @block_bytes: the block size that its guest sees
 */
struct origin {
	const char *disk;
	const char *user;
	u32 nsid;
	u64 bytes;
	u32 block_bytes;
};

/* lease.c: The module's side. No other backup or restore gets the disk until this program ends. */

/**
 * struct lease - the hold on a namespace
 * @fd: the open file on which the requests are made
 * @ns: the namespace
 * @controller: its controller
 * @owner: the guest whose data a profile has on the disk, or NULL
 * @origin: the disk
 */
struct lease {
	int fd;
	const struct object *ns;
	const struct object *controller;
	const char *owner;
	struct origin origin;
};

const struct object *controller_of(const struct object *ns);
bool take_lease(struct lease *lease, const struct object *ns);
/* Makes one of the requests of <lpns/backup.h>. */
bool ask_module(const struct lease *lease, unsigned long request, void *args);

/* backup_file.c: An image, and the record beside it that says what it is a backup of. */

#define RECORD_SUFFIX	".lpns"

/**
 * struct backup_record - the record; Documentation/reference/formats.rst describes it
 * @origin: the disk that the image was taken from
 * @modified_ns: the time of modification that the image was given
 * @next_modified_ns: that of a newer image which may have taken its place already, or 0
 * @id: the module's name for the backup, or NULL
 * @stamp: the result of stamp_of() for the image as it was stored, or NULL
 */
struct backup_record {
	struct origin origin;
	u64 modified_ns;
	u64 next_modified_ns;
	const char *id;
	const char *stamp;
};

/**
 * struct backup_file - an image that is open for reading
 * @path: where it is, with links followed
 * @fd: the file, or -1 if there is none at @path
 * @status: what it was like when it was opened
 * @record: its record, or NULL if there is none that can be used
 * @unusable: if there is something else in the record's place, what is wrong with it; or NULL
 */
struct backup_file {
	const char *path;
	int fd;
	struct stat status;
	struct backup_record *record;
	const char *unusable;
};

/* The image need not exist. One that is not a plain file, or is in use as a disk, is refused. */
bool open_backup_file(struct backup_file *file, const char *path);
/* Returns a text that changes whenever the file does. */
const char *stamp_of(const struct stat *status);
u64 modified_ns_of(const struct stat *status);
/* Tells whether the image has the size and time that its record says. Prints nothing. */
bool matches_record(const struct backup_file *file);
/* Tells whether the image is still as it was when it was opened. Prints nothing. */
bool is_unchanged(const struct backup_file *file);
bool write_backup_record(const char *image, const struct backup_record *record);

/* progress.c: A bar on standard error, which is drawn only if that is a terminal. */
void show_progress(const char *verb, u64 done_bytes, u64 left_bytes);
/* Takes the bar away. This must come before any other output. */
void end_progress(void);

#endif /* CTL_BACKUP_H */
