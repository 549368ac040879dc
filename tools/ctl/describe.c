// SPDX-License-Identifier: GPL-2.0
/* Describes what is set up in sysfs, and adds what is absent without having been removed. */
#include "command.h"

/* Reads a file that every such object has. If it is gone, the object was just removed. */
static const char *need(const struct object *object, const char *file)
{
	const char *value = get(object, file);

	if (!value)
		errx(EXIT_FAILURE, "%s %s changed while it was being read; try again",
		     kind_names[object->kind], object->name);
	return value;
}

static void describe_devices(struct section *section, const struct object *object, const char *file)
{
	bool gone = is_gone(lookup(POOL, object->pool));

	for (char **name = split(need(object, file), " "); *name; name++)
		add_unit(section, describe_device(object->name, *name, gone ||
						  !exists(text(BLOCK_DEVICES "%s", *name))));
}

static void describe_profile(struct section *section, const struct object *profile)
{
	describe_devices(section, profile, "devices");
	section->size.text = need(profile, "size_bytes");
	section->wipe.text = need(profile, "wipe");
	section->type.text = need(profile, "type");
}

/* A block size is saved only where it may differ from that of the device or volume. */
static struct ns_options options_of(const struct object *ns, const char *backing)
{
	u32 block_bytes = get_number(ns, "block_bytes");

	return (struct ns_options){
		.read_only = get_number(ns, "read_only"),
		.shared = get_number(ns, "shared"),
		.block_bytes = !is_gone(ns) && block_bytes == own_block_bytes(ns->pool, backing) ?
			       0 : block_bytes,
	};
}

static void describe_controller(struct section *section, const struct object *controller)
{
	section->type.text = controller_type(controller);
	for (char **nsid = list_folder(text("%s/namespaces", controller->path)); *nsid; nsid++) {
		const struct object *ns = lookup(NAMESPACE, text("%s/%s", controller->name, *nsid));
		const char *backing = ns ? get(ns, "backing") : NULL;
		struct value *value = &section->namespaces[atoi(*nsid) - 1];

		if (!backing)
			continue;
		if (starts_with(backing, LPNS_VOLUME_PREFIX))
			value->text = backing;
		else
			*value = describe_device(ns->name, backing, is_gone(ns) ||
						 !exists(text(BLOCK_DEVICES "%s", backing)));
		value->progress = DONE;
		section->ns_options[atoi(*nsid) - 1] = options_of(ns, backing);
	}
}

static void describe_object(struct config *config, const struct object *object)
{
	struct section *section = add_section(config, object->kind, object->name);

	section->pool.text = *object->pool ? object->pool : NULL;
	section->progress = DONE;
	section->units.progress = DONE;
	if (object->kind == POOL) {
		section->device = describe_device(object->name, need(object, "ssd"),
						  is_gone(object));
		if (!module_lacks(object, find_field(POOL, "upi/units")))
			describe_devices(section, object, "upi/units");
	} else if (object->kind == CONTROLLER) {
		describe_controller(section, object);
	} else if (object->kind == BLOCKDEV) {
		section->device = describe_device(private_set_of(object), need(object, "backing"),
						  is_gone(object));
		section->type.text = need(object, "type");
	} else if (object->kind == PROFILE) {
		describe_profile(section, object);
	} else if (object->kind == VOLUME) {
		section->size.text = need(object, "size_bytes");
		section->block_bytes.text = need(object, "block_bytes");
	}
	for_each_field(field, object->kind)
		if (is_saved(field) &&
		    is_own_setting(field, is_tenant(object->kind) && shares_qos_set(object)))
			setting_of(section, field)->text = get_field(object, field);
}

/*
 * A controller that mdevctl defines is not saved, or both tools would create it at boot. Nor is one
 * of a profile, which belongs to whatever has created it.
 */
static bool is_someone_elses(const char *pool, const char *uuid)
{
	return exists(text(MDEVCTL "/%s/%s", pool, uuid)) ||
	       exists(text(CONTROLLERS "/%s/profile", uuid));
}

/* The operator may have rescued a profile's volume, by giving it to a controller that is saved. */
static bool is_a_profiles(const struct object *volume)
{
	const char *name = last_part(volume->name);
	const struct object *ns;

	if (!is_profiles_volume(name))
		return false;
	ns = namespace_on(volume->pool, text(LPNS_VOLUME_PREFIX "%s", name));
	return !ns || is_someone_elses(volume->pool, split(ns->name, "/")[0]);
}

/*
 * Tells whether @object gets a section of its own. Namespaces and private QoS sets are saved in
 * their tenant's section. The volumes of profiles come and go with their controllers. A block
 * device that has another name in /dev/mapper belongs to whoever has run dmsetup.
 */
static bool has_section(const struct config *config, const struct object *object)
{
	if (object->kind == CONTROLLER)
		return !is_someone_elses(object->pool, object->name);
	if (object->kind == BLOCKDEV)
		return same(mapped_name(object), text(MAPPED_PREFIX "%s", object->name));
	if (object->kind == VOLUME)
		return !is_a_profiles(object);
	if (object->kind == QOS_SET)
		return qos_set_is_used(config, object->name);
	return object->kind != NAMESPACE;
}

/* Returns the identity that the line @device has, or else that of the device which it leads to. */
static const char *identity_on_line(const struct value *device)
{
	const char *why;

	return device->id ?: identity_of(device_name(device->text, &why));
}

/* Returns the section of @config that is set up and has the disk of the line @device, or NULL. */
static const struct section *present_user(const struct config *config, const char *pool,
					  const struct value *device)
{
	const char *id = identity_on_line(device);

	for (struct section *section = config->sections; section; section = section->next) {
		for_each_device(other, section)
			if (section->progress == DONE && same(other->id, id) &&
			    (section->kind != POOL || other != &section->device))
				return section;
		for (u32 i = 0; *device->text != '/' && i < MAX_NSID; i++)
			if (same(section->pool.text, pool) && section->progress == DONE &&
			    same(section->namespaces[i].text, device->text))
				return section;
	}
	return NULL;
}

/*
 * The record says itself what is missing. Of a file, that is all that is neither set up nor has
 * been seen to be.
 */
static bool is_kept(const struct config *from, enum progress progress, const char *part)
{
	return from->source ? progress == TO_DO : !was_seen(part);
}

static bool has_foundation(const struct config *config, const struct section *section)
{
	const struct section *pool = find_section(config, POOL, section->pool.text);

	return section->kind == POOL || !section->pool.text ||
	       (pool && (pool->units.nr || section->units.nr ||
			 (section->kind != VOLUME && section->kind != PROFILE)));
}

static void keep_units(struct config *config, const struct config *from, struct section *section,
		       const struct section *kept)
{
	if (section->kind == POOL) {
		if (section->units.nr || !kept->units.nr ||
		    !is_kept(from, kept->units.progress, part_of_units(kept->name)))
			return;
		section->units = kept->units;
		section->units.progress = TO_DO;
		return;
	}
	for (size_t i = 0; i < kept->units.nr; i++) {
		const struct value *device = &kept->units.each[i];
		bool listed = present_user(config, kept->pool.text, device);

		for (size_t j = 0; j < section->units.nr; j++)
			listed |= same(section->units.each[j].text, device->text) &&
				  (!device->id || same(section->units.each[j].id, device->id));
		if (listed || !is_kept(from, kept->units.progress,
				       part_of_device(kept->name, identity_on_line(device) ?: "")))
			continue;
		add_unit(section, *device);
		section->units.progress = TO_DO;
	}
}

/* A disk that the operator has given to another controller meanwhile is no longer this one's. */
static void keep_namespaces(struct config *config, const struct config *from,
			    struct section *section, const struct section *kept)
{
	for (u32 i = 0; i < MAX_NSID; i++) {
		const struct value *ns = &kept->namespaces[i];

		if (!ns->text || section->namespaces[i].text ||
		    section->namespaces[i].progress == DONE ||
		    !is_kept(from, ns->progress, part_of_namespace(kept->name, i + 1)) ||
		    (*ns->text != '/' && !volume_behind(config, section, ns->text)) ||
		    (!kept->ns_options[i].shared && present_user(config, kept->pool.text, ns)))
			continue;
		section->namespaces[i] = (struct value){ .text = ns->text, .id = ns->id };
		section->ns_options[i] = kept->ns_options[i];
	}
}

/* Tells whether the operator has put something else in the place of @kept meanwhile. */
static bool is_superseded(const struct config *config, const struct section *kept)
{
	for_each_section(cgroup, config, CGROUP)
		if (kept->kind == CGROUP && cgroups_nest(kept->name, cgroup->name))
			return true;
	return kept->kind == BLOCKDEV && present_user(config, kept->pool.text, &kept->device);
}

static void keep_section(struct config *config, const struct config *from,
			 const struct section *kept)
{
	struct section *section = find_section(config, kept->kind, kept->name);

	if (!section && has_foundation(config, kept) && !is_superseded(config, kept) &&
	    (kept->kind == QOS_SET ? qos_set_is_used(config, kept->name) :
				     is_kept(from, kept->progress, part_of_section(kept)))) {
		section = add_section(config, kept->kind, kept->name);
		*section = *kept;
		section->next = NULL;
		section->progress = TO_DO;
		section->units = (struct units_list){ .progress = DONE };
		memset(section->namespaces, 0, sizeof(section->namespaces));
	}
	if (!section)
		return;
	keep_units(config, from, section, kept);
	keep_namespaces(config, from, section, kept);
	/* Without any of its devices, a profile would be taken for one on volumes. */
	if (section->kind == PROFILE && kept->units.nr && !section->units.nr &&
	    section->progress == TO_DO)
		drop_section(config, section);
}

/* Gives the @device that is set up the @old line's path, if it has no path as good. */
static void keep_name(struct value *device, const struct value *old)
{
	if (device->text && is_kernel_path(device->text) &&
	    (device->id || old->id ? same(device->id, old->id) :
				     stands_for(old, last_part(device->text))))
		device->text = old->text;
}

/* Of a device that has gone unseen, only the file knows anything. */
static void keep_names(struct section *section, struct section *old)
{
	for_each_device(device, section)
		for_each_device(old_device, old)
			keep_name(device, old_device);
	if (!section->device.text)
		section->device = old->device;
	for (size_t i = 0; i < section->units.nr && section->units.nr == old->units.nr; i++)
		if (!section->units.each[i].text)
			section->units.each[i] = old->units.each[i];
	for (u32 i = 0; i < MAX_NSID; i++) {
		struct value *ns = &section->namespaces[i];

		if (!ns->text && ns->progress == DONE && old->namespaces[i].text) {
			*ns = (struct value){ old->namespaces[i].text, .id = old->namespaces[i].id,
					      .progress = DONE };
			section->ns_options[i] = old->ns_options[i];
		}
	}
}

/*
 * A pool of the file that was never set up must not be taken for another that has its name or SSD.
 */
static bool check_pool(struct config *config, const struct section *old)
{
	const char *id = identity_on_line(&old->device);

	for_each_section(pool, config, POOL)
		if (id && pool->device.id && pool->progress == DONE &&
		    !was_seen(part_of_device(old->name, id)) &&
		    same(pool->name, old->name) != same(pool->device.id, id))
			return config_fails(config, old->line,
					    "pool %s of the file was never set up, and pool %s has its %s now; remove that pool and run \"lpnsctl apply\", or take this one out of the file",
					    old->name, pool->name,
					    same(pool->name, old->name) ? "name" : "SSD");
	return true;
}

static bool check_known(struct config *config, const struct section *section)
{
	bool known = (section->kind != POOL && section->kind != BLOCKDEV) || section->device.text;

	for (size_t i = 0; i < section->units.nr; i++)
		known &= !!section->units.each[i].text;
	for (u32 i = 0; i < MAX_NSID; i++)
		known &= section->namespaces[i].text || section->namespaces[i].progress != DONE;
	return known ||
	       config_fails(config, 0, "a device of %s has gone, and nothing says which it was; remove that %s first",
			    part_of_section(section), kind_names[section->kind]);
}

static void keep_from(struct config *config, const struct config *from, enum kind kind)
{
	for_each_section(kept, from, kind) {
		struct section *section = find_section(config, kind, kept->name);

		if (section && section->progress == DONE)
			keep_names(section, kept);
		keep_section(config, from, kept);
	}
}

bool describe_set_up(struct config *config, const struct config *earlier)
{
	struct config record = {};
	bool sound = true;

	read_record(&record);
	config->source = record.source;
	for (enum kind kind = 0; kind < QOS_SET; kind++)
		for_each_object(object, kind)
			if (has_section(config, object))
				describe_object(config, object);
	for (enum kind kind = 0; kind < NR_KINDS; kind++) {
		if (kind == QOS_SET)
			for_each_object(object, kind)
				if (has_section(config, object))
					describe_object(config, object);
		keep_from(config, &record, kind);
		if (earlier)
			keep_from(config, earlier, kind);
	}
	for_each_section(pool, earlier ?: &(struct config){}, POOL)
		sound = sound && check_pool(config, pool);
	for (const struct section *section = config->sections; section; section = section->next)
		sound = sound && check_known(config, section);
	return sound && config_verify(config);
}
