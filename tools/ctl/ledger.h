/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The ledger says, across reboots, whose data is on each disk: that of the controller or profile
 * that lpnsctl has last given it to, or seen it with. lpns stores nothing on a controller's disk,
 * so nothing else could tell. A user is a phrase such as "controller <uuid>", and a disk is known
 * by its identity. The functions that change the ledger do nothing for an identity of NULL.
 */
#ifndef CTL_LEDGER_H
#define CTL_LEDGER_H

#include "config.h"

/* Returns the user that had the disk @id last, or NULL. */
const char *last_user(const char *id);
/* A @user of "" stands for nobody. The change can be undone, as turn.h has it. */
bool record_user(const char *id, const char *user);
/* Returns the phrase for the controller or profile @name. */
const char *user_phrase(enum kind kind, const char *name);

/* Remembers that the line @device of the object @owner, which has no identity, was @id. */
bool remember_identity(const char *owner, const struct value *device, const char *id);
/* Gives each line of @config that has no identity the one that it had when it was last applied. */
void recall_identities(struct config *config);

#endif /* CTL_LEDGER_H */
