/* SPDX-License-Identifier: GPL-2.0 */
/* What lpnsctl keeps between its commands, in /run and /var/lib. */
#ifndef CTL_STATE_H
#define CTL_STATE_H

#include "config.h"

/*
 * turn.c: Commands that change the set-up take turns, and each is all or nothing. Before it changes
 * something, a command says how to undo that. Unless it gets as far as keep_changes(), those steps
 * are carried out, last first, however the command ends.
 */

/* As the @path of to_undo(), this stands for removing the device-mapper device @value. */
#define UNDO_MAPPING	"dmsetup remove"
/* And this stands for removing the empty folder @value. */
#define UNDO_FOLDER	"rmdir"

/* Waits until no other lpnsctl is changing the set-up, and keeps them out until this one ends. */
void take_turn(void);
/* Lets the next command in before this one ends. It must change nothing afterwards. */
void end_turn(void);
bool has_turn(void);
/* Undoing is to write the line @value to the file @path, provided that @object exists then. */
void to_undo(const char *object, const char *path, const char *value);
void undo_changes(void);
void keep_changes(void);

/*
 * ledger.c: The ledger says, across reboots, whose data is on each disk: that of the tenant or
 * profile that lpnsctl has last given it to, or seen it with. lpns stores nothing on a tenant's
 * disk, so nothing else could tell. A user is a phrase such as "controller <uuid>", and a disk is
 * known by its identity. The functions that change the ledger do nothing for an identity of NULL.
 */

/* Returns the user that had the disk @id last, or NULL. */
const char *last_user(const char *id);
/*
 * A new partition or logical volume may lie where an old one did. If the ledger knows nothing of
 * @id, this returns the user of a disk that is gone from the same SSD or volume group, or NULL.
 */
const char *user_of_removed_disk(const char *id);
/* A @user of "" stands for nobody. The change can be undone, as to_undo() describes. */
bool record_user(const char *id, const char *user);
/* Returns the phrase for the controller or profile @name. */
const char *user_phrase(enum kind kind, const char *name);

/* Remembers that the disk @id, which may be NULL, is being taken out of a controller's @nsid. */
bool remember_removal(const char *controller, u32 nsid, const char *id);
/* Tells whether the disk that was last taken out of that @nsid was not @id. */
bool had_another_disk(const char *controller, u32 nsid, const char *id);

/* Remembers that the line @device of the object @owner, which has no identity, was @id. */
bool remember_identity(const char *owner, const struct value *device, const char *id);
/* Gives each line of @config that has no identity the one that it had when it was last applied. */
void recall_identities(struct config *config);

/*
 * ledger.c: What lpnsctl has seen of the set-up since the module was loaded. Something that has
 * been seen and is no longer there was removed by the operator, whereas anything else in a file is
 * still to be applied. And once a device has gone, only this knows which one it was.
 *
 * A part of the set-up is called by a phrase: "controller <uuid>", "units <pool>" and so on.
 */

/* Marks all that is set up as seen, and enters new disks in the ledger. Needs take_turn(). */
void look_around(void);
bool was_seen(const char *part);

const char *part_of_section(const struct section *section);
const char *part_of_namespace(const char *controller, u32 nsid);
const char *part_of_units(const char *pool);
/* The part that says that the pool or profile @owner has had the device @id. */
const char *part_of_device(const char *owner, const char *id);

/*
 * Describes the device @name of the object @owner by its lasting path and its identity. If it is
 * @gone, that is what was seen of it, and the path is NULL if nothing was.
 */
struct value describe_device(const char *owner, const char *name, bool gone);

/*
 * missing.c: The record of what "lpnsctl apply --keep-going" could not set up. It lasts until the
 * next reboot. Call take_turn() before changing it.
 */

/*
 * Reads the configuration that was being applied into the empty @config. What is still missing is
 * marked TO_DO, and all else DONE. Returns false if there is no record.
 */
bool read_record(struct config *config);
/* Records all of @config that is not DONE, unless parts of another file are still missing. */
bool write_record(struct config *config);
/* Drops from the record what has been set up by now, or has lost its pool or controller. */
void update_record(void);
/* Returns a name for each part of @config that is not DONE, in an array that ends with NULL. */
char **missing_parts(struct config *config);

#endif /* CTL_STATE_H */
