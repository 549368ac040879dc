/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Commands that change the set-up take turns, and each is all or nothing. Before it changes
 * something, a command says how to undo that. Unless it gets as far as keep_changes(), those steps
 * are carried out, last first, however the command ends.
 */
#ifndef CTL_TURN_H
#define CTL_TURN_H

#include <stdbool.h>

/* lpnsctl's state that lasts until the next reboot. */
#define RUN_FOLDER	"/run/lpnsctl"

/* Waits until no other lpnsctl is changing the set-up, and keeps them out until this one ends. */
void take_turn(void);
bool has_turn(void);
/* Undoing is to write the line @value to the file @path, provided that @object exists then. */
void to_undo(const char *object, const char *path, const char *value);
void undo_changes(void);
void keep_changes(void);

#endif /* CTL_TURN_H */
