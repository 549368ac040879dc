// SPDX-License-Identifier: GPL-2.0
/* The "set" and "remove" commands, for every kind of object. */
#include <err.h>

#include "command.h"
#include "config.h"

/*
 * Returns the field that KEY=VALUE names, and the text for sysfs in *@raw. Ends the program if the
 * key or the value is invalid.
 */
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

/*
 * Each level of the recursion writes one setting, and restores the old value if a later one is
 * refused. A volume cannot shrink again, so it is grown only after all other settings succeeded.
 */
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

/* A shared QoS set disappears once each of its controllers is back in its private one. */
static bool dissolve(const struct object *qos_set)
{
	char **uuids = controllers_of(qos_set);

	if (!*uuids || same(*uuids, last_part(qos_set->name)))
		return failure("%s is not a shared QoS set, so it cannot be removed; set its rates to 0 instead",
			       qos_set->name);
	for (; *uuids; uuids++)
		if (!put(find_object(CONTROLLER, *uuids), "qos_set", ""))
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
			warnx("a guest has controller %s; asking QEMU to unplug it, and waiting",
			      object->name);
		return put(object, "remove", "1");
	case NAMESPACE:
		return write_line(text("%s/../../remove_namespace", object->path),
				  last_part(object->name));
	case VOLUME:
		if (get_number(object, "used_bytes") && !request->force)
			return failure("volume %s holds %s of data; add --force to destroy it",
				       object->name,
				       rounded(BYTES, get_number(object, "used_bytes")));
		return put(lookup(POOL, object->pool), "upi/remove_volume",
			   last_part(object->name));
	default:
		return dissolve(object);
	}
}
