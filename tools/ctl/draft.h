/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A draft is a new file that is written under a temporary name and then takes its real one, so that
 * a failure or a crash leaves either the old file or the whole new one. A function here that
 * returns false has printed the cause, and left no temporary file.
 */
#ifndef CTL_DRAFT_H
#define CTL_DRAFT_H

#include "text.h"

struct draft {
	const char *path;
	char *temporary;
	int fd;
};

/* Opens a draft of @path, which only its owner can read. */
bool draft_open(struct draft *draft, const char *path);
/* Makes the draft durable, closes it and gives it its name. */
bool draft_finish(struct draft *draft);
/* Removes the draft. */
void draft_discard(struct draft *draft);
/* Removes the draft because a write has failed with errno. Returns false. */
bool draft_fails(struct draft *draft);

#endif /* CTL_DRAFT_H */
