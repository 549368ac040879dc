// SPDX-License-Identifier: GPL-2.0
/* Each entry of the ledger is a file of one line. */
#include <sys/stat.h>
#include <zlib.h>

#include "draft.h"
#include "ledger.h"
#include "sysfs.h"
#include "turn.h"

#define STATE_FOLDER	"/var/lib/lpns"

/* A host that keeps no state, and so has /var read-only, has a ledger until its next reboot. */
static const char *entry(const char *name)
{
	static const char *folder;

	if (!folder)
		folder = !mkdir(STATE_FOLDER, 0755) || errno == EEXIST ? STATE_FOLDER : RUN_FOLDER;
	return text("%s/%s", folder, name);
}

static const char *read_entry(const char *name)
{
	const char *line = read_line(entry(name));

	return line && *line ? line : NULL;
}

static bool write_entry(const char *name, const char *line)
{
	const char *old = read_entry(name) ?: "";
	struct draft draft;

	if (same(old, line))
		return true;
	to_undo(entry(name), entry(name), old);
	if (!draft_open(&draft, entry(name)))
		return false;
	return dprintf(draft.fd, "%s\n", line) > 0 && !fchmod(draft.fd, 0644) ?
	       draft_finish(&draft) : draft_fails(&draft);
}

const char *last_user(const char *id)
{
	return id ? read_entry(text("disk-%s", id)) : NULL;
}

bool record_user(const char *id, const char *user)
{
	return !id || write_entry(text("disk-%s", id), user);
}

const char *user_phrase(enum kind kind, const char *name)
{
	return text("%s %s", kind_names[kind], name);
}

static const char *line_entry(const char *owner, const struct value *device)
{
	return text("line-%s-%08lx", join(split(owner, "/"), "+"),
		    crc32_z(0, (const Bytef *)device->text, strlen(device->text)));
}

bool remember_identity(const char *owner, const struct value *device, const char *id)
{
	return device->id || !id || write_entry(line_entry(owner, device), id);
}

void recall_identities(struct config *config)
{
	for (struct section *section = config->sections; section; section = section->next)
		for_each_device(device, section)
			device->id = device->id ?: read_entry(line_entry(section->name, device));
}
