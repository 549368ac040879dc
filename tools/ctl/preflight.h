/* SPDX-License-Identifier: GPL-2.0 */
#ifndef CTL_PREFLIGHT_H
#define CTL_PREFLIGHT_H

#include "config.h"

/* Whether every device that @config names is there. */
bool devices_are_present(const struct config *config);

/* Whether @config can be applied to the system as it is. This changes nothing. */
bool preflight(struct config *config);

#endif /* CTL_PREFLIGHT_H */
