// SPDX-License-Identifier: GPL-2.0
/*
 * What lpnsctl remembers of the set-up: the ledger, in which each entry is a file of one line, and
 * what it has seen.
 */
#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "device.h"
#include "state.h"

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

const char *user_of_removed_disk(const char *id)
{
	bool is_new = id && !exists(entry(text("disk-%s", id)));
	const char *space = is_new ? identity_of_space(id) : NULL;

	for (char **name = list_folder(entry("")); space && *name; name++)
		if (starts_with(*name, text("disk-%s", space)) && read_entry(*name) &&
		    !device_with(*name + strlen("disk-")))
			return read_entry(*name);
	return NULL;
}

bool record_user(const char *id, const char *user)
{
	return !id || write_entry(text("disk-%s", id), user);
}

const char *user_phrase(enum kind kind, const char *name)
{
	return text("%s %s", kind_names[kind], name);
}

static const char *namespace_entry(const char *controller, u32 nsid)
{
	return text("namespace-%s+%u", controller, nsid);
}

bool remember_removal(const char *controller, u32 nsid, const char *id)
{
	return write_entry(namespace_entry(controller, nsid), id ?: "unknown");
}

bool had_another_disk(const char *controller, u32 nsid, const char *id)
{
	const char *last = read_entry(namespace_entry(controller, nsid));

	return last && !same(last, id);
}

static const char *line_entry(const char *owner, const struct value *device)
{
	return text("line-%s-%08x", join(split(owner, "/"), "+"), crc_of(device->text));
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

/*
 * Each part that has been seen is a file. The folder is named after the inode of /sys/class/lpns,
 * which is a new one each time that the module is loaded.
 */
static const char *seen_folder(void)
{
	static unsigned long long inode;
	struct stat status;

	if (!inode && !stat(POOLS, &status))
		inode = status.st_ino;
	return text(RUN_FOLDER "/seen-%llu", inode);
}

static const char *mark_of(const char *part)
{
	return text("%s/%s", seen_folder(), join(split(part, "/"), "+"));
}

bool was_seen(const char *part)
{
	return exists(mark_of(part));
}

/* A mark that cannot be made only keeps "save" from forgetting the part. */
static void mark(const char *part, const char *line)
{
	int fd = open(mark_of(part), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0644);

	dprintf(fd, "%s", line);
	close(fd);
}

const char *part_of_section(const struct section *section)
{
	return user_phrase(section->kind, section->name);
}

const char *part_of_namespace(const char *controller, u32 nsid)
{
	return text("namespace %s/%u", controller, nsid);
}

const char *part_of_units(const char *pool)
{
	return text("units of %s", pool);
}

const char *part_of_device(const char *owner, const char *id)
{
	return text("%s has %s", owner, id);
}

/* The mark of a name has the disk's sequence number, the device's path, and any identity. */
static const char *part_of_name(const char *owner, const char *name)
{
	return text("%s names %s", owner, name);
}

struct value describe_device(const char *owner, const char *name, bool gone)
{
	const char *id = gone ? NULL : identity_of(name);
	char **seen = split(id ? "" : read_line(mark_of(part_of_name(owner, name))) ?: "", " ");

	if (count_words(seen) > 1)
		return (struct value){ .text = seen[1], .id = seen[2] };
	return (struct value){ .text = gone ? NULL : stable_path(name), .id = id };
}

/* The ledger is to say that @user, unless that is NULL, has the device. */
static void look_at_device(const char *owner, const char *name, const char *user)
{
	const char *sequence = read_line(text(BLOCK_DEVICES "%s/diskseq", whole_disk(name)));
	const char *part = part_of_name(owner, name), *id;

	if (!sequence || starts_with(read_line(mark_of(part)) ?: "", text("%s ", sequence)))
		return;
	id = identity_of(name);
	if (user && !record_user(id, user))
		return;
	if (id)
		mark(part_of_device(owner, id), "");
	mark(part, text("%s %s %s", sequence, stable_path(name), id ?: ""));
}

static void look_at_devices(const struct object *object, const char *file, const char *user)
{
	for (char **name = split(get(object, file) ?: "", " "); *name; name++)
		look_at_device(object->name, *name, user);
}

/*
 * The disk of a profile's controller is the profile's. One that has come through sysfs stays its
 * last user's until a guest has it, so that "controller prepare" can still refuse it.
 */
static void look_at_namespace(const struct object *ns)
{
	const char *backing = get(ns, "backing"), *controller = split(ns->name, "/")[0];
	const char *user = user_phrase(CONTROLLER, controller), *id;

	if (!backing || is_gone(ns) || exists(text("%s/../../profile", ns->path)))
		return;
	if (starts_with(backing, LPNS_VOLUME_PREFIX)) {
		id = identity_of_backing(ns->pool, backing);
	} else {
		look_at_device(ns->name, backing, NULL);
		/* What was seen of the device saves reading its disk again. */
		id = describe_device(ns->name, backing, true).id;
	}
	if (!get_number(ns, "read_only") && (!last_user(id) || get_number(ns, "../../user_pid")))
		record_user(id, user);
}

void look_around(void)
{
	if (!has_turn() || !exists(POOLS))
		return;
	mkdir(seen_folder(), 0755);
	for (enum kind kind = 0; kind < NR_KINDS; kind++) {
		for_each_object(object, kind) {
			const char *user = user_phrase(kind, object->name);

			if (!was_seen(user))
				mark(user, "");
			if (kind == NAMESPACE)
				look_at_namespace(object);
			if (kind == BLOCKDEV && !is_gone(object))
				look_at_device(private_set_of(object), get(object, "backing") ?: "",
					       user);
			if (kind == PROFILE && !is_gone(lookup(POOL, object->pool)))
				look_at_devices(object, "devices", user);
			if (kind != POOL || is_gone(object))
				continue;
			look_at_devices(object, "ssd", NULL);
			look_at_devices(object, "upi/units", user);
			if (has_units(object))
				mark(part_of_units(object->name), "");
		}
	}
	keep_changes();
}
