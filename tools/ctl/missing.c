// SPDX-License-Identifier: GPL-2.0
/*
 * The record is the configuration in its standard form, with a comment at the top for each part
 * that is missing. sysfs alone cannot tell such a part from one that the operator has removed.
 */
#include <sys/stat.h>
#include <unistd.h>

#include "owners.h"
#include "state.h"

#define FOLDER	"/run/lpns"
#define RECORD	FOLDER "/missing.conf"
#define SOURCE	"# from: "
#define MARK	"# missing: "

/* What can be missing of a configuration: a section, its units or devices, or a namespace. */
struct part {
	const char *name;
	enum progress *progress;
	struct section *section;
	u32 nsid;
	struct part *next;
};

static struct part **add_part(struct part **end, struct part part)
{
	*end = allocate(sizeof(**end));
	**end = part;
	return &(*end)->next;
}

/* Each part comes after those that it needs. */
static struct part *parts_of(struct config *config)
{
	struct part *first = NULL, **end = &first;

	for (enum kind kind = 0; kind < NR_KINDS; kind++) {
		for_each_section(section, config, kind) {
			end = add_part(end, (struct part){
				part_of_section(section), &section->progress, section });
			if (section->units.nr)
				end = add_part(end, (struct part){
					text("%s of %s", kind == POOL ? "units" : "devices",
					     section->name),
					&section->units.progress, section });
			for (u32 i = 0; i < MAX_NSID; i++)
				if (section->namespaces[i].text)
					end = add_part(end, (struct part){
						part_of_namespace(section->name, i + 1),
						&section->namespaces[i].progress, section, i + 1 });
		}
	}
	return first;
}

char **missing_parts(struct config *config)
{
	const char *names = "";

	for (const struct part *part = parts_of(config); part; part = part->next)
		if (*part->progress != DONE)
			names = text("%s\n%s", names, part->name);
	return split(names, "\n");
}

static bool is_set_up(const struct part *part)
{
	const struct object *live = lookup(part->section->kind, part->section->name);

	if (live && part->nsid)
		return exists(text("%s/namespaces/%u", live->path, part->nsid));
	if (!live || part->progress != &part->section->units.progress)
		return live;
	if (live->kind == POOL)
		return has_units(live);
	return !devices_missing_from(live, part->section);
}

/* Tells whether the operator has removed the pool or controller that @part belongs to. */
static bool is_orphan(const struct config *config, const struct part *part)
{
	const struct section *parent = part->section;

	if (part->progress == &parent->progress)
		parent = parent->kind == POOL ? NULL :
			 find_section(config, POOL, parent->pool.text);
	return parent && parent->progress == DONE && !lookup(parent->kind, parent->name);
}

bool read_record(struct config *config)
{
	const char *data = exists(RECORD) ? read_config(RECORD, config) : NULL;

	for (const struct part *part = data ? parts_of(config) : NULL; part; part = part->next)
		*part->progress = strstr(data, text(MARK "%s\n", part->name)) && !is_set_up(part) &&
				  !is_orphan(config, part) ? TO_DO : DONE;
	if (data)
		config->source = starts_with(data, SOURCE) ?
				 split(data + strlen(SOURCE), "\n")[0] : RECORD;
	return data;
}

bool write_record(struct config *config)
{
	char **names = missing_parts(config);
	const char *path = config->source ?: resolve(config->path) ?: config->path;
	struct config earlier = {};
	FILE *file;

	if (read_record(&earlier) && *missing_parts(&earlier) && !same(earlier.source, path))
		return !*names ||
		       failure("parts of %s are still missing, so those of this file are not remembered; apply it again when they are there",
			       earlier.source);
	if (!*names) {
		unlink(RECORD);
		return true;
	}
	mkdir(FOLDER, 0755);
	file = fopen(RECORD ".new", "we");
	if (file)
		fprintf(file, SOURCE "%s\n", path);
	for (; file && *names; names++)
		fprintf(file, MARK "%s\n", *names);
	if (file)
		fputs(config_text(config), file);
	return (file && !fclose(file) && !rename(RECORD ".new", RECORD)) ||
	       failure("cannot record what is missing in " RECORD ": %s", strerror(errno));
}

void update_record(void)
{
	struct config config = {};

	if (read_record(&config))
		write_record(&config);
}
