// SPDX-License-Identifier: GPL-2.0
/* "lpnsctl save" describes what is set up in sysfs as a configuration file. */
#include <err.h>
#include <lpns/name.h>
#include <sys/stat.h>
#include <unistd.h>

#include "command.h"
#include "config.h"
#include "device.h"
#include "draft.h"
#include "missing.h"
#include "profile.h"

#define INITRAMFS_HOOKS	"/usr/share/initramfs-tools/hooks/"

/* Returns a name for a device or volume that survives a reboot, and warns if there is none. */
static const char *lasting_path(const char *name)
{
	const char *path = starts_with(name, LPNS_VOLUME_PREFIX) ? name : stable_path(name);

	if (path != name && same(path, text("/dev/%s", name)))
		warnx("%s has no link under /dev/disk, and may be another device after a reboot",
		      path);
	return path;
}

/* Reads a file that every such object has. If it is gone, the object was just removed. */
static const char *need(const struct object *object, const char *file)
{
	const char *value = get(object, file);

	if (!value)
		errx(EXIT_FAILURE, "%s %s changed while it was being saved; try again",
		     kind_names[object->kind], object->name);
	return value;
}

/* Returns lasting paths for the devices that @object's @file lists. */
static const char *lasting_paths(const struct object *object, const char *file)
{
	char **names = split(need(object, file), " ");

	for (char **name = names; *name; name++)
		*name = text("%s", lasting_path(*name));
	return join(names, " ");
}

static void describe_pool(struct section *section, const struct object *pool)
{
	section->units.text = lasting_paths(pool, "upi/units");
	section->device.text = lasting_path(need(pool, "ssd"));
}

static void describe_profile(struct section *section, const struct object *profile)
{
	section->units.text = lasting_paths(profile, "devices");
	for (char **name = split(need(profile, "devices"), " "); *name; name++)
		if (same(stable_path(*name), text("/dev/%s", *name)))
			warnx("the next boot WIPES whatever is called /dev/%s then; make sure that the name lasts",
			      *name);
	section->size.text = need(profile, "size_bytes");
	section->wipe.text = need(profile, "wipe");
	section->type.text = need(profile, "type");
}

/* A block size is saved only where it differs from that of the device or volume. */
static struct ns_options options_of(const struct object *controller, u32 nsid, const char *backing)
{
	const struct object ns = { .path = text("%s/namespaces/%u", controller->path, nsid) };
	u32 block_bytes = get_number(&ns, "block_bytes");

	return (struct ns_options){
		.read_only = get_number(&ns, "read_only"),
		.shared = get_number(&ns, "shared"),
		.block_bytes = block_bytes == own_block_bytes(controller->pool, backing) ?
			       0 : block_bytes,
	};
}

static void describe_controller(struct section *section, const struct object *controller)
{
	section->type.text = controller_type(controller);
	for (unsigned int i = 0; i < MAX_NSID; i++) {
		const char *backing = get(controller, text("namespaces/%u/backing", i + 1));

		if (!backing)
			continue;
		section->namespaces[i].text = lasting_path(backing);
		section->ns_options[i] = options_of(controller, i + 1, backing);
	}
}

static void describe(struct config *config, const struct object *object)
{
	struct section *section = add_section(config, object->kind, object->name);
	bool shares = object->kind == CONTROLLER && !same(need(object, "qos_set"), object->name);

	section->pool.text = object->pool;
	if (object->kind == POOL) {
		describe_pool(section, object);
	} else if (object->kind == CONTROLLER) {
		describe_controller(section, object);
	} else if (object->kind == PROFILE) {
		describe_profile(section, object);
	} else if (object->kind == VOLUME) {
		section->size.text = need(object, "size_bytes");
		section->block_bytes.text = need(object, "block_bytes");
	}
	for_each_field(field, object->kind)
		if (field->preset && !(shares && starts_with(field->name, QOS_SET_LINK)))
			setting_of(section, field)->text = get_field(object, field);
}

/*
 * A controller that mdevctl defines is not saved, or both tools would create it at boot. Nor is one
 * of a profile, which belongs to whatever has created it.
 */
static bool is_someone_elses(const char *pool, const char *uuid)
{
	return exists(text(MDEVCTL "/%s/%s", pool, uuid)) ||
	       exists(text(CONTROLLERS "/%s/profile", uuid));
}

/* The operator may have rescued a profile's volume, by giving it to a controller that is saved. */
static bool is_a_profiles(const struct object *volume)
{
	const char *name = last_part(volume->name);
	const struct object *ns;

	if (!lpns_volume_is_a(LPNS_WIPED_VOLUME_PREFIX, name) &&
	    !lpns_volume_is_a(LPNS_KEPT_VOLUME_PREFIX, name))
		return false;
	ns = namespace_on(volume->pool, text(LPNS_VOLUME_PREFIX "%s", name));
	return !ns || is_someone_elses(volume->pool, split(ns->name, "/")[0]);
}

/*
 * Tells whether @object gets a section of its own. Namespaces and private QoS sets are saved in
 * their controller's section. A shared QoS set is saved only if one of its controllers is, and the
 * collector's QoS set always is. The volumes of profiles come and go with their controllers.
 */
static bool has_section(const struct object *object)
{
	const char *name = last_part(object->name);

	if (object->kind == CONTROLLER)
		return !is_someone_elses(object->pool, name);
	if (object->kind == VOLUME)
		return !is_a_profiles(object);
	if (object->kind != QOS_SET)
		return object->kind != NAMESPACE;
	for (char **uuid = controllers_of(object); *uuid; uuid++)
		if (lpns_name_is_valid(name) && !is_someone_elses(object->pool, *uuid))
			return true;
	return same(name, LPNS_RELOCATION_SET);
}

/* Returns the devices of the profile @section, and those of @kept that the profile lacks. */
static const char *with_absent(const struct section *section, const struct section *kept)
{
	const struct object *live = lookup(PROFILE, section->name);
	const char *paths = section->units.text;

	for (char **path = split(kept->units.text, " "); live && *path; path++)
		if (!profile_has(live, *path))
			paths = text("%s %s", paths, *path);
	return paths;
}

/* Adds what "apply --keep-going" could not set up, or else one bad boot would lose it for good. */
static void keep_missing(struct config *config)
{
	struct config record = {};

	if (!read_record(&record) || !*missing_parts(&record))
		return;
	warnx("keeping these, which are not set up now: %s; to drop one, take it out of the file and run \"lpnsctl apply --keep-going\"",
	      join(missing_parts(&record), ", "));
	for (const struct section *kept = record.sections; kept; kept = kept->next) {
		struct section *section = find_section(config, kept->kind, kept->name);

		if (!section && kept->progress == TO_DO) {
			section = add_section(config, kept->kind, kept->name);
			*section = *kept;
			section->next = NULL;
		}
		if (section && kept->units.text && kept->units.progress == TO_DO)
			section->units.text = kept->kind == POOL ? kept->units.text :
					      with_absent(section, kept);
		for (u32 i = 0; section && i < MAX_NSID; i++) {
			if (!kept->namespaces[i].text || kept->namespaces[i].progress != TO_DO)
				continue;
			section->namespaces[i] = kept->namespaces[i];
			section->ns_options[i] = kept->ns_options[i];
		}
	}
}

/*
 * Writes @config to @path so that a crash leaves either the old file or the whole new one. The old
 * file is kept as <path>.old.
 */
static bool replace(const char *path, const struct config *config)
{
	const char *old = text("%s.old", path);
	struct draft draft;
	bool written;
	FILE *file;

	if (!draft_open(&draft, path))
		return false;
	file = fdopen(dup(draft.fd), "w");
	if (!file)
		return draft_fails(&draft);
	config_print(config, file);
	written = !ferror(file) && !fclose(file) && !fchmod(draft.fd, 0644);
	if (written && exists(path)) {
		unlink(old);
		written = !link(path, old);
	}
	return written ? draft_finish(&draft) : draft_fails(&draft);
}

bool save(const struct request *request)
{
	const char *path = request->words[0] ?: DEFAULT_CONFIG;
	struct config config = {};
	struct stat status;

	if (!exists(POOLS))
		return failure("lpns.ko is not loaded, so nothing is set up; create a controller first");
	for_each_object(pool, POOL)
		if (same(get(pool, "upi/state"), "degraded"))
			return failure("pool %s lacks a unit, which the file would forget; bring it back or replace it first",
				       pool->name);
	for (enum kind kind = 0; kind < NR_KINDS; kind++)
		for_each_object(object, kind)
			if (has_section(object))
				describe(&config, object);
	keep_missing(&config);
	if (same(path, "-")) {
		config_print(&config, stdout);
		return true;
	}
	if (!stat(path, &status) && !S_ISREG(status.st_mode))
		return failure("%s is not a file; give - for standard output", path);
	if (same(path, DEFAULT_CONFIG) && (exists(INITRAMFS_HOOKS "mdadm") ||
					   exists(INITRAMFS_HOOKS "lvm2")))
		warnx("if guests have new disks, run \"update-initramfs -u\", so that the next boot leaves their arrays and volume groups alone");
	return replace(resolve(path) ?: path, &config);
}
