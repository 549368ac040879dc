// SPDX-License-Identifier: GPL-2.0
/* "lpnsctl profile create" and "profile extend", and what "lpnsctl apply" shares with them. */
#include <err.h>
#include <fcntl.h>
#include <unistd.h>

#include "command.h"
#include "contents.h"
#include "device.h"
#include "guest_disks.h"
#include "image.h"
#include "profile.h"

const char *what_loses_the_disk(const char *wipe)
{
	if (same(wipe, "remove"))
		return text("removing the mediated device (\"mdevctl stop\", \"virsh nodedev-destroy\"), and on block devices a reboot of the host; until then each guest that is given the device reads what the last one wrote");
	return text("whatever ends the guest's QEMU: a shutdown, a crash, \"virsh save\", any reboot, stop or suspend through Nova, or a reboot of the host; a reboot inside the guest keeps it");
}

bool add_profile(const struct object *pool, const char *name, const char *type, const char *size,
		 const char *wipe, char * const *paths)
{
	const char *devices = no_qemu_has(paths, true) ? kernel_paths(paths) : NULL;

	return check_name(name) && devices &&
	       put(pool, "add_profile", text("%s %s size=%s wipe=%s%s", name, type, size, wipe,
					     devices));
}

bool profile_has(const struct object *profile, const char *path)
{
	const char *why, *name = device_name(path, &why);

	for (char **own = split(get(profile, "devices") ?: "", " "); *own; own++)
		if (same(*own, name) || has_image(*own, path))
			return true;
	return false;
}

bool give_device(const struct object *profile, const char *path)
{
	char **paths = (char *[]){ text("%s", path), NULL };
	const char *device;

	if (profile_has(profile, path))
		return true;
	device = no_qemu_has(paths, true) ? kernel_paths(paths) : NULL;
	return device && put(profile, "add_device", device);
}

/* A device that is in use has nothing to show here, and the module refuses it. */
const char *known_data_on(const char *path)
{
	const char *why, *name = backing_name(path, &why), *found;
	int fd = name ? open(text("/dev/%s", name), O_RDONLY | O_EXCL | O_CLOEXEC) : -1;

	if (fd < 0)
		return name && errno != EBUSY ? "something that cannot be read" : NULL;
	found = is_qcow(fd) ? "a qcow image" : signature_on(fd);
	close(fd);
	return found;
}

/* The module zeroes a device as soon as it has it, so a mistyped path must be caught here. */
static bool may_be_wiped(char * const *paths, bool force)
{
	for (; *paths && !force; paths++) {
		const char *why, *name = backing_name(*paths, &why);
		const struct guest_disk *disk = name ? find_guest_disk(guest_disks(), name) : NULL;
		const char *found = disk && !disk->claimed ? text("a disk of %s", disk->owner) :
							     known_data_on(*paths);

		if (found)
			return failure("%s holds %s, and a profile wipes its devices; add --force to destroy that",
				       *paths, found);
	}
	return true;
}

void warn_of_removal(const struct object *profile)
{
	if (get_number(profile, "instances"))
		return;
	if (get_number(profile, "unwiped_bytes"))
		warnx("%s of the devices of profile %s are not wiped yet, and may hold a tenant's data; use --wipe when you give them to a controller",
		      rounded(BYTES, get_number(profile, "unwiped_bytes")), profile->name);
	if (exists(DEFAULT_CONFIG) && *(get(profile, "devices") ?: ""))
		warnx("if " DEFAULT_CONFIG " lists profile %s, the next boot wipes its devices again; run \"lpnsctl save\" before you use them for anything else",
		      profile->name);
}

/* Takes the setting that @field names out of @settings, and returns its value, or @preset. */
static const char *take_setting(char **settings, const struct field *field, const char *preset)
{
	const char *raw = preset, *why;
	char **kept = settings;

	for (; *settings; settings++) {
		if (!starts_with(lower(*settings), text("%s=", field->name))) {
			*kept++ = *settings;
			continue;
		}
		raw = parse_value(field, strchr(*settings, '=') + 1, &why);
		if (!raw)
			errx(EXIT_USAGE, "%s", why);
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
	fprintf(stderr, "A guest LOSES ITS DISK through %s.\n",
		what_loses_the_disk(get(profile, "wipe")));
}

/*
 * The settings are written to a profile without devices first. That shows whether the module takes
 * them, before anything is wiped.
 */
static bool make_with_settings(const struct request *request, const struct object *pool,
			       const char *size, const char *wipe)
{
	const char *name = last_part(request->words[0]), *whole = text("%s/%s", pool->name, name);
	char * const *paths = request->words + 1;
	bool sound;

	if (!add_profile(pool, name, request->type, size, wipe, split("", " ")))
		return false;
	sound = put_settings(find_object(PROFILE, whole), request->settings);
	if (sound && !*paths)
		return true;
	return put(pool, "remove_profile", name) && sound &&
	       add_profile(pool, name, request->type, size, wipe, paths) &&
	       put_settings(find_object(PROFILE, whole), request->settings);
}

static const struct object *pool_of_new(const struct request *request, bool *made)
{
	const char *whole = request->words[0], *name = last_part(whole);
	struct request for_pool = { .words = request->words + 1 };

	if (name != whole)
		for_pool.pool = text("%.*s", (int)(name - whole - 1), whole);
	else if (!*for_pool.words)
		return only_pool("write POOL/NAME");
	return pool_for(&for_pool, made);
}

bool create_profile(const struct request *request)
{
	const char *size = take_setting(request->settings, &size_field, NULL);
	const char *wipe = take_setting(request->settings, &wipe_field, "close");
	const struct object *pool, *profile;
	bool made_pool = false, done, held;

	if (!same(request->type, "latency") && !same(request->type, "throughput"))
		errx(EXIT_USAGE, "give --type latency for guests to protect, or --type throughput");
	if (!size)
		errx(EXIT_USAGE, "give the size of each disk, such as size=100GiB");
	check_settings(request);
	for (char **path = request->words + 1; *path; path++)
		if (starts_with(*path, LPNS_VOLUME_PREFIX))
			errx(EXIT_USAGE, "a profile makes its own volumes; to have it do so, name no device");
	if (!may_be_wiped(request->words + 1, request->force))
		return false;
	pool = pool_of_new(request, &made_pool);
	if (!pool)
		return false;
	if (!request->words[1] && !has_units(pool))
		return failure("pool %s has no UPI units to make disks from; assemble some, or name block devices",
			       pool->name);

	held = get_number(pool, "hold_profiles");
	done = put(pool, "hold_profiles", "1") && make_with_settings(request, pool, size, wipe);
	if (!held && get_number(pool, "hold_profiles"))
		done &= put(pool, "hold_profiles", "0");
	if (!done && made_pool)
		write_line(POOLS "/remove_pool", pool->name);
	if (!done)
		return false;
	profile = find_object(PROFILE, text("%s/%s", pool->name, last_part(request->words[0])));
	report_new(request, profile);
	say_what_was_made(profile);
	return true;
}

bool extend_profile(const struct request *request)
{
	const struct object *profile = find_object(PROFILE, request->words[0]);
	bool all = may_be_wiped(request->words + 1, request->force);

	for (char **path = request->words + 1; *path && all; path++)
		all = give_device(profile, *path);
	return all;
}
