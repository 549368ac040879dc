/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What lpnsctl has seen of the set-up since the module was loaded. Something that has been seen and
 * is no longer there was removed by the operator, whereas anything else in a file is still to be
 * applied. And once a device has gone, only this knows which one it was.
 *
 * A part of the set-up is called by a phrase: "controller <uuid>", "units <pool>" and so on.
 */
#ifndef CTL_SEEN_H
#define CTL_SEEN_H

#include "config.h"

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

#endif /* CTL_SEEN_H */
