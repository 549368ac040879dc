// SPDX-License-Identifier: GPL-2.0
/* "lpnsctl namespace find", by which udev learns to leave guests' disks alone. */
#include <err.h>

#include "command.h"
#include "device.h"
#include "guest_disks.h"
#include "image.h"
#include "missing.h"

static struct guest_disk **add(struct guest_disk **end, const char *path, const char *owner,
			       bool claimed)
{
	if (!path || *path != '/')
		return end;
	*end = allocate(sizeof(**end));
	**end = (struct guest_disk){ path, owner, claimed };
	return &(*end)->next;
}

static struct guest_disk **add_live(struct guest_disk **end)
{
	for_each_object(ns, NAMESPACE)
		if (!starts_with(get(ns, "backing") ?: LPNS_VOLUME_PREFIX, LPNS_VOLUME_PREFIX))
			end = add(end, text("/dev/%s", get(ns, "backing")),
				  text("controller %s", split(ns->name, "/")[0]), true);
	for_each_object(pool, POOL)
		for (char **unit = split(get(pool, "upi/units") ?: "", " "); *unit; unit++)
			end = add(end, text("/dev/%s", *unit), text("pool %s", pool->name), true);
	for_each_object(profile, PROFILE)
		for (char **name = split(get(profile, "devices") ?: "", " "); *name; name++)
			end = add(end, text("/dev/%s", *name), text("profile %s", profile->name),
				  true);
	return end;
}

static struct guest_disk **add_configured(struct guest_disk **end, const struct config *config)
{
	for (const struct section *section = config->sections; section; section = section->next) {
		const char *owner = text("%s %s", kind_names[section->kind], section->name);

		for (char **unit = split(section->units.text ?: "", " "); *unit; unit++)
			end = add(end, *unit, owner, false);
		for (u32 i = 0; i < MAX_NSID; i++)
			end = add(end, section->namespaces[i].text, owner, false);
	}
	return end;
}

/* mdevctl keeps a controller's attributes as an array of objects with one key each. */
static struct guest_disk **add_defined(struct guest_disk **end, const char *path)
{
	json_object *definition = json_object_from_file(path);
	json_object *attributes = json_object_object_get(definition, "attrs");

	for (size_t i = 0; json_object_is_type(attributes, json_type_array) &&
	     i < json_object_array_length(attributes); i++) {
		json_object *attribute = json_object_array_get_idx(attributes, i);
		json_object *value = json_object_object_get(attribute, "add_namespace");

		end = add(end, split(json_object_get_string(value) ?: "", " ")[0],
			  text("controller %s", last_part(path)), false);
	}
	json_object_put(definition);
	return end;
}

struct guest_disk *guest_disks(void)
{
	struct guest_disk *first = NULL, **end = add_live(&first);
	struct config saved = {}, applied = {};

	/* A file with a mistake in it still names the disks on the lines before that. */
	if (exists(DEFAULT_CONFIG))
		read_config(DEFAULT_CONFIG, &saved);
	read_record(&applied);
	end = add_configured(add_configured(end, &saved), &applied);
	for (char **pool = list_folder(MDEVCTL); *pool; pool++)
		for (char **uuid = list_folder(text(MDEVCTL "/%s", *pool)); *uuid; uuid++)
			end = add_defined(end, text(MDEVCTL "/%s/%s", *pool, *uuid));
	return first;
}

/* While udev runs its rules for a new device, the links to it exist only in the environment. */
static bool will_be_link(const char *path)
{
	return strstr(text(" %s ", getenv("DEVLINKS") ?: ""), text(" %s ", path));
}

const struct guest_disk *find_guest_disk(const struct guest_disk *disks, const char *name)
{
	const char *why;

	while (disks && !same(device_name(disks->path, &why), name) &&
	       !has_image(name, disks->path) && !will_be_link(disks->path))
		disks = disks->next;
	return disks;
}

bool find_namespace(const struct request *request)
{
	const char *why, *name = device_name(request->words[0], &why);
	const struct guest_disk *disk = name ? find_guest_disk(guest_disks(), name) : NULL;

	if (!name)
		return failure("%s", why);
	if (disk)
		puts(disk->owner);
	return disk;
}
