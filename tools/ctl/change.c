// SPDX-License-Identifier: GPL-2.0
/* set and remove, for every kind. */
#include <err.h>

#include "command.h"
#include "config.h"

/* Ends the program if @setting is no good. */
static const struct field *parse_setting(enum kind kind, const char *setting, const char **raw)
{
	char *value = text("%s", setting);
	const char *key = lower(strsep(&value, "=")), *why;
	const struct field *field = find_field(kind, key);

	if (kind == VOLUME && (same(key, size_field.name) || same(key, "size_bytes")))
		field = &size_field;
	else if (!field || !field->preset)
		errx(EXIT_USAGE, "\"%s\" is not a setting; \"lpnsctl %s --help\" lists them", key,
		     kind_names[kind]);
	*raw = parse_value(field, trim(value), &why);
	if (!*raw)
		errx(EXIT_USAGE, "%s", why);
	return field;
}

void check_settings(const struct request *request)
{
	const char *raw;

	for (char **setting = request->settings; *setting; setting++)
		parse_setting(request->kind, *setting, &raw);
}

/* If one is refused, those before it are undone. Growth cannot be, and so comes last. */
bool put_settings(const struct object *object, char * const *settings)
{
	const struct field *field;
	const char *raw, *old;

	if (!*settings)
		return true;
	field = parse_setting(object->kind, *settings, &raw);
	if (field == &size_field)
		return put_settings(object, settings + 1) &&
		       put(lookup(POOL, object->pool), "upi/grow_volume",
			   text("%s %s", last_part(object->name), raw));

	old = get_field(object, field);
	if (!put_field(object, field, raw))
		return false;
	if (put_settings(object, settings + 1))
		return true;
	if (old)
		put_field(object, field, old);
	return false;
}

bool set_object(const struct request *request)
{
	return put_settings(find_object(request->kind, request->words[0]), request->settings);
}

static bool dissolve(const struct object *set)
{
	char **members = members_of(set);

	if (!*members || same(*members, last_part(set->name)))
		return failure("%s is not a shared set; set its rates to 0 instead", set->name);
	for (; *members; members++)
		if (!put(find_object(CONTROLLER, *members), "qos_set", ""))
			return false;
	return true;
}

bool remove_object(const struct request *request)
{
	const struct object *object = find_object(request->kind, request->words[0]);

	switch (object->kind) {
	case POOL:
		return write_line(POOLS "/remove_pool", object->name);
	case CONTROLLER:
		if (get_number(object, "stats/pinned_pages"))
			warnx("a guest has %s; asking QEMU to unplug it, and waiting",
			      object->name);
		return put(object, "remove", "1");
	case NAMESPACE:
		return write_line(text("%s/../../remove_namespace", object->path),
				  last_part(object->name));
	case VOLUME:
		if (get_number(object, "used_bytes") && !request->force)
			return failure("volume %s holds %s of data; add --force to destroy it",
				       object->name, rounded(BYTES,
							     get_number(object, "used_bytes")));
		return put(lookup(POOL, object->pool), "upi/remove_volume",
			   last_part(object->name));
	default:
		return dissolve(object);
	}
}
