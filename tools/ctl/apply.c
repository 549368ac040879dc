// SPDX-License-Identifier: GPL-2.0
/*
 * "lpnsctl apply" and "lpnsctl config". Applying a file creates each object that it lists, if that
 * is missing, and gives the object exactly the file's settings: one that the file leaves out
 * returns to its default. Nothing is ever removed.
 *
 * Each part of the file starts as TO_DO. With --keep-going, one that fails becomes FAILED, and so
 * does all that needs it. With --missing, only what failed before starts as TO_DO.
 * What has been set up stays even if the command fails, but is undone if the command is killed.
 */
#include <err.h>
#include <unistd.h>

#include "command.h"
#include "device.h"
#include "identity.h"
#include "ledger.h"
#include "leftover.h"
#include "missing.h"
#include "preflight.h"
#include "profile.h"
#include "turn.h"

#define POLLS_A_SECOND	5

const char *read_config(const char *path, struct config *config)
{
	size_t bytes;
	const char *data = read_file(path, MAX_CONFIG_BYTES, &bytes);

	config->path = path;
	if (!data && errno == EFBIG)
		return warnx("%s is larger than a configuration can be, 1MiB; is it the right file?",
			     path), NULL;
	if (!data)
		return warnx("%s: %s; \"lpnsctl save\" writes one", path, strerror(errno)), NULL;
	if (config_parse(config, data, bytes))
		return data;
	config_complain(config);
	return NULL;
}

static void say_new_default(const struct section *profile)
{
	warnx("profile %s had wipe=close, which was the default, and gets wipe=owner, which keeps each guest's data; if you chose close, as KubeVirt needs, see \"Upgrade steps\" in CHANGELOG.md",
	      profile->name);
}

void take_new_default(struct section *profile)
{
	say_new_default(profile);
	profile->wipe.text = wipe_field.preset;
}

/* The first release saved "wipe = close" whether or not the operator had chosen it. */
static bool has_old_default(const struct config *config, const struct section *profile)
{
	return config->before_owners && same(profile->wipe.text, "close");
}

void upgrade_config(struct config *config, bool quietly)
{
	for_each_section(profile, config, PROFILE) {
		if (has_old_default(config, profile) && quietly)
			profile->wipe.text = wipe_field.preset;
		else if (has_old_default(config, profile))
			take_new_default(profile);
	}
	config->before_owners = false;
}

bool print_config(const struct request *request)
{
	struct config config = {};

	if (!read_config(request->words[0] ?: DEFAULT_CONFIG, &config))
		return false;
	for_each_section(profile, &config, PROFILE)
		if (has_old_default(&config, profile))
			say_new_default(profile);
	return fputs(config_text(&config), stdout) >= 0;
}

/*
 * Writes every setting of @section's object. The limits of a controller in a shared QoS set are
 * skipped, because resetting them would change the other controllers' limits too. So is a default
 * for which the loaded module is too old to have a file.
 */
bool configure(struct section *section, bool keep_going)
{
	const struct object *object = find_object(section->kind, section->name);
	bool all = true;

	for_each_field(field, section->kind) {
		const char *raw = setting_of(section, field)->text ?: field->preset;

		if (!is_saved(field) || setting_of(section, field)->progress == FAILED ||
		    (section->kind == CONTROLLER && strchr(field->name, '/') &&
		     !is_own_setting(field, shares_qos_set(object))))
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

/*
 * Returns the kernel's name for the @device of @section, and remembers which it is if the line does
 * not say. Returns NULL, having printed why, on a failure.
 */
static char *name_on_line(const struct section *section, const struct value *device)
{
	const char *why, *name = locate(device, &why);

	if (!name)
		return warnx("%s", why), NULL;
	return remember_identity(section->name, device, identity_of(name)) ? text("%s", name) :
									     NULL;
}

static char **unit_names(const struct section *pool)
{
	char **names = allocate((pool->units.nr + 1) * sizeof(*names));

	for (size_t i = 0; i < pool->units.nr; i++) {
		names[i] = name_on_line(pool, &pool->units.each[i]);
		if (!names[i])
			return NULL;
	}
	return names;
}

/* The units go in with the pool if they can, so that the volumes are there for mdevctl. */
static bool make_pool(struct section *section, bool keep_going)
{
	const char *disk = name_on_line(section, &section->device);
	char **none = (char *[]){ NULL }, **units;

	if (!disk || lookup(POOL, section->name))
		return disk;
	units = section->units.progress == TO_DO ? unit_names(section) : none;
	if (units && make_pool_on(section->name, disk, units))
		return true;
	if (!section->units.nr || units == none || !keep_going)
		return false;
	section->units.progress = FAILED;
	return make_pool_on(section->name, disk, none);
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
 * The types stay held back until all profiles are complete. A profile begins without its devices,
 * so that one bad device costs one.
 */
static bool make_profile(struct section *section)
{
	return lookup(PROFILE, section->name) ||
	       add_profile(find_object(POOL, section->pool.text), last_part(section->name),
			   section->type.text, section->size.text, wipe_of(section),
			   section->units.nr, &section->held);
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
	       make_controller(find_object(POOL, section->pool.text), section->type.text,
			       section->name);
}

/* Tells whether the pool of @section is there, and has the units that a volume needs. */
static bool has_foundation(const struct config *config, const struct section *section)
{
	const struct section *pool = find_section(config, POOL, section->pool.text);

	return section->kind == POOL ||
	       (pool->progress == DONE && lookup(POOL, pool->name) &&
		(section->kind != VOLUME || pool->units.progress == DONE));
}

static bool add_devices(const struct section *section)
{
	const struct object *profile = find_object(PROFILE, section->name);
	u64 missing = 0;

	for (size_t i = 0; i < section->units.nr; i++) {
		const struct value *device = &section->units.each[i];
		const char *name;

		if (profile_has(profile, device))
			continue;
		name = device->progress == FAILED ? NULL : name_on_line(section, device);
		missing += !name || !no_qemu_has(name, true) || !give_device(profile, name, "");
	}
	/* The operator may have said to do without some. */
	return put_field(profile, find_field(PROFILE, "missing_devices"),
			 text("%llu", min(missing, get_number(profile, "missing_devices")))) &&
	       !missing;
}

static bool add_units(const struct section *section)
{
	const struct object *pool = lookup(POOL, section->name);
	char **names;

	if (section->kind == PROFILE)
		return add_devices(section);
	if (has_units(pool))
		return true;
	names = unit_names(section);
	return names && give_units(pool, names, false);
}

/* Whose data is on a volume shows only now that its pool has its units. */
static bool volume_is_free(const struct config *config, const struct section *section, u32 nsid)
{
	const struct value *ns = &section->namespaces[nsid - 1];
	const char *why = objection_to_namespace(section, nsid, ns->text);

	return volume_behind(config, section, ns->text)->progress == DONE &&
	       (!why || failure("%s:%u: %s", config->path, ns->line, why));
}

static bool add_disk(const struct config *config, const struct section *section, u32 nsid)
{
	const struct object *controller = find_object(CONTROLLER, section->name);
	const struct ns_options *options = &section->ns_options[nsid - 1];
	const struct value *ns = &section->namespaces[nsid - 1];
	const char *name;

	if (exists(text("%s/namespaces/%u", controller->path, nsid)))
		return true;
	if (*ns->text != '/')
		return volume_is_free(config, section, nsid) &&
		       add_namespace(controller, ns->text, options, nsid, false);
	name = name_on_line(section, ns);
	return name && no_qemu_has(name, !options->read_only) &&
	       add_namespace(controller, name, options, nsid,
			     !lies_on(name, get(lookup(POOL, controller->pool), "ssd") ?: ""));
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
	if (section->units.nr && section->units.progress == TO_DO)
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
	upgrade_config(&config, false);
	recall_identities(&config);
	for (double polls = request->seconds * POLLS_A_SECOND;
	     polls > 0 && !devices_are_present(&config); polls--)
		usleep(1000000 / POLLS_A_SECOND);
	take_turn();
	forget_identities();
	if (request->missing && !read_record(&config))
		return true;

	follow_moved_disks(&config);
	all = preflight(&config, keep_going);
	if (!all && !keep_going)
		return false;
	if (request->dry_run) {
		print_plan(&config);
		return all;
	}
	all &= set_up_all(&config, keep_going);
	all &= offer_profiles(&config);
	keep_changes();
	if (keep_going)
		return write_record(&config) & report_missing(&config) & all;
	update_record();
	return all;
}
