/* SPDX-License-Identifier: GPL-2.0 */
/* The checks that "lpnsctl apply" makes on the running system before it changes anything. */
#ifndef CTL_PREFLIGHT_H
#define CTL_PREFLIGHT_H

#include "config.h"

/* Tells whether every device path in @config exists yet. */
bool devices_are_present(const struct config *config);

/*
 * Checks that @config can be applied to the system as it is now, and changes nothing. Returns false
 * with the line and the cause in @config.
 */
bool preflight(struct config *config);

#endif /* CTL_PREFLIGHT_H */
