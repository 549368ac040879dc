// SPDX-License-Identifier: GPL-2.0
/*
 * "lpnsctl apply" and "lpnsctl config". Applying a file creates each object that it lists, if that
 * is missing, and gives the object exactly the file's settings: one that the file leaves out
 * returns to its default. Nothing is ever removed.
 *
 * Each part of the file starts as TO_DO. With --keep-going, one that fails becomes FAILED, and so
 * does all that needs it. With --missing, only what failed before starts as TO_DO.
 */
#include <err.h>
#include <unistd.h>

#include "command.h"
#include "missing.h"
#include "preflight.h"
#include "profile.h"

#define POLLS_A_SECOND	5

const char *read_config(const char *path, struct config *config)
{
	char *data = allocate(MAX_CONFIG_BYTES + 1);
	FILE *file = fopen(path, "re");
	size_t bytes = file ? fread(data, 1, MAX_CONFIG_BYTES + 1, file) : 0;

	config->path = path;
	if (!file || ferror(file))
		return warnx("%s: %s; \"lpnsctl save\" writes one", path, strerror(errno)), NULL;
	fclose(file);
	if (bytes > MAX_CONFIG_BYTES)
		return warnx("%s is larger than a configuration can be, 1MiB; is it the right file?",
			     path), NULL;
	if (config_parse(config, data, bytes))
		return data;
	config_complain(config);
	return NULL;
}

bool print_config(const struct request *request)
{
	struct config config = {};

	if (!read_config(request->words[0] ?: DEFAULT_CONFIG, &config))
		return false;
	config_print(&config, stdout);
	return true;
}

/*
 * Writes every setting of @section's object. The limits of a controller in a shared QoS set are
 * skipped, because resetting them would change the other controllers' limits too. So is a default
 * for which the loaded module is too old to have a file.
 */
static bool configure(struct section *section, bool keep_going)
{
	const struct object *object = find_object(section->kind, section->name);
	bool all = true;

	for_each_field(field, section->kind) {
		const char *raw = setting_of(section, field)->text ?: field->preset;

		if (!field->preset || setting_of(section, field)->progress == FAILED ||
		    (section->kind == CONTROLLER && starts_with(field->name, QOS_SET_LINK) &&
		     !same(get(object, "qos_set"), object->name)))
			continue;
		if (same(raw, field->preset) && module_lacks(object, field))
			continue;
		if (all || keep_going)
			all &= put_field(object, field, raw);
	}
	return all;
}

/* Records how the attempt at a part went, and returns that. */
static bool settle(enum progress *progress, bool done)
{
	*progress = done ? DONE : FAILED;
	return done;
}

/* The units go in with the pool if they can, so that the volumes are there for mdevctl. */
static bool make_pool(struct section *section, bool keep_going)
{
	const char *wanted = section->units.progress == TO_DO ? section->units.text : NULL;
	char **units = split(wanted ?: "", " "), **none = split("", " ");

	if (lookup(POOL, section->name) || make_pool_on(section->name, section->device.text, units))
		return true;
	if (!*units || !keep_going)
		return false;
	section->units.progress = FAILED;
	return make_pool_on(section->name, section->device.text, none);
}

static bool make_volume(const struct section *section)
{
	const struct object *pool = find_object(POOL, section->pool.text);
	const struct object *volume = lookup(VOLUME, section->name);
	const char *words = text("%s %s", last_part(section->name), section->size.text);

	if (!volume)
		return put(pool, "upi/add_volume",
			   text("%s %s", words, section->block_bytes.text ?: "512"));
	return get_number(volume, "size_bytes") >= strtoull(section->size.text, NULL, 10) ||
	       put(pool, "upi/grow_volume", words);
}

/*
 * The types stay held back until all profiles are complete. A profile begins with the first of its
 * devices that will do, and gets the others like a pool its units, so that one bad device costs
 * one.
 */
static bool make_profile(struct section *section)
{
	const struct object *pool = find_object(POOL, section->pool.text);
	char **paths = split(section->units.text ?: "", " ");

	if (lookup(PROFILE, section->name))
		return true;
	section->held = !get_number(pool, "hold_profiles");
	if (!put(pool, "hold_profiles", "1"))
		return false;
	do {
		if (add_profile(pool, last_part(section->name), section->type.text,
				section->size.text, section->wipe.text ?: "close",
				(char *[]){ *paths, NULL }))
			return true;
	} while (*paths && *++paths);
	return false;
}

static bool offer_profiles(const struct config *config)
{
	bool all = true;

	for_each_section(section, config, PROFILE) {
		const struct object *pool = lookup(POOL, section->pool.text);

		if (pool && section->held)
			all &= put(pool, "hold_profiles", "0");
	}
	return all;
}

/* A QoS set exists once a controller has joined it, and the collector's once there are units. */
static bool make(struct section *section, bool keep_going)
{
	if (section->kind == POOL)
		return make_pool(section, keep_going);
	if (section->kind == VOLUME)
		return make_volume(section);
	if (section->kind == PROFILE)
		return make_profile(section);
	if (section->kind == QOS_SET)
		return lookup(QOS_SET, section->name);
	return lookup(CONTROLLER, section->name) ||
	       put(find_object(POOL, section->pool.text),
		   text("mdev_supported_types/lpns-%s/create", section->type.text), section->name);
}

/* Tells whether the pool of @section is there, and has the units that a volume needs. */
static bool has_foundation(const struct config *config, const struct section *section)
{
	const struct section *pool = find_section(config, POOL, section->pool.text);

	return section->kind == POOL ||
	       (pool->progress == DONE && lookup(POOL, pool->name) &&
		(section->kind != VOLUME || pool->units.progress == DONE));
}

static bool add_units(const struct section *section)
{
	const struct object *object = find_object(section->kind, section->name);
	char **paths = split(section->units.text, " ");
	bool all = true;

	if (section->kind == POOL)
		return has_units(object) || give_units(object, paths, false);
	for (; *paths; paths++)
		all &= give_device(object, *paths);
	return all;
}

static bool add_disk(const struct config *config, const struct section *section, u32 nsid)
{
	const struct object *controller = find_object(CONTROLLER, section->name);
	const char *backing = section->namespaces[nsid - 1].text;
	const struct section *volume = volume_behind(config, section, backing);

	return exists(text("%s/namespaces/%u", controller->path, nsid)) ||
	       ((!volume || volume->progress == DONE) &&
		add_namespace(controller, backing, &section->ns_options[nsid - 1], nsid));
}

/* Does what is TO_DO of @section. Returns whether all of that succeeded. */
static bool set_up(const struct config *config, struct section *section, bool keep_going)
{
	bool is_new = section->progress == TO_DO, all = true, there;

	if (is_new)
		all = settle(&section->progress,
			     has_foundation(config, section) && make(section, keep_going));
	there = section->progress == DONE && lookup(section->kind, section->name);
	/* A profile is offered even if a device fails, and must have its limits by then. */
	if (is_new && there && section->kind == PROFILE)
		all &= configure(section, keep_going);
	if (section->units.text && section->units.progress == TO_DO)
		all &= settle(&section->units.progress, there && add_units(section));
	for (u32 i = 0; i < MAX_NSID && (all || keep_going); i++)
		if (section->namespaces[i].text && section->namespaces[i].progress == TO_DO)
			all &= settle(&section->namespaces[i].progress,
				      there && add_disk(config, section, i + 1));
	if (is_new && there && section->kind != PROFILE && (all || keep_going))
		all &= configure(section, keep_going);
	return all;
}

static bool set_up_all(struct config *config, bool keep_going)
{
	bool all = true;

	for (enum kind kind = 0; kind < NR_KINDS; kind++) {
		for_each_section(section, config, kind) {
			all &= set_up(config, section, keep_going);
			if (!all && !keep_going)
				return failure("%s:%u: stopped at this section; fix the error above, and run this command again",
					       config->path, section->line);
		}
	}
	return all;
}

static bool report_missing(struct config *config)
{
	char **names = missing_parts(config);

	return !*names ||
	       failure("these are not set up: %s; udev tries again when a disk appears, and so does \"lpnsctl apply --missing\"",
		       join(names, ", "));
}

bool apply(const struct request *request)
{
	bool keep_going = request->keep_going || request->missing, all;
	struct config config = {};

	if (request->missing && request->words[0])
		errx(EXIT_USAGE, "--missing goes on with the file that was last applied; leave FILE out");
	if (!request->missing && !read_config(request->words[0] ?: DEFAULT_CONFIG, &config))
		return false;
	for (double polls = request->seconds * POLLS_A_SECOND;
	     polls > 0 && !devices_are_present(&config); polls--)
		usleep(1000000 / POLLS_A_SECOND);
	take_turn();
	if (request->missing && !read_record(&config))
		return true;

	all = preflight(&config, keep_going);
	if (request->dry_run || (!all && !keep_going))
		return all;
	all &= set_up_all(&config, keep_going);
	all &= offer_profiles(&config);
	if (keep_going)
		return write_record(&config) & report_missing(&config) & all;
	update_record();
	return all;
}
