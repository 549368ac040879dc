// SPDX-License-Identifier: GPL-2.0
/* The commands that only profiles have, and what "lpnsctl apply" shares with them. */
#include <fcntl.h>
#include <lpns/profile_format.h>
#include <unistd.h>

#include "command.h"

bool add_profile(const struct object *pool, const char *name, const char *type, const char *size,
		 const char *wipe, size_t nr_devices, bool *held)
{
	const char *whole = text("%s/%s", pool->name, name);

	if (!check_name(name))
		return false;
	if (lookup(PROFILE, whole))
		return failure("there is a profile %s already; choose another name", whole);
	if (!get_number(pool, "hold_profiles")) {
		to_undo(pool->path, text("%s/hold_profiles", pool->path), "0");
		if (!put(pool, "hold_profiles", "1"))
			return false;
		*held = true;
	}
	to_undo(text("%s/profiles/%s", pool->path, name), text("%s/remove_profile", pool->path),
		name);
	return put(pool, "add_profile", text("%s %s size=%s wipe=%s missing_devices=%zu", name,
					     type, size, wipe, nr_devices));
}

/*
 * A controller's guest can forge a superblock, so one counts only if the ledger agrees. A device
 * that is in use has nothing to show here, and the module refuses it.
 */
const char *objection_to(const char *name, const char *profile, const char *size, const char *wipe)
{
	const struct profile_disk *disk = read_profile_device(name, last_part(profile),
							      strtoull(size, NULL, 10), wipe);
	const char *user = last_user(identity_of(name)), *data;
	int fd;

	if (disk->known && (!user || starts_with(user, kind_names[PROFILE])))
		return NULL;
	fd = open(text("/dev/%s", name), O_RDONLY | O_EXCL | O_CLOEXEC);
	if (fd < 0)
		return errno == EBUSY ? NULL : "cannot be read";
	data = disk->objection ? NULL : data_at_stake(name, fd);
	close(fd);
	return disk->objection ?: data ? text("holds %s", data) : NULL;
}

bool give_device(const struct object *profile, const char *name, const char *takeover)
{
	return record_user(identity_of(name), user_phrase(PROFILE, profile->name)) &&
	       put(profile, "add_device", text("/dev/%s %s", name, takeover));
}

/*
 * Returns what to tell the module of the data on the device at @path, whose name goes to *@name; or
 * NULL, having printed why, if the operator has to say. A device that seems empty has been named
 * for wiping, and wiping it is quicker than having the module read all of it.
 */
static const char *takeover_of(const struct request *request, const struct object *profile,
			       const char *path, const char **name)
{
	const char *size = get(profile, "size_bytes"), *wipe = get(profile, "wipe"), *why;

	*name = backing_name(path, &why);
	if (!*name)
		return warnx("%s", why), NULL;
	if (!no_qemu_has(*name, true))
		return NULL;
	if (request->owner)
		return text("owner=%s", request->owner);
	if (request->force)
		return "force";
	why = is_listed(profile, "foreign_devices", *name) ? "holds data of no known kind" :
	      objection_to(*name, profile->name, size, wipe);
	if (why)
		return warnx("%s %s; add --force to destroy that, or keep it for a guest with \"lpnsctl profile extend --owner\"",
			     path, why), NULL;
	return read_profile_device(*name, last_part(profile->name), strtoull(size, NULL, 10),
				   wipe)->known ? "" : "force";
}

static void remark_on_size(const struct object *profile, const char *path, const char *name)
{
	u64 wanted = get_number(profile, "size_bytes");

	if (lpns_profile_disk_bytes(wanted, size_of(name)) < wanted)
		warnx("the disk on %s is 4KiB short of the profile's size, since lpns stores its owner there; a device that is 4KiB larger gives the whole size",
		      path);
}

/* Gives @profile those of the request's devices that it lacks. None is wiped unless all will do. */
static bool give_devices(const struct request *request, const struct object *profile)
{
	char * const *paths = request->words + 1;
	const char **names = allocate((count_words(paths) + 1) * sizeof(*names));
	const char **takeovers = allocate((count_words(paths) + 1) * sizeof(*takeovers));

	for (size_t i = 0; paths[i]; i++) {
		const char *why, *name = backing_name(paths[i], &why);

		if (name && is_listed(profile, "devices", name) &&
		    !is_listed(profile, "foreign_devices", name))
			continue;
		takeovers[i] = takeover_of(request, profile, paths[i], &names[i]);
		if (!takeovers[i] ||
		    !put(profile, "add_device", text("/dev/%s %s check", names[i], takeovers[i])))
			return false;
		for (size_t j = 0; j < i; j++)
			if (same(names[j], name))
				return failure("%s and %s are one device; give it once", paths[j],
					       paths[i]);
	}
	for (size_t i = 0; paths[i]; i++) {
		if (names[i] && !give_device(profile, names[i], takeovers[i]))
			return false;
		if (names[i])
			remark_on_size(profile, paths[i], names[i]);
	}
	return true;
}

/* Takes the setting that @field names out of @settings, and returns its value, or @preset. */
static const char *take_setting(char **settings, const struct field *field, const char *preset)
{
	const char *raw = preset;
	char **kept = settings;

	for (; *settings; settings++) {
		if (starts_with(lower(*settings), text("%s=", field->name)))
			raw = parse_argument(field, strchr(*settings, '=') + 1);
		else
			*kept++ = *settings;
	}
	*kept = NULL;
	return raw;
}

static void say_what_was_made(const struct object *profile)
{
	const char *address = get(profile, "pci_address") ?: "";

	if (*address)
		fprintf(stderr, "The mdev type %s on %s has %s instances.\n", mdev_type_of(profile),
			address, get(profile, "available_instances"));
	fprintf(stderr, "A guest loses its disk through %s.\n",
		what_loses_the_disk(get(profile, "wipe")));
}

static const struct object *pool_of_new(const struct request *request)
{
	const char *whole = request->words[0], *name = last_part(whole);
	struct request for_pool = { .words = request->words + 1 };

	if (name != whole)
		for_pool.pool = first_parts(whole);
	else if (!*for_pool.words)
		return only_pool("write POOL/NAME");
	return pool_for(&for_pool);
}

bool create_profile(const struct request *request)
{
	const char *size = take_setting(request->settings, &size_field, NULL);
	const char *wipe = take_setting(request->settings, &wipe_field, wipe_field.preset);
	const struct object *pool, *profile;
	const char *name = last_part(request->words[0]);
	bool held = false;

	if (!same(request->type, "latency") && !same(request->type, "throughput"))
		errx(EXIT_USAGE, "give --type latency for guests to protect, or --type throughput");
	if (!size)
		errx(EXIT_USAGE, "give the size of each disk, such as size=100GiB");
	check_settings(request);
	for (char **path = request->words + 1; *path; path++)
		if (starts_with(*path, LPNS_VOLUME_PREFIX))
			errx(EXIT_USAGE, "a profile makes its own volumes; to have it do so, name no device");
	pool = pool_of_new(request);
	if (!pool)
		return false;
	if (!request->words[1] && !has_units(pool))
		return failure("pool %s has no UPI units to make disks from; assemble some, or name block devices",
			       pool->name);

	if (!add_profile(pool, name, request->type, size, wipe, count_words(request->words + 1),
			 &held))
		return false;
	profile = find_object(PROFILE, text("%s/%s", pool->name, name));
	if (!put_settings(profile, request->settings) || !give_devices(request, profile) ||
	    !put(profile, "missing_devices", "0") || (held && !put(pool, "hold_profiles", "0")))
		return false;
	report_new(request, profile);
	say_what_was_made(profile);
	return true;
}

bool extend_profile(const struct request *request)
{
	const struct object *profile = find_object(PROFILE, request->words[0]);
	struct config record = {};
	struct section *section;

	if (request->owner && (request->force || request->words[2]))
		errx(EXIT_USAGE, "--owner is for one device, and does not go with --force");
	section = read_record(&record) ? find_section(&record, PROFILE, profile->name) : NULL;
	if (!give_devices(request, profile))
		return false;
	return !section || section->units.progress == DONE ||
	       put(profile, "missing_devices", text("%zu", devices_missing_from(profile, section)));
}

bool wipe_owners_disks(const struct request *request)
{
	return put(find_object(PROFILE, request->words[0]), "wipe_owner",
		   whole_uuid(request->words[1]));
}
