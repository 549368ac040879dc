// SPDX-License-Identifier: GPL-2.0
/*
 * "lpnsctl apply" and "lpnsctl config". Applying a file creates each object that it lists, if that
 * is missing, and gives the object exactly the file's settings: one that the file leaves out
 * returns to its default. Nothing is ever removed.
 *
 * Each part of the file starts as TO_DO. With --keep-going, one that fails becomes FAILED, and so
 * does all that needs it. With --missing, only what failed before starts as TO_DO, and with
 * --early only what the block devices need.
 *
 * What has been set up stays even if the command fails, but is undone if the command is killed.
 */
#include <unistd.h>

#include "command.h"

#define POLLS_A_SECOND	5
#define MAX_FAULTY_SECTIONS	32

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

/*
 * Tells @profile how many of its controllers mdevctl will start, so that it refuses none. It has no
 * parent until it is offered, so those of a profile of the same name on another SSD count too.
 */
static bool expect_defined_instances(const struct object *profile)
{
	const struct field *field = find_field(PROFILE, "defined_instances");
	u64 nr = 0;

	for (char **parent = list_folder(MDEVCTL); *parent; parent++)
		for (char **uuid = list_folder(text(MDEVCTL "/%s", *parent)); *uuid; uuid++)
			nr += same(defined_type(*parent, *uuid), mdev_type_of(profile));
	return module_lacks(profile, field) ||
	       put_field(profile, field, text("%llu", min(nr, field->max)));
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

/* It is started last, when its QoS set has its limits too. */
static bool make_blockdev(struct section *section)
{
	const char *backing = name_on_line(section, &section->device);

	if (!backing || lookup(BLOCKDEV, section->name))
		return backing;
	section->held = add_blockdev(find_object(POOL, section->pool.text), section->name, backing,
				     section->type.text);
	return section->held;
}

static bool start_blockdevs(const struct config *config)
{
	bool all = true;

	for_each_section(section, config, BLOCKDEV)
		if (section->held)
			all &= settle(&section->progress, start_blockdev(section->name));
	return all;
}

/* A QoS set exists once a tenant has joined it, and the collector's once there are units. */
static bool make(struct section *section, bool keep_going)
{
	if (section->kind == POOL)
		return make_pool(section, keep_going);
	if (section->kind == VOLUME)
		return make_volume(section);
	if (section->kind == PROFILE)
		return make_profile(section);
	if (section->kind == BLOCKDEV)
		return make_blockdev(section);
	if (section->kind == CGROUP)
		return list_cgroup(section->name, section->pool.text);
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

	return section->kind == POOL || !section->pool.text ||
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
	if (is_new && there && section->kind == PROFILE) {
		all &= configure(section, keep_going);
		all &= expect_defined_instances(lookup(PROFILE, section->name));
	}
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

/* The file may pass a name from one controller to another, and no two can have it at once. */
static bool free_old_names(const struct config *config)
{
	const struct field *field = find_field(CONTROLLER, "name");
	bool all = true;

	for_each_section(section, config, CONTROLLER) {
		const struct object *live = lookup(CONTROLLER, section->name);

		if (live && section->progress == TO_DO && *given_name(live) &&
		    setting_of(section, field)->progress != FAILED &&
		    !same(given_name(live), given_name_in(section)))
			all &= put_field(live, field, "");
	}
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

static void plan_settings(struct section *section, const struct object *live)
{
	bool shares = *shared_set_of(section);

	for_each_field(field, section->kind) {
		const char *raw = setting_of(section, field)->text ?: field->preset;
		const char *now = is_saved(field) && live ? get_field(live, field) : NULL;

		if (is_saved(field) && is_own_setting(field, shares) &&
		    !same(now ?: field->preset, raw))
			printf("set %s of %s %s to \"%s\"%s\n", field->name,
			       kind_names[section->kind], section->name, exact_value(field, raw),
			       now ? text(", from \"%s\"", exact_value(field, now)) : "");
	}
}

static void plan_device(const struct section *profile, const struct object *live,
			const struct value *device)
{
	const char *why, *name = locate(device, &why);
	const struct profile_disk *disk;

	if (!name || device->progress == FAILED || (live && profile_has(live, device)))
		return;
	disk = read_profile_device(name, last_part(profile->name),
				   strtoull(profile->size.text, NULL, 10), wipe_of(profile));
	printf("give %s to profile %s, %s\n", device->text, profile->name,
	       disk->owner ? text("keeping the data of %s", disk->owner) :
	       disk->known ? "and wipe it" : "if all of it is zeroes");
}

static void plan_section(struct section *section)
{
	const struct object *live = lookup(section->kind, section->name);

	if (section->progress == FAILED || (section->progress == DONE && !live))
		return;
	if (!live)
		printf("%s %s %s\n", section->kind == VOLUME ? "find or make" : "make",
		       kind_names[section->kind], section->name);
	else if (section->kind == VOLUME &&
		 get_number(live, "size_bytes") < strtoull(section->size.text, NULL, 10))
		printf("grow volume %s to %s\n", section->name,
		       exact_value(&size_field, section->size.text));
	else if (section->kind == CGROUP && !same(live->pool, section->pool.text ?: ""))
		printf("have cgroup %s follow %s\n", section->name,
		       section->pool.text ?: "all pools");
	if (section->kind == POOL && section->units.nr && section->units.progress == TO_DO &&
	    !(live && has_units(live)))
		printf("assemble the units of pool %s\n", section->name);
	for (size_t i = 0; section->kind == PROFILE && i < section->units.nr; i++)
		if (section->units.progress == TO_DO)
			plan_device(section, live, &section->units.each[i]);
	for (u32 i = 0; i < MAX_NSID; i++)
		if (section->namespaces[i].text && section->namespaces[i].progress == TO_DO &&
		    !lookup(NAMESPACE, text("%s/%u", section->name, i + 1)))
			printf("give %s to controller %s as namespace %u\n",
			       section->namespaces[i].text, section->name, i + 1);
	if (section->progress == TO_DO)
		plan_settings(section, live);
}

/* "lpnsctl apply --dry-run" lists what applying a file would make, change and wipe. */
static void print_plan(struct config *config)
{
	for (enum kind kind = 0; kind < NR_KINDS; kind++)
		for_each_section(section, config, kind)
			plan_section(section);
}

/* Returns the SSD that all the disks of @tenant have moved to, or NULL. */
static const char *new_ssd_of(struct section *tenant, const struct section *pool)
{
	const char *why, *home = locate(&pool->device, &why), *ssd = NULL;

	for (u32 i = 0; i <= MAX_NSID; i++) {
		const struct value *disk = i < MAX_NSID ? &tenant->namespaces[i] : &tenant->device;
		const char *name = disk->id && disk->text ? locate(disk, &why) : NULL;

		if (!disk->text)
			continue;
		if (!name || !is_stacked(name) || (home && lies_on(name, home)) ||
		    (ssd && !lies_on(name, ssd)))
			return NULL;
		ssd = ssd ?: *ssds_below(name);
	}
	return ssd;
}

/* Returns the name of the pool on @ssd, for which @config has a section afterwards. */
static const char *pool_section_on(struct config *config, const char *ssd)
{
	const struct object *live = pool_on(ssd);
	const char *why, *name = live ? live->name : NULL;
	struct section *pool;

	for_each_section(other, config, POOL) {
		if (!same_ssd(locate(&other->device, &why) ?: "", ssd))
			continue;
		/* --early has skipped a pool in which the file has no block device. */
		if (!live)
			set_progress(other, TO_DO);
		return other->name;
	}
	pool = add_section(config, POOL, name ?: free_pool_name(config));
	pool->device = (struct value){ .text = stable_path(ssd), .id = identity_of(ssd) };
	pool->progress = live ? DONE : TO_DO;
	return pool->name;
}

/* A QoS set belongs to one pool, so the new pool gets one with the same limits. */
static void move_to(struct config *config, struct section *tenant, const char *pool)
{
	const char *set = shared_set_of(tenant);
	struct section *old = find_section(config, QOS_SET, text("%s/%s", tenant->pool.text, set));

	tenant->pool.text = pool;
	if (old && !find_section(config, QOS_SET, text("%s/%s", pool, set))) {
		struct section *new = add_section(config, QOS_SET, text("%s/%s", pool, set));

		new->pool.text = pool;
		memcpy(new->settings, old->settings, sizeof(new->settings));
	}
	if (old && !qos_set_is_used(config, old->name))
		drop_section(config, old);
}

/*
 * pvmove can take a logical volume to another SSD after its tenant has been saved. If all of a
 * tenant's disks have gone to one SSD, the tenant follows them into that SSD's pool.
 */
static void follow_moved_disks(struct config *config, enum kind kind)
{
	for_each_section(tenant, config, kind) {
		const struct object *live = lookup(kind, tenant->name);
		const char *ssd, *pool = tenant->pool.text;

		if (tenant->progress != TO_DO || (live && same(live->pool, pool)))
			continue;
		ssd = new_ssd_of(tenant, find_section(config, POOL, pool));
		if (!ssd)
			continue;
		move_to(config, tenant, pool_section_on(config, ssd));
		warnx("the disks of %s have moved to %s, so it is in pool %s and not in %s; \"lpnsctl save\" records that",
		      part_of_section(tenant), ssd, tenant->pool.text, pool);
	}
}

/* An image is on a file system, which may not be mounted yet, and so is a pool on one. */
static bool is_early_blockdev(const struct config *config, const struct section *section)
{
	return section->kind == BLOCKDEV && starts_with(section->device.text, "/dev/") &&
	       starts_with(find_section(config, POOL, section->pool.text)->device.text, "/dev/");
}

static bool is_needed_early(const struct config *config, const struct section *section)
{
	for_each_section(blockdev, config, BLOCKDEV) {
		const char *pool = blockdev->pool.text;

		if (is_early_blockdev(config, blockdev) &&
		    (section == blockdev || (section->kind == POOL && same(section->name, pool)) ||
		     (section->kind == QOS_SET &&
		      same(section->name, text("%s/%s", pool, shared_set_of(blockdev))))))
			return true;
	}
	return false;
}

/* Leaves only the block devices TO_DO, with their pools and QoS sets. */
static void skip_what_can_wait(struct config *config)
{
	for (struct section *section = config->sections; section; section = section->next)
		if (!is_needed_early(config, section))
			set_progress(section, DONE);
}

bool print_config(const struct request *request)
{
	struct config config = {};

	if (!read_config(request->words[0] ?: DEFAULT_CONFIG, &config))
		return false;
	warn_of_old_defaults(&config);
	return fputs(config_text(&config), stdout) >= 0;
}

bool apply(const struct request *request)
{
	bool keep_going = request->keep_going || request->missing, all;
	struct config config = {};

	if (request->missing && request->words[0])
		errx(EXIT_USAGE, "--missing goes on with the file that was last applied; leave FILE out");
	if (request->missing && request->early)
		errx(EXIT_USAGE, "--early needs a file, so it does not go with --missing");
	/* The boot waits for the block devices, so a slip in another section must not stop them. */
	config.most_skipped = request->early && keep_going ? MAX_FAULTY_SECTIONS : 0;
	if (!request->missing && !read_config(request->words[0] ?: DEFAULT_CONFIG, &config))
		return false;
	upgrade_config(&config, false);
	recall_identities(&config);
	if (request->early)
		skip_what_can_wait(&config);
	for (double polls = request->seconds * POLLS_A_SECOND;
	     polls > 0 && !devices_are_present(&config); polls--)
		usleep(1000000 / POLLS_A_SECOND);
	take_turn();
	forget_identities();
	if (request->missing && !read_record(&config))
		return true;

	follow_moved_disks(&config, CONTROLLER);
	follow_moved_disks(&config, BLOCKDEV);
	all = preflight(&config, keep_going) && !config.nr_skipped;
	if (!all && !keep_going)
		return false;
	if (request->dry_run) {
		print_plan(&config);
		return all;
	}
	all &= free_old_names(&config);
	all &= set_up_all(&config, keep_going);
	all &= start_blockdevs(&config);
	all &= offer_profiles(&config);
	keep_changes();
	if (keep_going && !request->early)
		return write_record(&config) & report_missing(&config) & all;
	update_record();
	return all;
}
