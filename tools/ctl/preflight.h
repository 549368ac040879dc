/* SPDX-License-Identifier: GPL-2.0 */
/* The checks that "lpnsctl apply" makes on the running system before it changes anything. */
#ifndef CTL_PREFLIGHT_H
#define CTL_PREFLIGHT_H

#include "config.h"

/* Tells whether every device of @config is there yet. */
bool devices_are_present(const struct config *config);

/*
 * Checks that what is TO_DO in @config can be applied to the system as it is now. Returns false if
 * something cannot, and prints why. With @keep_going it marks that as FAILED, and checks the rest.
 */
bool preflight(struct config *config, bool keep_going);

/*
 * Returns NULL if @controller can have @backing as namespace @nsid without getting another's data,
 * and otherwise a message. @backing is a device's name, or "upi:<volume>".
 */
const char *objection_to_namespace(const struct section *controller, u32 nsid, const char *backing);

#endif /* CTL_PREFLIGHT_H */
