// SPDX-License-Identifier: GPL-2.0
#include <fcntl.h>

#include "device.h"
#include "preflight.h"
#include "sysfs.h"

/* A device or volume that some line has already asked for. */
struct claim {
	const char *name;
	unsigned int line;
	struct claim *next;
};

struct flight {
	struct config *config;
	struct claim *claims;
};

#define fails(flight, ...)	config_fails((flight)->config, __VA_ARGS__)

bool devices_are_present(const struct config *config)
{
	for (const struct section *section = config->sections; section; section = section->next) {
		const char *paths = text("%s %s", section->device.text ?: "",
					 section->units.text ?: "");

		for (unsigned int i = 0; i < MAX_NSID; i++)
			paths = text("%s %s", paths, section->namespaces[i].text ?: "");
		for (char **path = split(paths, " "); *path; path++)
			if (**path == '/' && !exists(*path))
				return false;
	}
	return true;
}

static bool claim(struct flight *flight, const char *name, unsigned int line)
{
	struct claim *new = allocate(sizeof(*new));

	for (const struct claim *old = flight->claims; old; old = old->next)
		if (same(old->name, name))
			return fails(flight, line, "%s is used on line %u already", name,
				     old->line);
	*new = (struct claim){ name, line, flight->claims };
	flight->claims = new;
	return true;
}

/* The kernel's name for @path, which must be on the SSD of @pool and be nobody else's. */
static const char *claim_device(struct flight *flight, const struct section *pool, const char *path,
				unsigned int line)
{
	const char *why, *name = device_name(path, &why);
	const char *disk = device_name(pool->device.text, &why);

	if (!name || !disk)
		return fails(flight, line, "%s", why), NULL;
	if (!same_ssd(name, disk))
		return fails(flight, line, "%s is not on the SSD of pool %s", path,
			     pool->name), NULL;
	return claim(flight, name, line) ? name : NULL;
}

static bool check_cpus(struct flight *flight, struct section *pool)
{
	const struct value *cpus = setting_of(pool, find_field(POOL, "poll_cpus"));
	bool online = false;

	if (!cpus->text || same(cpus->text, "all"))
		return true;
	for (char **range = split(cpus->text, ","); *range; range++) {
		char *end;
		long cpu = strtol(*range, &end, 10), last = *end ? strtol(end + 1, NULL, 10) : cpu;

		for (; cpu <= last; cpu++) {
			const char *folder = text("/sys/devices/system/cpu/cpu%ld", cpu);

			if (!exists(folder))
				return fails(flight, cpus->line, "there is no CPU %ld", cpu);
			online |= !same(read_line(text("%s/online", folder)), "0");
		}
	}
	return online || fails(flight, cpus->line, "none of these CPUs is online");
}

/* @had is the volume's size now, or 0; both are in bytes. Volumes never shrink. */
static bool check_volume(struct flight *flight, const struct section *volume, u64 had,
			 u32 block_bytes, u64 *room, u64 segment_bytes)
{
	u64 wanted = strtoull(volume->size.text, NULL, 10), more;

	if (had && volume->block_bytes.text && !same(volume->block_bytes.text,
						     text("%u", block_bytes)))
		return fails(flight, volume->block_bytes.line, "volume %s has %u-byte blocks",
			     volume->name, block_bytes);
	if (wanted <= had)
		return true;
	/* As the module charges. */
	more = (DIV_ROUND_UP(wanted, segment_bytes) - DIV_ROUND_UP(had, segment_bytes) +
		(had ? 0 : LPNS_OPEN_SEGMENTS)) * segment_bytes;
	if (more > *room)
		return fails(flight, volume->size.line, "volume %s does not fit on its units",
			     volume->name);
	*room -= more;
	return true;
}

static bool check_volumes(struct flight *flight, const struct section *pool, struct units *units,
			  const struct object *live)
{
	const struct lpns_space *space = &units->space;
	u64 segment_bytes = (u64)lpns_segment_blocks(space) * LPNS_BLOCK_BYTES;
	u64 room = live ? get_number(live, "upi/free_bytes") :
			  (u64)lpns_space_room_for(space, NULL) * LPNS_BLOCK_BYTES;

	/* The free space is what is left once a new volume has its open segments. */
	room += room ? LPNS_OPEN_SEGMENTS * segment_bytes : 0;
	for_each_section(section, flight->config, VOLUME) {
		const struct lpns_volume *stored = live ? NULL :
						   lpns_space_find(space, last_part(section->name));
		const struct object *volume = lookup(VOLUME, section->name);
		u64 had = stored ? (u64)stored->blocks * LPNS_BLOCK_BYTES :
			  volume ? get_number(volume, "size_bytes") : 0;
		u32 block_bytes = stored ? 1 << stored->block_shift :
				  volume ? get_number(volume, "block_bytes") : 0;

		if (same(section->pool.text, pool->name) &&
		    !check_volume(flight, section, had, block_bytes, &room, segment_bytes))
			return false;
	}
	return true;
}

/* Assembled units have only their superblocks read. */
static bool check_units(struct flight *flight, const struct section *pool,
			const struct object *live)
{
	char **paths = split(pool->units.text, " ");
	struct units *units = allocate(sizeof(*units));
	const char *why, *in_use;
	bool sound;

	live = live && !same(get(live, "upi/state"), "unassembled") ? live : NULL;
	in_use = text(" %s ", live ? get(live, "upi/units") : "");
	for (char **path = paths; *path; path++) {
		const char *name = claim_device(flight, pool, *path, pool->units.line);

		if (!name)
			return false;
		if (live && !strstr(in_use, text(" %s ", name)))
			return fails(flight, pool->units.line, "pool %s has other units:%s",
				     pool->name,
				     in_use);
	}
	why = units_open(units, paths, live ? O_RDONLY : O_RDONLY | O_EXCL);
	if (!why && live && lpns_identify_units(&units->loader, &units->space.geo))
		why = units->loader.why;
	why = why ?: live ? NULL : units_load(units);
	sound = why ? fails(flight, pool->units.line, "%s", why) :
		      check_volumes(flight, pool, units, live);
	units_close(units);
	return sound;
}

static bool check_pool(struct flight *flight, struct section *pool)
{
	const char *why, *name = device_name(pool->device.text, &why);
	const struct object *live = lookup(POOL, pool->name), *other;
	unsigned int line = pool->device.line;

	if (!name)
		return fails(flight, line, "%s", why);
	if (!same(name, whole_disk(name)))
		return fails(flight, line, "%s is a partition; name the whole disk",
			     pool->device.text);
	other = pool_of_device(name);
	if (other && !same(other->name, pool->name))
		return fails(flight, line, "this SSD has pool %s already", other->name);
	if (live && !other)
		return fails(flight, line, "pool %s is on %s; remove it first", pool->name,
			     get(live, "ssd"));
	for (const struct section *earlier = next_section(flight->config->sections, POOL);
	     earlier != pool; earlier = next_section(earlier->next, POOL))
		if (same_ssd(name, device_name(earlier->device.text, &why) ?: ""))
			return fails(flight, line, "this is the SSD of pool %s too", earlier->name);
	return check_cpus(flight, pool) && (!pool->units.text || check_units(flight, pool, live));
}

static bool check_namespace(struct flight *flight, const struct section *controller, u32 nsid)
{
	const struct value *value = &controller->namespaces[nsid - 1];
	const char *pool = controller->pool.text, *backing = value->text;
	const struct object *live = lookup(NAMESPACE,
					   text("%s/%u", controller->name, nsid)), *owner;
	bool is_device = *backing == '/', read_only = controller->read_only[nsid - 1];

	if (is_device)
		backing = claim_device(flight, find_section(flight->config, POOL, pool), backing,
				       value->line);
	if (is_device ? !backing : !claim(flight, text("%s of %s", backing, pool), value->line))
		return false;
	if (live)
		return (same(get(live, "backing"),
			     backing) && get_number(live, "read_only") == read_only) ||
		       fails(flight, value->line, "namespace %s is %s%s; remove it first",
			     live->name,
			     get(live, "backing"), get_number(live, "read_only") ? " ro" : "");
	owner = namespace_on(pool, backing);
	if (owner)
		return fails(flight, value->line, "%s is namespace %s", value->text, owner->name);
	if (is_device && is_in_use(value->text))
		return fails(flight, value->line, "%s is in use; is it mounted?", value->text);
	if (is_device && !read_only && same(read_line(text("/sys/class/block/%s/ro", backing)),
					    "1"))
		return fails(flight, value->line, "%s is read-only; add ro", value->text);
	return true;
}

static bool check_controller(struct flight *flight, struct section *controller)
{
	const struct object *live = lookup(CONTROLLER, controller->name);
	const struct field *queues = find_field(CONTROLLER, "queues");

	if (!live && exists(text(CONTROLLERS "/%s", controller->name)))
		return fails(flight, controller->line, "another mediated device has this UUID");
	if (live && !(same(live->pool, controller->pool.text) &&
		      same(controller_type(live), controller->type.text)))
		return fails(flight, controller->line,
			     "this is a %s controller of pool %s now; remove it first",
			     controller_type(live), live->pool);
	if (live && get_number(live, "stats/pinned_pages") &&
	    !same(get(live, "queues"), setting_of(controller, queues)->text ?: queues->preset))
		return fails(flight, setting_of(controller, queues)->line ?: controller->line,
			     "queues cannot change while a guest has the controller");
	for (u32 nsid = 1; nsid <= MAX_NSID; nsid++)
		if (controller->namespaces[nsid - 1].text &&
		    !check_namespace(flight, controller, nsid))
			return false;
	return true;
}

bool preflight(struct config *config)
{
	struct flight flight = { .config = config };

	for_each_section(pool, config, POOL)
		if (!check_pool(&flight, pool))
			return false;
	for_each_section(controller, config, CONTROLLER)
		if (!check_controller(&flight, controller))
			return false;
	return true;
}
