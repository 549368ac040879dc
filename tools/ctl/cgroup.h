/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Cgroups whose io.max follows what the pools can spare. A "folder" is a cgroup's whole path, such
 * as /sys/fs/cgroup/system.slice/backup.service.
 */
#ifndef CTL_CGROUP_H
#define CTL_CGROUP_H

#include "device.h"

/* Returns where cgroup v2 is mounted; or NULL, having printed why it is of no use. */
const char *cgroup_root(void);
/* Gives the cgroup @folder the io and memory controllers. Returns why it cannot, or NULL. */
const char *enable_controllers(const char *root, const char *folder);
/* Returns the rest of the line that starts with the word @first in a file of a cgroup, or "". */
const char *cgroup_line(const char *folder, const char *file, const char *first);
/* Returns the number after @key in a file of a cgroup that has one "key number" on each line. */
u64 cgroup_number(const char *folder, const char *file, const char *key);

/* A follower keeps one cgroup's limits up to date. It survives forget_all(). */
struct follower;

/* @pool is the name of the one pool to follow, or NULL for all, including later ones. */
struct follower *follower_new(const char *folder, const char *pool);
/* Reports and sets limits once. Returns false, with errno set, if io.max could not be written. */
bool follower_step(struct follower *follower);
/* Lifts the limits, and frees @follower. */
void follower_end(struct follower *follower);
/* Returns the milliseconds until the followers' next step is due. */
int ms_until_step(void);
/* Lifts the limits on @pool, or for NULL on all, that a follower which was killed has left. */
void lift_limits(const char *folder, const char *pool);

#endif /* CTL_CGROUP_H */
