// SPDX-License-Identifier: GPL-2.0
/*
 * Changes objects that exist: the "set" command for every kind, the settings of a file's section,
 * and "namespace resize", which grows an image or a volume, also under a running guest.
 */
#include <fcntl.h>
#include <linux/loop.h>
#include <lpns/settings.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "command.h"

/*
 * Returns the field that KEY=VALUE names, and the text for sysfs in *@raw. Ends the program if the
 * key or the value is invalid.
 */
static const struct field *parse_setting(enum kind kind, const char *setting, const char **raw)
{
	char *value = text("%s", setting);
	const char *key = lower(strsep(&value, "="));
	const struct field *field = find_field(kind, key);

	if (kind == VOLUME && (same(key, size_field.name) || same(key, "size_bytes")))
		field = &size_field;
	else if (!field || !field->preset)
		errx(EXIT_USAGE, "\"%s\" is not a setting; \"lpnsctl %s --help\" lists them", key,
		     kind_names[kind]);
	*raw = parse_argument(field, trim(value));
	return field;
}

void check_settings(const struct request *request)
{
	const char *raw;

	for (char **setting = request->settings; *setting; setting++)
		parse_setting(request->kind, *setting, &raw);
}

const char *value_given(const struct request *request, const struct field *field)
{
	const char *value = field->preset, *raw;

	for (char **setting = request->settings; *setting; setting++)
		if (parse_setting(request->kind, *setting, &raw) == field)
			value = raw;
	return value;
}

static bool has_private_limits(const struct object *tenant)
{
	for_each_field(field, tenant->kind)
		if (field->preset && starts_with(field->name, QOS_SET_LINK) &&
		    !same(get(tenant, field->name) ?: field->preset, field->preset))
			return !shares_qos_set(tenant);
	return false;
}

/* Returns what the operator may not expect of writing @raw to a tenant's @field, or NULL. */
static const char *side_effect(const struct object *tenant, const struct field *field,
			       const char *raw)
{
	bool joins = same(field->name, "qos_set");
	const char *name = joins ? raw : get(tenant, "qos_set") ?: "";
	const struct object *qos_set = lookup(QOS_SET, text("%s/%s", tenant->pool, name));
	const struct object *members;

	if (same(get_field(tenant, field), raw) || !*name)
		return NULL;
	if (joins && !qos_set)
		return text("made the new QoS set %s/%s; \"lpnsctl qos list\" shows the others",
			    tenant->pool, name);
	if (joins && has_private_limits(tenant))
		return text("QoS set %s keeps its own limits, so those of %s do not apply until it leaves",
			    qos_set->name, shown_name(tenant));
	members = starts_with(field->name, QOS_SET_LINK) && qos_set ? members_of(qos_set) : NULL;
	if (members && members->next)
		return text("%s has changed for all tenants of QoS set %s",
			    last_part(field->name), qos_set->name);
	return NULL;
}

/* Makes the room that the other guarantee of @settings may need, unless they change the QoS set. */
static bool lower_guarantees(const struct object *object, char * const *settings)
{
	const char *raw;

	for (; *settings; settings++) {
		const struct field *field = parse_setting(object->kind, *settings, &raw);

		if (same(field->name, "qos_set"))
			break;
		if (is_guarantee(field) &&
		    strtoull(raw, NULL, 10) < get_number(object, field->name) &&
		    !put_field(object, field, raw))
			return false;
	}
	return true;
}

/* A volume cannot shrink again, so it is grown only after all other settings have succeeded. */
bool put_settings(const struct object *object, char * const *settings)
{
	const char *raw, *size = NULL, *remarks = "";

	if (!lower_guarantees(object, settings))
		return false;
	for (; *settings; settings++) {
		const struct field *field = parse_setting(object->kind, *settings, &raw);

		if (field == &size_field) {
			size = raw;
			continue;
		}
		if (is_tenant(object->kind))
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

/*
 * Writes every setting of @section's object. The limits of a tenant in a shared QoS set are
 * skipped, because resetting them would change the other tenants' limits too. So is a default
 * for which the loaded module has no file.
 */
bool configure(struct section *section, bool keep_going)
{
	const struct object *object = find_object(section->kind, section->name);
	bool all = true;

	for_each_field(field, section->kind) {
		const char *raw = setting_of(section, field)->text ?: field->preset;

		if (!is_saved(field) || setting_of(section, field)->progress == FAILED ||
		    (is_tenant(section->kind) && strchr(field->name, '/') &&
		     !is_own_setting(field, shares_qos_set(object))))
			continue;
		if (same(raw, field->preset) && module_lacks(object, field))
			continue;
		/* What has been promised stays so, whatever is known of the SSD at this moment. */
		if (is_guarantee(field) && !same(get_field(object, field), raw))
			raw = text("%s" LPNS_FORCE, raw);
		if (all || keep_going)
			all &= put_field(object, field, raw);
	}
	return all;
}

const char *long_waits(void)
{
	const char *lines = "";

	for_each_object(controller, CONTROLLER) {
		u64 wait_ms = get_number(controller, "longest_wait_ms");
		u64 timeout_ms = get_number(controller, "guest_timeout_ms") ?:
				 LPNS_GUEST_TIMEOUT_MS;

		if (wait_ms > timeout_ms)
			lines = text("%sthe rate limits of %s can make a command wait %s, and its guest gives up after %s; raise them%s\n",
				     lines, shown_name(controller), rounded(MILLISECONDS, wait_ms),
				     rounded(MILLISECONDS, timeout_ms),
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

bool grow_image(const char *name, const char *path, u64 bytes)
{
	u64 offset = strtoull(read_line(text(BLOCK_DEVICES "%s/loop/offset", name)), NULL, 10);
	u64 had = size_of(name);
	int loop = open(text("/dev/%s", name), O_RDONLY | O_CLOEXEC);
	struct stat status;

	if (loop < 0 || stat(path, &status))
		return failure("%s: %s", path, strerror(errno));
	if (bytes ? offset + bytes < (u64)status.st_size : (u64)status.st_size < offset + had)
		return failure("%s has %llu bytes, and a disk cannot shrink; give a larger size",
			       path, (u64)status.st_size - offset);
	if ((bytes && truncate(path, offset + bytes)) || ioctl(loop, LOOP_SET_CAPACITY))
		return failure("cannot grow %s: %s", path, strerror(errno));
	return true;
}

bool is_whole_image(const char *name)
{
	struct stat status;

	return loop_file(name) && !stat(loop_file(name), &status) && S_ISREG(status.st_mode) &&
	       same(read_line(text(BLOCK_DEVICES "%s/loop/sizelimit", name)), "0");
}

bool resize_namespace(const struct request *request)
{
	const struct object *ns = find_object(NAMESPACE, request->words[0]);
	const char *backing = get(ns, "backing") ?: "";
	const char *size = request->words[1] ? parse_argument(&size_field, request->words[1]) : "0";

	if (strtoull(size, NULL, 10) % size_field.min)
		errx(EXIT_USAGE, "size must be a multiple of 4KiB");
	if (exists(text("%s/../../profile", ns->path)))
		return failure("the disk of a profile's controller has the profile's size");
	if (is_whole_image(backing))
		return grow_image(backing, loop_file(backing), strtoull(size, NULL, 10));
	if (!starts_with(backing, LPNS_VOLUME_PREFIX))
		return failure("%s is neither a whole image nor a volume; grow it with lvextend or resizepart, which lpns notices",
			       backing);
	return !request->words[1] ||
	       put(lookup(POOL, ns->pool), "upi/grow_volume",
		   text("%s %s", backing + strlen(LPNS_VOLUME_PREFIX), size));
}
