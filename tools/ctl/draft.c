// SPDX-License-Identifier: GPL-2.0
#include <err.h>
#include <fcntl.h>
#include <libgen.h>
#include <unistd.h>

#include "draft.h"

bool draft_open(struct draft *draft, const char *path)
{
	draft->path = path;
	draft->temporary = text("%s.XXXXXX", path);
	draft->fd = mkostemp(draft->temporary, O_CLOEXEC);
	if (draft->fd < 0)
		warn("cannot write %s", path);
	return draft->fd >= 0;
}

void draft_discard(struct draft *draft)
{
	close(draft->fd);
	unlink(draft->temporary);
}

bool draft_fails(struct draft *draft)
{
	warn("cannot write %s", draft->path);
	draft_discard(draft);
	return false;
}

bool draft_finish(struct draft *draft)
{
	int folder;

	if (fsync(draft->fd) || rename(draft->temporary, draft->path))
		return draft_fails(draft);
	close(draft->fd);
	folder = open(dirname(text("%s", draft->path)), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	if (!fsync(folder) && !close(folder))
		return true;
	warnx("cannot sync the folder of %s, so a crash may lose the file; try again", draft->path);
	return false;
}
