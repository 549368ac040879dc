// SPDX-License-Identifier: GPL-2.0
/*
 * The "lpnsctl upi" commands. Formatting, checking and showing work on the units directly and need
 * no module; assembling and disassembling go through sysfs.
 */
#include <err.h>
#include <fcntl.h>
#include <unistd.h>
#include <uuid/uuid.h>

#include "command.h"
#include "contents.h"
#include "device.h"

/* The over-provisioning that the UPI paper uses. */
#define DEFAULT_SPARE_PERCENT	28

static struct units units;

static const char *uuid_text(const struct lpns_geometry *geo)
{
	char *uuid = allocate(UUID_STR_LEN);

	uuid_unparse_lower(geo->uuid, uuid);
	return uuid;
}

static json_object *store_json(void)
{
	json_object *json = json_object_new_object(), *volumes = json_object_new_array();
	json_object *names = json_object_new_array();
	const struct lpns_space *space = &units.space;
	const struct lpns_loader *loader = &units.loader;
	const struct lpns_volume *volume;

	for (u32 unit = 0; unit < space->geo.nr_units; unit++) {
		const char *name = loader->names[loader->device_of[unit]];

		json_object_array_add(names, json_object_new_string(name));
	}
	lpns_for_each_volume(volume, space) {
		json_object *object = json_object_new_object();

		json_add_text(object, "name", volume->name);
		json_add_count(object, "size_bytes", bytes_of(volume->blocks));
		json_add_count(object, "used_bytes", bytes_of(volume->mapped_blocks));
		json_add_count(object, "block_bytes", 1 << volume->block_shift);
		json_object_array_add(volumes, object);
	}
	json_add_text(json, "uuid", uuid_text(&space->geo));
	json_object_object_add(json, "units", names);
	json_add_count(json, "free_bytes", bytes_of(lpns_space_room_for(space, NULL)));
	json_add_count(json, "checkpoint", loader->generation);
	json_add_count(json, "journal_blocks", loader->replayed);
	json_object_object_add(json, "volumes", volumes);
	return json;
}

static bool load_and_report(const struct request *request)
{
	const struct lpns_space *space = &units.space;
	const char *why = units_load(&units);
	const struct lpns_volume *volume;

	if (why)
		return failure("%s", why);
	if (request->json) {
		json_finish(store_json());
		return true;
	}
	printf("%s: %u units, sound at checkpoint %llu and %u journal blocks; %s free\n",
	       uuid_text(&space->geo), space->geo.nr_units, units.loader.generation,
	       units.loader.replayed, rounded(BYTES, bytes_of(lpns_space_room_for(space, NULL))));
	lpns_for_each_volume(volume, space)
		printf("volume %s: %s, %s used, %u-byte blocks\n", volume->name,
		       rounded(BYTES, bytes_of(volume->blocks)),
		       rounded(BYTES, bytes_of(volume->mapped_blocks)), 1 << volume->block_shift);
	return true;
}

bool upi_check(const struct request *request)
{
	const char *why = units_open(&units, request->words, O_RDONLY | O_EXCL);

	return why ? failure("%s", why) : load_and_report(request);
}

/* Erases a unit's old signatures, and writes its superblock and the root of an empty checkpoint. */
static bool write_unit(const struct lpns_geometry *geo, u32 unit)
{
	void *stripe = allocate(LPNS_STRIPE_BYTES);
	struct lpns_disk_root *root = stripe + LPNS_ROOT_BLOCK(1) * LPNS_BLOCK_BYTES;
	int fd = units.fds[unit];

	lpns_geometry_write(geo, unit, stripe);
	lpns_seal(geo, root, LPNS_KIND_ROOT, 1);
	if (wipe_signatures(fd) && pwrite(fd, stripe, LPNS_STRIPE_BYTES, 0) == LPNS_STRIPE_BYTES &&
	    !fsync(fd))
		return true;
	warn("cannot format %s", units.loader.names[unit]);
	return false;
}

/* Refuses units that are on different SSDs or, without --force, that hold recognizable data. */
static bool may_format(const struct request *request)
{
	const char *first = NULL, *why;

	for (u32 i = 0; i < units.loader.nr_devices; i++) {
		const char *path = request->words[i], *name = device_name(path, &why);
		const char *found = request->force ? NULL : signature_on(units.fds[i]);

		if (found)
			return failure("%s holds %s; add --force to destroy that", path, found);
		if (name && first && !same_ssd(name, first))
			return failure("%s is not on the SSD of %s; a pool's units must be on one SSD",
				       path, first);
		first = first ?: name;
	}
	return true;
}

bool upi_format(const struct request *request)
{
	const char *why = units_open(&units, request->words, O_RDWR | O_EXCL);
	struct lpns_geometry geo = { .nr_units = units.loader.nr_devices };
	const u64 *blocks = units.loader.blocks;
	u32 smallest = 0;

	if (why)
		return failure("%s", why);
	if (geo.nr_units < LPNS_MIN_UNITS)
		return failure("give from %d to %d units", LPNS_MIN_UNITS, LPNS_MAX_UNITS);
	for (u32 i = 0; i < geo.nr_units; i++)
		smallest = blocks[i] < blocks[smallest] ? i : smallest;
	if (!lpns_geometry_plan(&geo, blocks[smallest],
				request->spare_percent ?: DEFAULT_SPARE_PERCENT))
		return failure("%u units of %s, the size of %s, will not do: together they need from 16MiB to under 16TiB",
			       geo.nr_units, rounded(BYTES, bytes_of(blocks[smallest])),
			       request->words[smallest]);
	if (!may_format(request))
		return false;

	uuid_generate_random(geo.uuid);
	for (u32 i = 0; i < geo.nr_units; i++) {
		if (blocks[i] > blocks[smallest] + blocks[smallest] / 100)
			warnx("only %s of %s will be used, since units are of one size",
			      rounded(BYTES, bytes_of(blocks[smallest])), request->words[i]);
		if (!write_unit(&geo, i))
			return false;
	}
	return load_and_report(request);
}

static bool show_unit(const char *path, json_object *array)
{
	struct lpns_label label;
	struct lpns_geometry *geo = &label.geo;
	const char *why;
	json_object *json;

	units = (struct units){};
	why = units_open(&units, (char *[]){ text("%s", path), NULL }, O_RDONLY) ?:
	      lpns_read_label(&units.loader, 0, &label) ? units.loader.why : NULL;
	units_close(&units);
	if (why)
		return failure("%s", why);
	if (!array) {
		printf("%s: unit %u of %u in %s, version %u; %u segments of %s, %u%% spare\n", path,
		       label.unit, geo->nr_units, uuid_text(geo), label.version, geo->segments,
		       rounded(BYTES, bytes_of(1 << geo->segment_shift)),
		       (u32)(100ULL * geo->segments * geo->nr_units / geo->capacity - 100));
		return true;
	}
	json = json_object_new_object();
	json_add_text(json, "device", path);
	json_add_text(json, "uuid", uuid_text(geo));
	json_add_count(json, "version", label.version);
	json_add_count(json, "unit", label.unit);
	json_add_count(json, "units", geo->nr_units);
	json_add_count(json, "segments", geo->segments);
	json_add_count(json, "segment_bytes", bytes_of(1 << geo->segment_shift));
	json_add_count(json, "capacity_segments", geo->capacity);
	json_add_count(json, "area_bytes", (u64)geo->area_stripes * LPNS_STRIPE_BYTES);
	json_add_count(json, "data_offset_bytes", bytes_of(lpns_data_start(geo)));
	json_object_array_add(array, json);
	return true;
}

/* Superblocks never change, so this works on assembled units too. */
bool upi_show(const struct request *request)
{
	json_object *array = request->json ? json_object_new_array() : NULL;
	bool all = true;

	for (char **path = request->words; *path; path++)
		all &= show_unit(*path, array);
	if (array)
		json_finish(array);
	return all;
}

bool upi_assemble(const struct request *request)
{
	return give_units(find_object(POOL, request->words[0]), request->words + 1);
}

bool upi_disassemble(const struct request *request)
{
	return put(find_object(POOL, request->words[0]), "upi/disassemble", "1");
}
