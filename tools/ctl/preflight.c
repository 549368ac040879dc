// SPDX-License-Identifier: GPL-2.0
/*
 * Checks a whole configuration against the running system before "lpnsctl apply" changes anything,
 * so that a mistake late in the file does not leave the host half set up. Variables named "live"
 * are the object that already exists in sysfs, or NULL.
 */
#include <fcntl.h>

#include "command.h"
#include "units.h"

/* A device or volume that a line of the file uses, and that others may use only if @shared. */
struct claim {
	const char *name;
	unsigned int line;
	bool shared;
	struct claim *next;
};

/* The configuration being checked, and the devices and volumes that it has used so far. */
struct checker {
	struct config *config;
	struct claim *claims;
	bool keep_going;
	bool failed;
};

#define fails(checker, ...)	config_fails((checker)->config, __VA_ARGS__)

/* Reports a check that was not @sound, and marks what it was for. Returns whether to go on. */
static bool go_on(struct checker *checker, bool sound, enum progress *progress)
{
	if (sound)
		return true;
	config_complain(checker->config);
	*progress = FAILED;
	checker->failed = true;
	return checker->keep_going;
}

bool devices_are_present(const struct config *config)
{
	const char *why;

	forget_identities();
	for (struct section *section = config->sections; section; section = section->next)
		for_each_device(device, section)
			if (section->progress == TO_DO && !is_image(device->text) &&
			    !locate(device, &why))
				return false;
	return true;
}

static bool claim(struct checker *checker, const char *name, unsigned int line, bool shared)
{
	struct claim *new = allocate(sizeof(*new));

	for (const struct claim *old = checker->claims; old; old = old->next)
		if (same(old->name, name) && !(shared && old->shared))
			return fails(checker, line, "%s is used on line %u already; use it once, or with \"ro shared\" each time",
				     name, old->line);
	*new = (struct claim){ name, line, shared, checker->claims };
	checker->claims = new;
	return true;
}

/*
 * Claims the device of the line @device and returns the kernel's name for it. Returns NULL if
 * another line uses it, or if it is not on the SSD of @pool. If it @may_move, a stacked device that
 * is known by its identity can be anywhere.
 */
static const char *claim_device(struct checker *checker, const struct section *pool,
				const struct value *device, bool shared, bool may_move)
{
	const char *why, *name = locate(device, &why);
	const char *disk = name ? locate(&pool->device, &why) : NULL;

	if (!disk)
		return fails(checker, device->line, "%s", why), NULL;
	if (!lies_on(name, disk) && !(may_move && device->id && is_stacked(name)))
		return fails(checker, device->line,
			     "%s is not on the SSD of pool %s; use a device that is", device->text,
			     pool->name), NULL;
	return claim(checker, name, device->line, shared) ? name : NULL;
}

static bool check_cpus(struct checker *checker, const struct value *cpus)
{
	bool online = false;

	if (!cpus->text || same(cpus->text, "all"))
		return true;
	for (char **range = split(cpus->text, ","); *range; range++) {
		char *end;
		long cpu = strtol(*range, &end, 10), last = *end ? strtol(end + 1, NULL, 10) : cpu;

		for (; cpu <= last; cpu++) {
			const char *folder = text("/sys/devices/system/cpu/cpu%ld", cpu);

			if (!exists(folder))
				return fails(checker, cpus->line,
					     "there is no CPU %ld; take it out of poll_cpus", cpu);
			online |= !same(read_line(text("%s/online", folder)), "0");
		}
	}
	return online || fails(checker, cpus->line, "no CPU in poll_cpus is online; add one that is");
}

/*
 * Checks that @volume can be created or grown, and takes the space for that from *@room. @had is
 * its present size, or 0 if it is new; both are in bytes. A volume never shrinks.
 */
static bool check_volume(struct checker *checker, const struct section *volume, u64 had,
			 u32 block_bytes, u64 *room, u64 segment_bytes)
{
	u64 wanted = strtoull(volume->size.text, NULL, 10), more;

	if (had && volume->block_bytes.text &&
	    !same(volume->block_bytes.text, text("%u", block_bytes)))
		return fails(checker, volume->block_bytes.line,
			     "volume %s has %u-byte blocks, which cannot change; correct block_bytes",
			     volume->name, block_bytes);
	if (wanted <= had)
		return true;
	/* The module charges whole segments, and a new volume also for its open segments. */
	more = (DIV_ROUND_UP(wanted, segment_bytes) - DIV_ROUND_UP(had, segment_bytes) +
		(had ? 0 : LPNS_OPEN_SEGMENTS)) * segment_bytes;
	if (more > *room)
		return fails(checker, volume->size.line,
			     "volume %s does not fit on its units; make it smaller", volume->name);
	*room -= more;
	return true;
}

/* This reports its own findings, and returns whether to go on. */
static bool check_volumes(struct checker *checker, const struct section *pool, struct units *units,
			  const struct object *live)
{
	const struct lpns_space *space = &units->space;
	u64 segment_bytes = (u64)lpns_segment_blocks(space) * LPNS_BLOCK_BYTES;
	u64 room = live ? get_number(live, "upi/free_bytes") :
			  (u64)lpns_space_room_for(space, NULL) * LPNS_BLOCK_BYTES;

	/*
	 * The reported free space has a new volume's open segments taken off already. Add them
	 * back, because check_volume() charges for them.
	 */
	room += room ? LPNS_OPEN_SEGMENTS * segment_bytes : 0;
	for_each_section(section, checker->config, VOLUME) {
		const struct lpns_volume *stored = live ? NULL :
						   lpns_space_find(space, last_part(section->name));
		const struct object *volume = lookup(VOLUME, section->name);
		u64 had = stored ? (u64)stored->blocks * LPNS_BLOCK_BYTES :
			  volume ? get_number(volume, "size_bytes") : 0;
		u32 block_bytes = stored ? 1 << stored->block_shift :
				  volume ? get_number(volume, "block_bytes") : 0;

		if (same(section->pool.text, pool->name) && section->progress == TO_DO &&
		    !go_on(checker,
			   check_volume(checker, section, had, block_bytes, &room, segment_bytes),
			   &section->progress))
			return false;
	}
	return true;
}

/*
 * Opens a pool's @units, and checks that they belong together. Units that are assembled, in the
 * pool @live, change under the reader, so only their superblocks are read.
 */
static bool check_units(struct checker *checker, const struct section *pool, struct units *units,
			const struct object *live)
{
	const char *why, *in_use = text(" %s ", live ? get(live, "upi/units") : "");
	char **paths = allocate((pool->units.nr + 1) * sizeof(*paths));

	for (size_t i = 0; i < pool->units.nr; i++) {
		const char *name = claim_device(checker, pool, &pool->units.each[i], false, false);

		if (!name)
			return false;
		if (live && !strstr(in_use, text(" %s ", name)))
			return fails(checker, pool->units.each[i].line,
				     "pool %s has other units:%s(list those, or disassemble them first)",
				     pool->name, in_use);
		paths[i] = text("/dev/%s", name);
	}
	why = units_open(units, paths, live ? O_RDONLY : O_RDONLY | O_EXCL);
	if (!why && live && lpns_identify_units(&units->loader, &units->space.geo))
		why = units->loader.why;
	why = why ?: live ? NULL : units_load(units);
	return !why || fails(checker, pool->units.each->line, "%s", why);
}

/* Checks a pool's units, and that they have room for its volumes. Returns whether to go on. */
static bool check_placement(struct checker *checker, struct section *pool)
{
	const struct object *live = lookup(POOL, pool->name);
	struct units *units = allocate(sizeof(*units));
	bool more;

	live = live && has_units(live) ? live : NULL;
	more = go_on(checker, check_units(checker, pool, units, live), &pool->units.progress) &&
	       (pool->units.progress == FAILED || check_volumes(checker, pool, units, live));
	units_close(units);
	return more;
}

static bool check_pool(struct checker *checker, struct section *pool)
{
	const char *why, *name = locate(&pool->device, &why);
	const struct object *live = lookup(POOL, pool->name), *other;
	unsigned int line = pool->device.line;

	if (!name)
		return fails(checker, line, "%s", why);
	if (is_gone(live))
		return fails(checker, line, "pool %s has lost its SSD; run \"lpnsctl reconnect\" first",
			     pool->name);
	if (!same(name, whole_disk(name)))
		return fails(checker, line, "%s is a partition; name the whole disk",
			     pool->device.text);
	other = pool_on(name);
	if (other && !same(other->name, pool->name))
		return fails(checker, line, "this SSD has pool %s already; use that name",
			     other->name);
	if (live && !other)
		return fails(checker, line, "pool %s is on %s; remove it first", pool->name,
			     get(live, "ssd"));
	for (const struct section *earlier = next_section(checker->config->sections, POOL);
	     earlier != pool; earlier = next_section(earlier->next, POOL))
		if (same_ssd(name, locate(&earlier->device, &why) ?: ""))
			return fails(checker, line,
				     "this is the SSD of pool %s too; an SSD can have only one pool",
				     earlier->name);
	return true;
}

static bool check_live_namespace(struct checker *checker, const struct object *live,
				 const char *backing, const struct ns_options *options,
				 unsigned int line)
{
	const struct ns_options now = {
		.read_only = get_number(live, "read_only"),
		.shared = get_number(live, "shared"),
		.block_bytes = options->block_bytes ? get_number(live, "block_bytes") : 0,
	};

	if (is_gone(live))
		return fails(checker, line, "namespace %s has lost its disk; run \"lpnsctl reconnect\" first",
			     live->name);
	return (same(get(live, "backing"), backing) &&
		same(option_words(&now), option_words(options))) ||
	       fails(checker, line, "namespace %s is %s%s; remove it first", live->name,
		     get(live, "backing"), option_words(&now));
}

/* Checks that the host can hand over the device at @path, which the kernel calls @name. */
static bool check_free(struct checker *checker, const char *path, const char *name,
		       unsigned int line, bool read_only)
{
	if (*holders_of(name))
		return fails(checker, line, "%s is in use by the host's %s; stop that first", path,
			     holders_of(name));
	if (is_in_use(name))
		return fails(checker, line, "%s is in use; is it mounted?", path);
	if (!read_only && same(read_line(text(BLOCK_DEVICES "%s/ro", name)), "1"))
		return fails(checker, line, "%s is read-only; add ro", path);
	return true;
}

static bool check_profile(struct checker *checker, const struct section *profile)
{
	const struct object *live = lookup(PROFILE, profile->name);

	if (live && !(same(get(live, "type"), profile->type.text) &&
		      same(get(live, "size_bytes"), profile->size.text) &&
		      same(get(live, "wipe"), wipe_of(profile)) &&
		      !same(get(live, "disks"), profile->units.nr ? "volumes" : "devices")))
		return fails(checker, profile->line,
			     "profile %s has another type, size, wipe or kind of disk now; remove it first",
			     profile->name);
	for_each_object(other, PROFILE)
		if (!live && same(other->pool, profile->pool.text) &&
		    get_number(other, "instances"))
			return fails(checker, profile->line,
				     "a new profile would destroy the controllers of profile %s; remove those first",
				     other->name);
	return true;
}

/* Returns the line of @config that has the device @name as a unit or a tenant's disk, or 0. */
static unsigned int other_use(const struct config *config, const char *name)
{
	const char *id = identity_of(name);

	for (struct section *section = config->sections; section; section = section->next)
		for_each_device(device, section)
			if (section->kind != PROFILE &&
			    (section->kind != POOL || device != &section->device) &&
			    (device->id ? same(device->id, id) : stands_for(device, name)))
				return device->line;
	return 0;
}

/* A profile wipes its devices, so none may be one that another line has, whether set up or not. */
static bool check_device(struct checker *checker, const struct section *profile,
			 const struct value *device)
{
	const struct section *pool = find_section(checker->config, POOL, profile->pool.text);
	const char *name = claim_device(checker, pool, device, false, false), *objection;
	const struct object *live = lookup(PROFILE, profile->name);

	if (!name)
		return false;
	if (live && profile_has(live, device))
		return true;
	if (other_use(checker->config, name))
		return fails(checker, device->line, "%s is used on line %u too; use it once",
			     device->text, other_use(checker->config, name));
	if (size_of(name) < strtoull(profile->size.text, NULL, 10))
		return fails(checker, device->line,
			     "%s is smaller than the profile's size; use a larger device",
			     device->text);
	if (!check_free(checker, device->text, name, device->line, false))
		return false;
	objection = objection_to(name, profile->name, profile->size.text, wipe_of(profile));
	return !objection ||
	       fails(checker, device->line,
		     "%s %s, so it is left alone; take this line out, or run \"lpnsctl apply --keep-going\" and then \"lpnsctl profile extend %s %s\" with --force to wipe it or --owner to keep it for a guest",
		     device->text, objection, profile->name, device->text);
}

/* Returns whether to go on. */
static bool check_all_of_profile(struct checker *checker, struct section *profile)
{
	if (find_section(checker->config, POOL, profile->pool.text)->progress == FAILED)
		return true;
	if (profile->progress == TO_DO &&
	    !go_on(checker, check_profile(checker, profile), &profile->progress))
		return false;
	for (size_t i = 0; i < profile->units.nr; i++) {
		struct value *device = &profile->units.each[i];

		if (profile->progress != FAILED && profile->units.progress == TO_DO &&
		    !go_on(checker, check_device(checker, profile, device), &device->progress))
			return false;
	}
	return true;
}

const char *objection_to_namespace(const struct section *controller, u32 nsid, const char *backing)
{
	const char *path = controller->namespaces[nsid - 1].text;
	const char *user = earlier_user(controller->pool.text, backing,
					user_phrase(CONTROLLER, controller->name));

	return !user ? NULL :
	       text("%s has the data of %s now, so it is left alone; take this line out, or run \"lpnsctl apply --keep-going\" and then \"lpnsctl namespace create %s %s --nsid %u\" with --keep or --wipe",
		    path, user, controller->name, path, nsid);
}

static bool check_namespace(struct checker *checker, const struct section *controller, u32 nsid)
{
	const struct value *value = &controller->namespaces[nsid - 1];
	const struct ns_options *options = &controller->ns_options[nsid - 1];
	const char *pool = controller->pool.text, *backing = value->text;
	const struct object *live = lookup(NAMESPACE, text("%s/%u", controller->name, nsid));
	const struct object *owner;
	const char *why;
	bool is_device = *backing == '/';

	if (is_device)
		backing = claim_device(checker, find_section(checker->config, POOL, pool), value,
				       options->shared, true);
	else if (!claim(checker, text("%s of %s", backing, pool), value->line, options->shared))
		return false;
	if (!backing)
		return false;
	if (live)
		return check_live_namespace(checker, live, backing, options, value->line);
	owner = namespace_on(pool, backing);
	if (owner)
		return (options->shared && get_number(owner, "shared")) ||
		       fails(checker, value->line, "%s is namespace %s already; remove that first",
			     value->text, owner->name);
	if (is_device &&
	    !check_free(checker, value->text, backing, value->line, options->read_only))
		return false;
	if (is_device && is_kernel_path(value->text) && !identity_of(backing))
		return fails(checker, value->line,
			     "%s has no identity, so it may be another device than it was; put a link that lasts on this line, in a folder such as /dev/disk",
			     value->text);
	why = objection_to_namespace(controller, nsid, backing);
	return !why || fails(checker, value->line, "%s", why);
}

static bool check_controller(struct checker *checker, struct section *controller)
{
	const struct object *live = lookup(CONTROLLER, controller->name);

	if (!live && exists(text(CONTROLLERS "/%s", controller->name)))
		return fails(checker, controller->line,
			     "another mediated device has this UUID; choose a different one");
	if (live && !(same(live->pool, controller->pool.text) &&
		      same(controller_type(live), controller->type.text)))
		return fails(checker, controller->line,
			     "this is a %s controller of pool %s now; remove it first",
			     controller_type(live), live->pool);
	return true;
}

/* Checks that the setting @key stays as it is, if a guest has the controller. */
static bool check_fixed(struct checker *checker, struct section *controller, const char *key)
{
	const struct object *live = lookup(CONTROLLER, controller->name);
	const struct field *field = find_field(CONTROLLER, key);
	struct value *value = setting_of(controller, field);

	return !live || !(user_of(live) || get_number(live, "stats/pinned_pages")) ||
	       module_lacks(live, field) || same(get(live, key), value->text) ||
	       same(get_field(live, field), value->text ?: field->preset) ||
	       go_on(checker, fails(checker, value->line ?: controller->line,
				    "%s cannot change while a guest has the controller; stop the guest first",
				    key), &value->progress);
}

/* A controller that is about to get the file's settings gives up its present name first. */
static bool check_name_is_free(struct checker *checker, struct section *tenant, unsigned int line)
{
	const char *name = given_name_in(tenant);
	const struct object *other = controller_named(name) ?: lookup(BLOCKDEV, name);
	const struct section *its;

	if (!other)
		return true;
	its = find_section(checker->config, other->kind, other->name);
	return its == tenant || (its && its->progress == TO_DO) ||
	       fails(checker, line, "the name %s belongs to %s %s now; rename one of the two", name,
		     kind_names[other->kind], other->name);
}

/* This and the next function return whether to go on. */
static bool check_all_of_pool(struct checker *checker, struct section *pool)
{
	struct value *cpus = setting_of(pool, find_field(POOL, "poll_cpus"));

	if (pool->progress == TO_DO &&
	    !(go_on(checker, check_pool(checker, pool), &pool->progress) &&
	      go_on(checker, check_cpus(checker, cpus), &cpus->progress)))
		return false;
	return pool->progress == FAILED || !pool->units.nr || pool->units.progress != TO_DO ||
	       check_placement(checker, pool);
}

static bool check_all_of_controller(struct checker *checker, struct section *controller)
{
	struct value *name = setting_of(controller, find_field(CONTROLLER, "name"));

	if (find_section(checker->config, POOL, controller->pool.text)->progress == FAILED)
		return true;
	if (controller->progress == TO_DO &&
	    !(go_on(checker, check_controller(checker, controller), &controller->progress) &&
	      go_on(checker, check_name_is_free(checker, controller, name->line),
		    &name->progress) &&
	      check_fixed(checker, controller, "queues") &&
	      check_fixed(checker, controller, "serial") &&
	      check_fixed(checker, controller, "model")))
		return false;
	for (u32 nsid = 1; nsid <= MAX_NSID && controller->progress != FAILED; nsid++) {
		struct value *ns = &controller->namespaces[nsid - 1];

		if (ns->text && ns->progress == TO_DO &&
		    !go_on(checker, check_namespace(checker, controller, nsid), &ns->progress))
			return false;
	}
	return true;
}

/* "apply --early" leaves the controllers alone, so their lines are searched as well as claimed. */
static bool check_blockdev(struct checker *checker, struct section *blockdev)
{
	const struct section *pool = find_section(checker->config, POOL, blockdev->pool.text);
	const struct object *live = lookup(BLOCKDEV, blockdev->name);
	const struct value *device = &blockdev->device;
	const char *name, *user;

	if (is_gone(live))
		return fails(checker, device->line, "block device %s has lost its disk; run \"lpnsctl reconnect\" first",
			     live->name);
	name = claim_device(checker, pool, device, false, false);
	if (!name || !check_name_is_free(checker, blockdev, blockdev->line))
		return false;
	if (live)
		return (same(get(live, "backing"), name) && same(live->pool, pool->name) &&
			same(tenant_type(live), blockdev->type.text)) ||
		       fails(checker, blockdev->line,
			     "this is a %s block device on %s in pool %s now; remove it first",
			     tenant_type(live), get(live, "backing"), live->pool);
	for_each_section(controller, checker->config, CONTROLLER)
		for_each_device(other, controller)
			if (stands_for(other, name))
				return fails(checker, device->line, "%s is used on line %u too; use it once",
					     device->text, other->line);
	if (!check_free(checker, device->text, name, device->line, true))
		return false;
	user = earlier_user(NULL, name, part_of_section(blockdev));
	return !user ||
	       fails(checker, device->line,
		     "%s has the data of %s now, so it is left alone; take this section out, or run \"lpnsctl blockdev create %s %s --type %s --keep\" and apply the file again",
		     device->text, user, blockdev->name, device->text, blockdev->type.text);
}

bool preflight(struct config *config, bool keep_going)
{
	struct checker checker = { .config = config, .keep_going = keep_going };

	for_each_section(pool, config, POOL)
		if (!check_all_of_pool(&checker, pool))
			return false;
	for_each_section(controller, config, CONTROLLER)
		if (!check_all_of_controller(&checker, controller))
			return false;
	for_each_section(blockdev, config, BLOCKDEV)
		if (blockdev->progress == TO_DO &&
		    find_section(config, POOL, blockdev->pool.text)->progress != FAILED &&
		    !go_on(&checker, check_blockdev(&checker, blockdev), &blockdev->progress))
			return false;
	for_each_section(profile, config, PROFILE)
		if (!check_all_of_profile(&checker, profile))
			return false;
	return !checker.failed;
}
