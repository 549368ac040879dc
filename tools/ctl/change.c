// SPDX-License-Identifier: GPL-2.0
/* The "set" command, for every kind of object. */
#include <err.h>
#include <lpns/limits.h>

#include "command.h"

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

static bool has_private_limits(const struct object *controller)
{
	for_each_field(field, CONTROLLER)
		if (field->preset && starts_with(field->name, QOS_SET_LINK) &&
		    !same(get(controller, field->name) ?: field->preset, field->preset))
			return !shares_qos_set(controller);
	return false;
}

/* Returns what the operator may not expect of writing @raw to a controller's @field, or NULL. */
static const char *side_effect(const struct object *controller, const struct field *field,
			       const char *raw)
{
	const char *name = field->unit == NAME ? raw : get(controller, "qos_set") ?: "";
	const struct object *qos_set = lookup(QOS_SET, text("%s/%s", controller->pool, name));

	if (same(get_field(controller, field), raw) || !*name)
		return NULL;
	if (field->unit == NAME && !qos_set)
		return text("made the new QoS set %s/%s; \"lpnsctl qos list\" shows the others",
			    controller->pool, name);
	if (field->unit == NAME && has_private_limits(controller))
		return text("QoS set %s keeps its own limits, so those of %s do not apply until it leaves",
			    qos_set->name, controller->name);
	if (starts_with(field->name, QOS_SET_LINK) && qos_set &&
	    count_words(controllers_of(qos_set)) > 1)
		return text("%s has changed for all controllers of QoS set %s",
			    last_part(field->name), qos_set->name);
	return NULL;
}

/* A volume cannot shrink again, so it is grown only after all other settings have succeeded. */
bool put_settings(const struct object *object, char * const *settings)
{
	const char *raw, *size = NULL, *remarks = "";

	for (; *settings; settings++) {
		const struct field *field = parse_setting(object->kind, *settings, &raw);

		if (field == &size_field) {
			size = raw;
			continue;
		}
		if (object->kind == CONTROLLER)
			remarks = text("%s\n%s", remarks, side_effect(object, field, raw) ?: "");
		if (!put_field(object, field, raw))
			return false;
	}
	for (char **remark = split(remarks, "\n"); *remark; remark++)
		warnx("%s", *remark);
	return !size || put(lookup(POOL, object->pool), "upi/grow_volume",
			    text("%s %s", last_part(object->name), size));
}

bool set_object(const struct request *request)
{
	return put_settings(find_object(request->kind, request->words[0]), request->settings);
}

const char *long_waits(void)
{
	const char *lines = "";

	for_each_object(controller, CONTROLLER) {
		u64 wait_ms = get_number(controller, "longest_wait_ms");

		if (wait_ms > LPNS_GUEST_TIMEOUT_MS)
			lines = text("%sthe rate limits of %s can make a command wait %s, and Linux gives up after %s; raise them%s\n",
				     lines, controller->name, rounded(MILLISECONDS, wait_ms),
				     rounded(MILLISECONDS, LPNS_GUEST_TIMEOUT_MS),
				     user_of(controller) ?
				     ", or stop and start its QEMU, so that it queues less" :
				     ", or lower its queues");
	}
	return lines;
}

void warn_of_long_waits(const char *before)
{
	for (char **line = split(long_waits(), "\n"); *line; line++)
		if (!strstr(before, *line))
			warnx("%s", *line);
}
