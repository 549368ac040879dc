// SPDX-License-Identifier: GPL-2.0
/* Finds the disks of a profile, and reads what it has stored on them. */
#include <fcntl.h>
#include <lpns/profile_format.h>
#include <unistd.h>

#include "owners.h"

static enum lpns_wipe wipe_named(const char *name)
{
	static const char * const names[] = LPNS_WIPE_NAMES;
	enum lpns_wipe wipe = 0;

	while (wipe < LPNS_NR_WIPES && !same(names[wipe], name))
		wipe++;
	return wipe;
}

/* The module writes past the host's cache, so this reads past it too. */
struct profile_disk *read_profile_device(const char *name, const char *profile, u64 bytes,
					 const char *wipe)
{
	static _Alignas(4096) u8 block[LPNS_PROFILE_BLOCK_BYTES], head[LPNS_HEAD_BYTES];
	const struct lpns_profile_super *super = (const void *)block;
	int fd = open(text("/dev/%s", name), O_RDONLY | O_DIRECT | O_CLOEXEC);
	struct profile_disk *disk = allocate(sizeof(*disk));
	bool found = false;

	disk->backing = name;
	for (u64 place = bytes; !found && place && place + sizeof(block) >= bytes;
	     place -= sizeof(block))
		found = pread(fd, block, sizeof(block), place) == sizeof(block) &&
			lpns_profile_super_is_sound(super, place) &&
			pread(fd, head, lpns_head_bytes(place), 0) == lpns_head_bytes(place);
	close(fd);
	if (!found)
		return disk;
	disk->objection = lpns_profile_super_objects(super, head, profile, wipe_named(wipe));
	disk->known = !disk->objection;
	if (disk->known && le32_to_cpu(super->state) != LPNS_DISK_FREE && !same(wipe, "close"))
		disk->owner = uuid_text(same(wipe, "owner") ? super->owner : super->controller);
	return disk;
}

bool is_profiles_volume(const char *name)
{
	return lpns_volume_is_a(LPNS_WIPED_VOLUME_PREFIX, name) ||
	       lpns_volume_is_a(LPNS_KEPT_VOLUME_PREFIX, name) ||
	       lpns_ownership_parse(name, &(struct lpns_ownership){});
}

struct profile_disk *disks_of(const struct object *profile)
{
	struct profile_disk *first = NULL, **end = &first;
	struct lpns_ownership ours, theirs;

	for (char **name = split(get(profile, "devices") ?: "", " "); *name; name++) {
		*end = read_profile_device(*name, last_part(profile->name),
					   get_number(profile, "size_bytes"), get(profile, "wipe"));
		end = &(*end)->next;
	}
	lpns_ownership_set_profile(&ours, last_part(profile->name));
	for (char **name = list_folder(text(POOLS "/%s/upi/volumes", profile->pool)); *name;
	     name++) {
		if (!lpns_ownership_parse(*name, &theirs) ||
		    memcmp(ours.profile, theirs.profile, sizeof(ours.profile)))
			continue;
		*end = allocate(sizeof(**end));
		**end = (struct profile_disk){ text(LPNS_VOLUME_PREFIX "%s", *name), true,
					       .owner = uuid_text(theirs.owner) };
		end = &(*end)->next;
	}
	return first;
}

bool is_listed(const struct object *object, const char *file, const char *name)
{
	return strstr(text(" %s ", get(object, file) ?: ""), text(" %s ", name));
}

bool profile_has(const struct object *profile, const struct value *device)
{
	const char *why, *name = device_name(device->text, &why);

	if (name && stands_for(device, name))
		return is_listed(profile, "devices", name);
	for (char **own = split(get(profile, "devices") ?: "", " "); *own; own++)
		if (stands_for(device, *own))
			return true;
	return false;
}

size_t devices_missing_from(const struct object *profile, const struct section *section)
{
	size_t nr = 0;

	for (size_t i = 0; i < section->units.nr; i++)
		nr += !profile_has(profile, &section->units.each[i]);
	return nr;
}

const char *what_loses_the_disk(const char *wipe)
{
	if (same(wipe, "owner"))
		return text("\"lpnsctl profile wipe\", or once its controller has gone to another guest and a new guest finds no empty disk");
	if (same(wipe, "remove"))
		return text("removing the mediated device (\"mdevctl stop\", \"virsh nodedev-destroy\"); until then each guest that is given the device reads what the last one wrote");
	return text("whatever ends the guest's QEMU: a shutdown, a crash, \"virsh save\", any reboot, stop or suspend through Nova, or a reboot of the host; a reboot inside the guest keeps it");
}
