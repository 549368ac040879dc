// SPDX-License-Identifier: GPL-2.0
/*
 * The "lpnsctl upi" commands. Assembling and disassembling go through sysfs. The others work on the
 * units directly and need no module; export.c and import.c have two more.
 */
#include <fcntl.h>
#include <unistd.h>
#include <uuid/uuid.h>

#include "command.h"
#include "units.h"

/* The over-provisioning that the UPI paper uses. */
#define DEFAULT_SPARE_PERCENT	28

static struct units units;

static json_object *store_json(void)
{
	json_object *json = json_object_new_object(), *volumes = json_object_new_array();
	json_object *names = json_object_new_array();
	const struct lpns_space *space = &units.space;
	const struct lpns_loader *loader = &units.loader;
	const struct lpns_volume *volume;

	for (u32 unit = 0; unit < space->geo.nr_units; unit++) {
		json_object_array_add(names, loader->missing & BIT_ULL(unit) ? NULL :
				      json_object_new_string(lpns_unit_name(loader, unit)));
	}
	lpns_for_each_volume(volume, space) {
		json_object *object = json_object_new_object();

		json_add_text(object, "name", volume->name);
		json_add_count(object, "size_bytes", bytes_of(volume->blocks));
		json_add_count(object, "used_bytes", bytes_of(volume->mapped_blocks));
		json_add_count(object, "block_bytes", 1 << volume->block_shift);
		json_add_count(object, "lost_bytes", bytes_of(volume->lost_blocks));
		json_object_array_add(volumes, object);
	}
	json_add_text(json, "uuid", uuid_text(space->geo.uuid));
	json_object_object_add(json, "units", names);
	json_add_count(json, "free_bytes", bytes_of(lpns_space_room_for(space, NULL)));
	json_add_count(json, "checkpoint", loader->generation);
	json_add_count(json, "journal_blocks", loader->replayed);
	json_add_count(json, "damaged_blocks", loader->damaged);
	json_object_object_add(json, "volumes", volumes);
	return json;
}

static bool report(const struct request *request)
{
	const struct lpns_space *space = &units.space;
	const struct lpns_volume *volume;

	if (request->json) {
		json_finish(store_json());
		return true;
	}
	printf("%s: %u units, %s at checkpoint %llu and %u journal blocks; %s free\n",
	       uuid_text(space->geo.uuid), space->geo.nr_units,
	       units.loader.missing ? "degraded" : units.loader.damaged ? "damaged" : "sound",
	       units.loader.generation, units.loader.replayed,
	       rounded(BYTES, bytes_of(lpns_space_room_for(space, NULL))));
	lpns_for_each_volume(volume, space) {
		const char *lost = rounded(BYTES, bytes_of(volume->lost_blocks));

		printf("volume %s: %s, %s used, %u-byte blocks%s\n", volume->name,
		       rounded(BYTES, bytes_of(volume->blocks)),
		       rounded(BYTES, bytes_of(volume->mapped_blocks)), 1 << volume->block_shift,
		       volume->lost_blocks ? text("; %s lost with a unit", lost) : "");
	}
	return true;
}

/* Closes any units that are open, and loads those at @paths. */
static bool load(char * const *paths, int flags, bool degraded)
{
	const char *why;

	units_close(&units);
	units = (struct units){ .loader.degraded = degraded };
	why = units_open(&units, paths, flags | O_EXCL) ?: units_load(&units);
	return !why || failure("%s", why);
}

/* Writes to the loaded units what assembling and disassembling them would. */
static bool repair(void)
{
	struct writer *writer = allocate(sizeof(*writer));
	int err = writer_start(writer, &units) ?: writer_stop(writer);

	return !err || failure("cannot write to the units: %s", strerror(-err));
}

bool upi_check(const struct request *request)
{
	u32 damaged;

	if (request->repair && request->degraded)
		errx(EXIT_USAGE,
		     "--repair needs all the units; \"lpnsctl upi replace\" makes up for one that is gone");
	if (!load(request->words, request->repair ? O_RDWR : O_RDONLY, request->degraded))
		return false;
	damaged = units.loader.damaged;
	if (request->repair && damaged) {
		if (!repair() || !load(request->words, O_RDONLY, false))
			return false;
		if (!units.loader.damaged)
			warnx("repaired all damaged blocks of metadata: %u", damaged);
	}
	report(request);
	return !units.loader.damaged ||
	       failure("each damaged block has a sound copy; %s",
		       request->repair ? "but the damage stays, so the device may be failing" :
		       units.loader.missing ? "they can be repaired once no unit is missing" :
					      "--repair or the next assembly repairs them");
}

static bool write_zeroes(int fd, u32 stripes)
{
	const char *zeroes = allocate(LPNS_STRIPE_BYTES);

	for (u64 stripe = 0; stripe < stripes; stripe++)
		if (!write_at(fd, zeroes, LPNS_STRIPE_BYTES, stripe * LPNS_STRIPE_BYTES))
			return false;
	return true;
}

/*
 * Erases the old signatures and the first @stripes of the device @fd, and makes it @unit with the
 * header in memory.
 */
static bool write_header(int fd, const char *path, u32 unit, u32 stripes)
{
	const u32 roots = LPNS_BLOCK_BYTES, roots_end = bytes_of(LPNS_SUPER_COPY_BLOCK);
	const char *header = units.metadata.header;

	lpns_header_label(&units.metadata, unit);
	/* A crash must leave neither old superblocks with new roots, nor new ones without any. */
	if (wipe_signatures(fd) && write_zeroes(fd, stripes) &&
	    !fsync(fd) && write_at(fd, header + roots, roots_end - roots, roots) &&
	    !fsync(fd) && write_at(fd, header, LPNS_BLOCK_BYTES, 0) &&
	    write_at(fd, header, LPNS_BLOCK_BYTES, roots_end) && !fsync(fd))
		return true;
	warn("cannot format %s", path);
	return false;
}

/* Refuses a device that holds data, unless the request has --force. */
static bool is_blank(const struct request *request, const char *path, int fd)
{
	const char *why;
	const char *found = request->force ? NULL : data_at_stake(device_name(path, &why), fd);

	return !found || failure("%s holds %s; add --force to destroy that", path, found);
}

/* Refuses two block devices that have no SSD in common. Either may be stacked on it. */
static bool is_beside(const char *path, const char *other)
{
	const char *why, *name = device_name(path, &why), *other_name = device_name(other, &why);

	if (!name || !other_name)
		return true;
	for (char **ssd = ssds_below(other_name); *ssd; ssd++)
		if (lies_on(name, *ssd))
			return true;
	return failure("%s is not on the SSD of %s; a pool's units must be on one SSD", path,
		       other);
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
	for (u32 i = 0; i < geo.nr_units; i++)
		if (!is_blank(request, request->words[i], units.fds[i]) ||
		    !is_beside(request->words[i], request->words[0]))
			return false;

	uuid_generate_random(geo.uuid);
	units.space.geo = geo;
	units.metadata.geo = &units.space.geo;
	lpns_header_format(&units.metadata);
	for (u32 i = 0; i < geo.nr_units; i++) {
		if (blocks[i] > blocks[smallest] + blocks[smallest] / 100)
			warnx("only %s of %s will be used, since units are of one size",
			      rounded(BYTES, bytes_of(blocks[smallest])), request->words[i]);
		if (!write_header(units.fds[i], request->words[i], i, 1))
			return false;
	}
	return load(request->words, O_RDONLY, false) && report(request);
}

/* Opens the new unit as @new. Refuses one that is too small, on another SSD, or not blank. */
static bool may_join(const struct request *request, struct units *new)
{
	const char *why = units_open(new, (char *[]){ request->words[0], NULL }, O_RDWR | O_EXCL);
	u64 blocks = lpns_unit_blocks(&units.space.geo);
	const char *path = request->words[0];
	struct stat status;

	if (why)
		return failure("%s", why);
	if (!fstat(new->fds[0], &status) && units_include(&units, &status))
		return failure("%s is one of the units already; name the new device first", path);
	if (new->loader.blocks[0] < blocks)
		return failure("%s is too small: a unit needs %llu bytes", path, bytes_of(blocks));
	return is_blank(request, path, new->fds[0]) && is_beside(path, request->words[1]);
}

/* Whether @paths are all the units, as they are if the operator has forgotten the new device. */
static bool are_whole(char * const *paths)
{
	struct units *all = allocate(sizeof(*all));
	bool whole = !units_open(all, paths, O_RDONLY) && !units_load(all);

	units_close(all);
	return whole;
}

bool upi_replace(const struct request *request)
{
	struct lpns_metadata *metadata = &units.metadata;
	struct units *new = allocate(sizeof(*new));
	u32 unit;

	if (!load(request->words + 1, O_RDONLY, true))
		return false;
	if (!units.loader.missing)
		return failure("no unit is missing; leave out the one that is gone");
	if (are_whole(request->words))
		return failure("%s is the unit that the others lack, so nothing needs replacing; name the new device first",
			       request->words[0]);
	if (!may_join(request, new))
		return false;
	unit = __ffs64(units.loader.missing);
	metadata->joined[unit] = metadata->generation;
	memcpy(lpns_block_in(metadata->header, LPNS_ROOT_BLOCK(metadata->generation + 1)),
	       lpns_block_in(metadata->header, LPNS_ROOT_BLOCK(metadata->generation)),
	       LPNS_BLOCK_BYTES);
	/* Old maps and journal blocks on the device could have this UUID. */
	if (!write_header(new->fds[0], request->words[0], unit,
			  lpns_data_start(&units.space.geo) / LPNS_STRIPE_BLOCKS))
		return false;
	units_close(new);
	return load(request->words, O_RDWR, false) && repair() &&
	       load(request->words, O_RDONLY, false) && report(request);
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
		       label.unit, geo->nr_units, uuid_text(geo->uuid), label.version,
		       geo->segments, rounded(BYTES, bytes_of(1 << geo->segment_shift)),
		       (u32)(100ULL * geo->segments * geo->nr_units / geo->capacity - 100));
		return true;
	}
	json = json_object_new_object();
	json_add_text(json, "device", path);
	json_add_text(json, "uuid", uuid_text(geo->uuid));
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

/* This reads only superblocks, so this works on assembled units too. */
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
	const struct object *pool = find_object(POOL, request->words[0]);
	char **names = names_of(request->words + 1);

	return names && give_units(pool, names, request->degraded);
}

bool upi_disassemble(const struct request *request)
{
	return put(find_object(POOL, request->words[0]), "upi/disassemble", "1");
}
