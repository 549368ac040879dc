/* SPDX-License-Identifier: GPL-2.0 */
/* The one check that comes before a disk goes to a new user, or its data is destroyed. */
#ifndef CTL_LEFTOVER_H
#define CTL_LEFTOVER_H

#include "text.h"

/*
 * Returns the user other than @user, as ledger.h has them, that has left data on @backing; or NULL.
 * @backing is a device's name, or "upi:<volume>" of @pool. If there was such a user, this reads
 * until it finds data, so all of a device that has been zeroed.
 */
const char *earlier_user(const char *pool, const char *backing, const char *user);
/*
 * Describes any data on the device @name, which is open as @fd: an earlier user's, or else what
 * data_on() finds. Returns NULL if there seems to be none. @name is NULL for a file.
 */
const char *data_at_stake(const char *name, int fd);

#endif /* CTL_LEFTOVER_H */
