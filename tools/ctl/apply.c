// SPDX-License-Identifier: GPL-2.0
/*
 * "lpnsctl apply" and "lpnsctl config". Applying a file creates each object that it lists, if that
 * is missing, and gives the object exactly the file's settings: one that the file leaves out
 * returns to its default. Nothing is ever removed.
 */
#include <err.h>
#include <unistd.h>

#include "command.h"
#include "preflight.h"

#define POLLS_A_SECOND	5

static bool complain(const char *path, const struct config *config)
{
	return failure("%s:%u: %s", path, config->line, config->why);
}

static bool read_config(const char *path, struct config *config)
{
	char *data = allocate(MAX_CONFIG_BYTES + 1);
	FILE *file = fopen(path, "re");
	size_t bytes = file ? fread(data, 1, MAX_CONFIG_BYTES + 1, file) : 0;

	if (!file || ferror(file))
		return failure("%s: %s; \"lpnsctl save\" writes one", path, strerror(errno));
	fclose(file);
	if (bytes > MAX_CONFIG_BYTES)
		return failure("%s is larger than a configuration can be, 1MiB; is it the right file?",
			       path);
	return config_parse(config, data, bytes) || complain(path, config);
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
static bool configure(struct section *section)
{
	const struct object *object = find_object(section->kind, section->name);

	for_each_field(field, section->kind) {
		const char *raw = setting_of(section, field)->text ?: field->preset;

		if (!field->preset ||
		    (starts_with(field->name, QOS_SET_LINK) &&
		     !same(get(object, "qos_set"), object->name)))
			continue;
		if (same(raw, field->preset) && module_lacks(object, field))
			continue;
		if (!put_field(object, field, raw))
			return false;
	}
	return true;
}

static bool make_pool(const struct section *section)
{
	const struct object *pool = lookup(POOL, section->name);
	char **units = split(section->units.text ?: "", " ");

	if (!pool)
		return make_pool_on(section->name, section->device.text, units);
	return !*units || !same(get(pool, "upi/state"), "unassembled") || give_units(pool, units);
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

static bool make_controller(const struct section *section)
{
	const struct object *controller;

	if (!lookup(CONTROLLER, section->name) &&
	    !put(find_object(POOL, section->pool.text),
		 text("mdev_supported_types/lpns-%s/create", section->type.text), section->name))
		return false;
	controller = find_object(CONTROLLER, section->name);
	for (u32 i = 0; i < MAX_NSID; i++)
		if (section->namespaces[i].text &&
		    !exists(text("%s/namespaces/%u", controller->path, i + 1)) &&
		    !add_namespace(controller, section->namespaces[i].text, section->read_only[i],
				   i + 1))
			return false;
	return true;
}

static bool make(struct section *section)
{
	if (section->kind == POOL ? !make_pool(section) :
	    section->kind == VOLUME ? !make_volume(section) :
	    section->kind == CONTROLLER && !make_controller(section))
		return false;
	return configure(section);
}

bool apply(const struct request *request)
{
	const char *path = request->words[0] ?: DEFAULT_CONFIG;
	struct config config = {};

	if (!read_config(path, &config))
		return false;
	for (double polls = request->seconds * POLLS_A_SECOND;
	     polls > 0 && !devices_are_present(&config); polls--)
		usleep(1000000 / POLLS_A_SECOND);
	if (!preflight(&config))
		return complain(path, &config);

	for (enum kind kind = 0; kind < NR_KINDS && !request->dry_run; kind++)
		for_each_section(section, &config, kind)
			if (!make(section))
				return failure("%s:%u: stopped at this section; fix the error above, and run this command again",
					       path, section->line);
	return true;
}
