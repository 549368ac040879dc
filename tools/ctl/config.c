// SPDX-License-Identifier: GPL-2.0
/* Builds and searches a configuration in memory, and prints it in the standard form of the file. */
#include <err.h>
#include <stdarg.h>

#include "config.h"

const struct field size_field = { .name = "size", .unit = BYTES, .min = 4096, .max = 1ULL << 44 };
const struct field wipe_field = { .name = "wipe", .words = "close|remove" };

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

static void print_section(struct section *section, FILE *to)
{
	fprintf(to, "\n[%s %s]\n", kind_names[section->kind], section->name);
	print_key(to, "device", section->device.text);
	for (char **unit = split(section->units.text ?: "", " "); *unit; unit++)
		print_key(to, section->kind == POOL ? "unit" : "device", *unit);
	if (section->size.text)
		print_key(to, "size", exact_value(&size_field, section->size.text));
	print_key(to, "wipe", section->wipe.text);
	print_key(to, "block_bytes", section->block_bytes.text);
	if (section->kind == CONTROLLER)
		print_key(to, "pool", section->pool.text);
	print_key(to, "type", section->type.text);
	for (unsigned int i = 0; i < MAX_NSID; i++)
		if (section->namespaces[i].text)
			fprintf(to, "namespace %u = %s%s\n", i + 1, section->namespaces[i].text,
				option_words(&section->ns_options[i]));
	for_each_field(field, section->kind) {
		const char *raw = setting_of(section, field)->text;

		if (raw && !same(raw, field->preset))
			print_key(to, field->name, exact_value(field, raw));
	}
}

void config_print(const struct config *config, FILE *to)
{
	fprintf(to, "# What \"lpnsctl apply\" sets up; see lpns.conf(5).\n");
	for (enum kind kind = 0; kind < NR_KINDS; kind++)
		for_each_section(section, config, kind)
			print_section(section, to);
}
