// SPDX-License-Identifier: GPL-2.0
/*
 * Builds and searches a configuration in memory, prints it in the standard form of the file, and
 * checks it for what no single line shows.
 */
#include <ctype.h>
#include <stdarg.h>

#include "config.h"

const struct field size_field = { .name = "size", .unit = BYTES, .min = 4096, .max = 1ULL << 44 };
const struct field wipe_field = {
	.name = "wipe", .preset = "owner", .words = "owner|close|remove",
};

bool config_fails(struct config *config, unsigned int line, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(config->why, sizeof(config->why), format, arguments);
	va_end(arguments);
	config->line = line;
	return false;
}

void config_complain(const struct config *config)
{
	warnx("%s:%u: %s", config->path, config->line, config->why);
}

struct section *add_section(struct config *config, enum kind kind, const char *name)
{
	struct section **end = &config->sections;

	while (*end)
		end = &(*end)->next;
	*end = allocate(sizeof(**end));
	(*end)->kind = kind;
	(*end)->name = name;
	config->nr_sections++;
	return *end;
}

void drop_section(struct config *config, struct section *section)
{
	struct section **link = &config->sections;

	while (*link != section)
		link = &(*link)->next;
	*link = section->next;
	config->nr_sections--;
}

void set_progress(struct section *section, enum progress progress)
{
	section->progress = progress;
	section->units.progress = progress;
	for (u32 i = 0; i < MAX_NSID; i++)
		section->namespaces[i].progress = progress;
}

void add_unit(struct section *section, struct value device)
{
	struct units_list *units = &section->units;
	struct value *each = allocate((units->nr + 1) * sizeof(*each));

	for (size_t i = 0; i < units->nr; i++)
		each[i] = units->each[i];
	each[units->nr++] = device;
	units->each = each;
}

struct value *next_device(struct section *section, struct value *device)
{
	bool next = !device;

	for (size_t i = 0; i <= section->units.nr + MAX_NSID; i++) {
		struct value *value = !i ? &section->device :
				      i <= section->units.nr ? &section->units.each[i - 1] :
				      &section->namespaces[i - section->units.nr - 1];

		if (next && value->text && *value->text == '/')
			return value;
		next |= value == device;
	}
	return NULL;
}

struct section *next_section(struct section *from, enum kind kind)
{
	while (from && from->kind != kind)
		from = from->next;
	return from;
}

struct section *find_section(const struct config *config, enum kind kind, const char *name)
{
	for_each_section(section, config, kind)
		if (same(section->name, name))
			return section;
	return NULL;
}

struct section *volume_behind(const struct config *config, const struct section *controller,
			      const char *backing)
{
	if (!starts_with(backing, LPNS_VOLUME_PREFIX))
		return NULL;
	return find_section(config, VOLUME, text("%s/%s", controller->pool.text,
						 backing + strlen(LPNS_VOLUME_PREFIX)));
}

/* The collector's QoS set exists whenever its pool has units. */
bool qos_set_is_used(const struct config *config, const char *name)
{
	const char *own = last_part(name), *pool = first_parts(name);
	const struct section *section = find_section(config, POOL, pool);

	if (same(own, LPNS_RELOCATION_SET))
		return section && section->units.nr;
	if (!lpns_name_is_valid(own))
		return false;
	for (struct section *tenant = config->sections; tenant; tenant = tenant->next)
		if (same(tenant->pool.text, pool) && same(shared_set_of(tenant), own))
			return true;
	return false;
}

const char *cgroup_name(const char *path)
{
	const char *usual_root = "/sys/fs/cgroup/", *name;
	char **parts;

	parts = split(starts_with(text("%s/", path), usual_root) ? path + strlen(usual_root) - 1 :
								   path, "/");
	name = join(parts, "/");
	if (!*parts || same(*parts, JOBS_CGROUP) || strlen(name) > MAX_CGROUP_BYTES ||
	    strchr("#;", *name))
		return NULL;
	for (const char *c = name; *c; c++)
		if (!isgraph((unsigned char)*c))
			return NULL;
	for (; *parts; parts++)
		if (**parts == '.')
			return NULL;
	return name;
}

bool cgroups_nest(const char *a, const char *b)
{
	return starts_with(a, text("%s/", b)) || starts_with(b, text("%s/", a));
}

const char *shared_set_of(struct section *section)
{
	if (!is_tenant(section->kind))
		return "";
	return setting_of(section, find_field(section->kind, "qos_set"))->text ?: "";
}

const char *given_name_in(struct section *section)
{
	if (section->kind != CONTROLLER)
		return section->kind == BLOCKDEV ? section->name : "";
	return setting_of(section, find_field(CONTROLLER, "name"))->text ?: "";
}

const char *wipe_of(const struct section *profile)
{
	return profile->wipe.text ?: wipe_field.preset;
}

const char *option_words(const struct ns_options *options)
{
	return text("%s%s%s", options->read_only ? " ro" : "", options->shared ? " shared" : "",
		    options->block_bytes ? text(" block=%u", options->block_bytes) : "");
}

struct value *setting_of(struct section *section, const struct field *field)
{
	return &section->settings[field - fields[section->kind]];
}

static void print_key(FILE *to, const char *key, const char *value)
{
	if (value)
		fprintf(to, "%s = %s\n", key, value);
}

static void print_device(FILE *to, const char *key, const struct value *device, const char *options)
{
	if (device->text)
		fprintf(to, "%s = %s%s%s%s\n", key, device->text, options,
			device->id ? " " ID_PREFIX : "", device->id ?: "");
}

static void print_section(struct section *section, FILE *to)
{
	fprintf(to, "\n[%s %s]\n", kind_names[section->kind], section->name);
	print_device(to, "device", &section->device, "");
	for (size_t i = 0; i < section->units.nr; i++)
		print_device(to, section->kind == POOL ? "unit" : "device", &section->units.each[i],
			     "");
	if (section->size.text)
		print_key(to, "size", exact_value(&size_field, section->size.text));
	print_key(to, "wipe", section->wipe.text);
	print_key(to, "block_bytes", section->block_bytes.text);
	if (is_tenant(section->kind) || section->kind == CGROUP)
		print_key(to, "pool", section->pool.text);
	print_key(to, "type", section->type.text);
	for (unsigned int i = 0; i < MAX_NSID; i++)
		print_device(to, text("namespace %u", i + 1), &section->namespaces[i],
			     option_words(&section->ns_options[i]));
	for_each_field(field, section->kind) {
		const char *raw = setting_of(section, field)->text;

		if (raw && !same(raw, field->preset))
			print_key(to, field->name, exact_value(field, raw));
	}
}

/* Returns all of @config, or if that is NULL only @section. */
static const char *printed(const struct config *config, struct section *section)
{
	const char *copy;
	size_t bytes;
	char *all;
	FILE *to = open_memstream(&all, &bytes);

	if (!to)
		err(EXIT_FAILURE, "open_memstream");
	if (!config)
		print_section(section, to);
	else
		fputs(config->before_owners ? OLD_HEADING :
		      "# Written by lpnsctl in format 6; see lpns.conf(5).\n", to);
	for (enum kind kind = 0; config && kind < NR_KINDS; kind++)
		for_each_section(each, config, kind)
			print_section(each, to);
	fclose(to);
	copy = text("%s", all);
	free(all);
	return copy;
}

const char *config_text(const struct config *config)
{
	return printed(config, NULL);
}

const char *section_text(struct section *section)
{
	return printed(NULL, section);
}

static const struct value *setting(struct section *section, const char *key)
{
	return setting_of(section, find_field(section->kind, key));
}

static bool need(struct config *config, const struct section *section, const struct value *value,
		 const char *key)
{
	return value->text || config_fails(config, section->line, "%s %s needs \"%s = ...\"",
					   kind_names[section->kind], section->name, key);
}

static bool need_pool(struct config *config, const struct section *section, bool with_units)
{
	const struct section *pool = find_section(config, POOL, section->pool.text);

	if (!pool)
		return config_fails(config, section->pool.line,
				    "there is no [pool %s]; add that section", section->pool.text);
	return !with_units || pool->units.nr ||
	       config_fails(config, section->line, "pool %s has no \"unit = ...\" lines",
			    pool->name);
}

static bool verify_size(struct config *config, const struct section *section)
{
	return need(config, section, &section->size, "size") &&
	       (!(strtoull(section->size.text, NULL, 10) % size_field.min) ||
		config_fails(config, section->size.line, "size must be a multiple of 4KiB"));
}

static bool verify_volume(struct config *config, const struct section *volume)
{
	return need_pool(config, volume, true) && verify_size(config, volume);
}

static bool verify_target(struct config *config, struct section *controller, const char *key)
{
	const struct value *target = setting(controller, key);

	return !target->text || same(target->text, "0") || same(controller->type.text, "latency") ||
	       config_fails(config, target->line, "a latency target needs \"type = latency\"");
}

static bool verify_targets(struct config *config, struct section *section)
{
	return verify_target(config, section, "latency_target_us") &&
	       verify_target(config, section, "latency_tail_us");
}

static bool verify_profile(struct config *config, struct section *profile)
{
	return need_pool(config, profile, !profile->units.nr) && verify_size(config, profile) &&
	       need(config, profile, &profile->type, "type") && verify_targets(config, profile);
}

static bool verify_limits(struct config *config, struct section *tenant)
{
	const char *qos_set = shared_set_of(tenant), *kind = kind_names[tenant->kind];

	if (!verify_targets(config, tenant))
		return false;
	for_each_field(field, tenant->kind) {
		const struct value *value = setting_of(tenant, field);

		if (!value->text || is_own_setting(field, *qos_set))
			continue;
		if (starts_with(field->name, OWN_QOS))
			return config_fails(config, value->line,
					    "this %s shares no QoS set; write %s%s", kind,
					    QOS_SET_LINK, last_part(field->name));
		return config_fails(config, value->line,
				    "this %s shares a QoS set; put %s under [qos %s/%s]", kind,
				    last_part(field->name), tenant->pool.text, qos_set);
	}
	return true;
}

static bool verify_name(struct config *config, struct section *controller)
{
	const char *name = given_name_in(controller);

	for (struct section *other = config->sections; *name && other; other = other->next)
		if (other != controller && same(given_name_in(other), name) &&
		    (other->kind == BLOCKDEV || other->line <= controller->line))
			return config_fails(config, setting(controller, "name")->line,
					    "the name %s belongs to %s %s too; give each tenant its own",
					    name, kind_names[other->kind], other->name);
	return true;
}

static bool verify_controller(struct config *config, struct section *controller)
{
	if (!need(config, controller, &controller->pool, "pool") ||
	    !need(config, controller, &controller->type, "type") ||
	    !need_pool(config, controller, false))
		return false;
	for (const struct value *ns = controller->namespaces;
	     ns < controller->namespaces + MAX_NSID; ns++) {
		if (ns->text && *ns->text != '/' && !volume_behind(config, controller, ns->text))
			return config_fails(config, ns->line,
					    "there is no [volume %s/%s]; add that section",
					    controller->pool.text, strchr(ns->text, ':') + 1);
	}
	return verify_name(config, controller) && verify_limits(config, controller);
}

static bool verify_blockdev(struct config *config, struct section *blockdev)
{
	return need(config, blockdev, &blockdev->device, "device") &&
	       need(config, blockdev, &blockdev->pool, "pool") &&
	       need(config, blockdev, &blockdev->type, "type") &&
	       need_pool(config, blockdev, false) && verify_limits(config, blockdev);
}

static bool verify_cgroup(struct config *config, const struct section *cgroup)
{
	for (const struct section *other = next_section(config->sections, CGROUP); other != cgroup;
	     other = next_section(other->next, CGROUP))
		if (cgroups_nest(cgroup->name, other->name))
			return config_fails(config, cgroup->line,
					    "one of the cgroups %s and %s is inside the other, so its I/O would count twice; keep one",
					    other->name, cgroup->name);
	return !cgroup->pool.text || need_pool(config, cgroup, false);
}

static bool verify_qos_set(struct config *config, const struct section *qos_set)
{
	if (same(last_part(qos_set->name), LPNS_RELOCATION_SET))
		return need_pool(config, qos_set, true);
	if (qos_set_is_used(config, qos_set->name))
		return true;
	return config_fails(config, qos_set->line,
			    "no controller or block device of pool %s has \"qos_set = %s\"",
			    qos_set->pool.text, last_part(qos_set->name));
}

bool config_verify(struct config *config)
{
	for (struct section *section = config->sections; section; section = section->next) {
		bool sound = section->kind == POOL ?
			     need(config, section, &section->device, "device") :
			     section->kind == VOLUME ? verify_volume(config, section) :
			     section->kind == PROFILE ? verify_profile(config, section) :
			     section->kind == CONTROLLER ? verify_controller(config, section) :
			     section->kind == BLOCKDEV ? verify_blockdev(config, section) :
			     section->kind == CGROUP ? verify_cgroup(config, section) :
			     verify_qos_set(config, section);

		if (!sound)
			return false;
	}
	return true;
}
