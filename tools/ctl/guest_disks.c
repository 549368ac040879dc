// SPDX-License-Identifier: GPL-2.0
/* "lpnsctl namespace find", by which udev learns to leave guests' disks alone. */
#include <err.h>

#include "command.h"
#include "device.h"
#include "guest_disks.h"
#include "identity.h"
#include "ledger.h"
#include "missing.h"

static struct guest_disk **add(struct guest_disk **end, struct guest_disk disk)
{
	if (!disk.device.text || *disk.device.text != '/')
		return end;
	*end = allocate(sizeof(**end));
	**end = disk;
	return &(*end)->next;
}

static struct guest_disk **add_claimed(struct guest_disk **end, const struct object *object,
				       const char *file, const char *owner)
{
	if (is_gone(object->kind == PROFILE ? lookup(POOL, object->pool) : object))
		return end;
	for (char **name = split(get(object, file) ?: "", " "); *name; name++) {
		struct guest_disk disk = { { text("/dev/%s", *name) }, owner, true };

		if (!starts_with(*name, LPNS_VOLUME_PREFIX))
			end = add(end, disk);
	}
	return end;
}

static struct guest_disk **add_live(struct guest_disk **end)
{
	for_each_object(ns, NAMESPACE)
		end = add_claimed(end, ns, "backing",
				  user_phrase(CONTROLLER, split(ns->name, "/")[0]));
	for_each_object(pool, POOL)
		end = add_claimed(end, pool, "upi/units", user_phrase(POOL, pool->name));
	for_each_object(profile, PROFILE)
		end = add_claimed(end, profile, "devices", user_phrase(PROFILE, profile->name));
	return end;
}

static struct guest_disk **add_configured(struct guest_disk **end, const struct config *config)
{
	for (const struct section *section = config->sections; section; section = section->next) {
		const char *owner = user_phrase(section->kind, section->name);

		for (size_t i = 0; i < section->units.nr; i++)
			end = add(end, (struct guest_disk){ section->units.each[i], owner });
		for (u32 i = 0; i < MAX_NSID; i++) {
			struct guest_disk disk = { section->namespaces[i], owner,
						   .shared = section->ns_options[i].shared };

			end = add(end, disk);
		}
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
		const char *line = json_object_get_string(value) ?: "";
		struct guest_disk disk = { { split(line, " ")[0] },
					   user_phrase(CONTROLLER, last_part(path)),
					   .shared = strstr(line, " shared") };

		end = add(end, disk);
	}
	json_object_put(definition);
	return end;
}

struct guest_disk *guest_disks(void)
{
	struct config saved = {}, applied = {};
	static struct guest_disk *first;
	struct guest_disk **end;
	static bool listed;

	if (listed)
		return first;
	listed = true;
	end = add_live(&first);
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

/* A name may be another device's by now, so a line's identity comes first if both have one. */
const struct guest_disk *find_guest_disk(const struct guest_disk *disks, const char *name)
{
	const char *id = disks ? identity_of(name) : NULL;

	for (; disks; disks = disks->next)
		if (id && disks->device.id ? same(id, disks->device.id) :
		    stands_for(&(struct value){ disks->device.text }, name) ||
		    will_be_link(disks->device.text))
			break;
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
