/* SPDX-License-Identifier: GPL-2.0 */
/* The present set-up as a configuration. */
#ifndef CTL_DESCRIBE_H
#define CTL_DESCRIBE_H

#include "config.h"

/*
 * Fills the empty @config with what is in sysfs, and what "apply --keep-going" could not set up. If
 * there is an @earlier file, this also keeps its lasting names, and all of it that the operator has
 * not removed. What is kept without being set up is TO_DO, and all else is DONE.
 *
 * Returns false, with the cause in @config, if no file can say all of that.
 */
bool describe_set_up(struct config *config, const struct config *earlier);

#endif /* CTL_DESCRIBE_H */
