// SPDX-License-Identifier: GPL-2.0
/*
 * Reports the objects of every kind. "list" and "show" print text for people, or JSON with the
 * names and units that sysfs has.
 */
#include <ctype.h>

#include "command.h"

const char *qemu_argument(const struct object *controller)
{
	return text("-device vfio-pci,sysfsdev=%s", controller->path);
}

const char *libvirt_hostdev(const struct object *controller)
{
	return text("<hostdev mode='subsystem' type='mdev' model='vfio-pci'>\n"
		    "  <source>\n    <address uuid='%s'/>\n  </source>\n"
		    "  <alias name='ua-lpns-%s'/>\n</hostdev>", controller->name, controller->name);
}

/* Once a device has gone, another may have its number. */
const char *shown_backing(const struct object *object)
{
	const char *backing = get(object, "backing") ?: "";

	return is_gone(object) ? backing : shown_device(backing);
}

static const char *backings_of(const struct object *controller, bool json)
{
	char **names = list_folder(text("%s/namespaces", controller->path));

	for (char **name = names; *name; name++) {
		struct object ns = { .path = text("%s/namespaces/%s", controller->path, *name) };

		*name = text("%s", json ? get(&ns, "backing") ?: "" : shown_backing(&ns));
	}
	return join(names, " ");
}

static const char *member_names(const struct object *qos_set, enum kind kind, bool json)
{
	const char *names = "";

	for (const struct object *tenant = members_of(qos_set); tenant; tenant = tenant->next)
		if (tenant->kind == kind)
			names = text("%s %s", names, json ? tenant->name : shown_name(tenant));
	return names + !!*names;
}

/*
 * Returns the key of @object's property number @index among those that have no sysfs file, such as
 * a controller's pool, and puts its value in *@value. Returns NULL after the last one. For @json,
 * devices and controllers go by the kernel's names.
 */
static const char *extra(const struct object *object, unsigned int index, bool json,
			 const char **value)
{
	static const char * const keys[] = { "pool", "type", "namespaces" };

	if (object->kind == QOS_SET && index < 2) {
		*value = member_names(object, index ? BLOCKDEV : CONTROLLER, json);
		return index ? "blockdevs" : "controllers";
	}
	if (object->kind == BLOCKDEV && !index) {
		*value = path_of_blockdev(object);
		return "path";
	}
	if (object->kind == CGROUP && !index) {
		*value = cgroup_state(object);
		return "state";
	}
	if (object->kind == PROFILE && !index) {
		*value = mdev_type_of(object);
		return "mdev_type";
	}
	if (object->kind != CONTROLLER || index >= ARRAY_SIZE(keys))
		return NULL;
	*value = !index ? object->pool : index == 1 ? controller_type(object) :
						      backings_of(object, json);
	return keys[index];
}

static bool shows_given_name(enum kind kind)
{
	return kind == CONTROLLER || kind == NAMESPACE;
}

static json_object *words_json(const char *words)
{
	json_object *array = json_object_new_array();

	for (char **word = split(words, " "); *word; word++)
		json_object_array_add(array, json_object_new_string(*word));
	return array;
}

static json_object *owners_json(const struct object *profile)
{
	json_object *json = json_object_new_object();

	for (const struct profile_disk *disk = disks_of(profile); disk; disk = disk->next)
		if (disk->owner)
			json_add_text(json, disk->backing, disk->owner);
	return json;
}

static json_object *object_json(const struct object *object)
{
	json_object *json = json_object_new_object();
	const char *key, *raw;

	json_add_text(json, "name", object->name);
	if (shows_given_name(object->kind))
		json_add_text(json, "given_name", given_name(object));
	for (unsigned int i = 0; (key = extra(object, i, true, &raw)); i++)
		json_object_object_add(json, key,
				       object->kind == QOS_SET || same(key, "namespaces") ?
				       words_json(raw) : json_object_new_string(raw));
	for_each_field(field, object->kind) {
		raw = get_field(object, field);
		/* The key "name" has the UUID, and "given_name" has this setting. */
		if (!raw || (field->unit >= COUNT && !*raw) || same(field->name, "name"))
			continue;
		if (same(field->name, "backing"))
			json_add_text(json, "backing_name", shown_backing(object));
		if (field->unit < COUNT || !isdigit(*raw))
			json_add_text(json, field->name, raw);
		else if (field->unit == FRACTION)
			json_add_real(json, field->name, strtod(raw, NULL));
		else if (field->unit == PERCENTILE)
			json_object_object_add(json, field->name,
					       json_object_new_double_s(strtod(raw, NULL), raw));
		else
			json_add_count(json, field->name, strtoull(raw, NULL, 10));
	}
	if (object->kind == CONTROLLER) {
		json_add_text(json, "qemu", qemu_argument(object));
		json_add_text(json, "libvirt", libvirt_hostdev(object));
	}
	if (object->kind == CONTROLLER && profile_of(object))
		json_add_text(json, "profile", profile_of(object));
	if (object->kind == PROFILE)
		json_object_object_add(json, "owners", owners_json(object));
	return json;
}

/* Formats a value for a table. Settings, counts and ratios are exact; the rest is rounded. */
static const char *cell(const struct object *object, const struct field *field)
{
	const char *raw = get_field(object, field), *shown = "";

	if (!raw || !*raw)
		return "-";
	if (same(field->name, "backing"))
		return shown_backing(object);
	if (object->kind == PROFILE && strstr(field->name, "devices") && field->unit == WORD) {
		for (char **name = split(raw, " "); *name; name++)
			shown = text("%s %s", shown, shown_device(*name));
		return shown + !!*shown;
	}
	if (same(field->name, "user_pid"))
		return raw;
	if (field->preset || field->unit <= COUNT || field->unit >= FRACTION)
		return exact_value(field, raw);
	return rounded(field->unit, strtod(raw, NULL));
}

static char *heading(const char *key)
{
	char *upper = text("%s", key);

	for (char *c = upper; *c; c++)
		*c = toupper(*c);
	return upper;
}

static char *row_of(const struct object *object, bool headings)
{
	char *row = headings ? heading(kind_names[object->kind]) : text("%s", object->name);
	const char *key, *value;

	if (shows_given_name(object->kind))
		row = text("%s\t%s", row,
			   headings ? "NAME" : *given_name(object) ? shown_name(object) : "-");
	for (unsigned int i = 0; (key = extra(object, i, false, &value)); i++)
		row = text("%s\t%s", row, headings ? heading(key) : *value ? value : "-");
	for_each_field(field, object->kind)
		if (field->listed)
			row = text("%s\t%s", row,
				   headings ? heading(field->name) : cell(object, field));
	return row;
}

bool list_objects(const struct request *request)
{
	json_object *array = request->json ? json_object_new_array() : NULL;
	const char *rows = NULL;

	for_each_object(object, request->kind) {
		if (array)
			json_object_array_add(array, object_json(object));
		else
			rows = text("%s\n%s", rows ?: row_of(object, true), row_of(object, false));
	}
	if (array)
		json_finish(array);
	else if (rows)
		print_table(split(rows, "\n"));
	return true;
}

void print_object(const struct object *object, bool json)
{
	const char *rows = text("%s\t%s", kind_names[object->kind], object->name), *key, *raw;

	if (json) {
		json_finish(object_json(object));
		return;
	}
	if (object->kind == NAMESPACE && *given_name(object))
		rows = text("%s\nname\t%s", rows, shown_name(object));
	for (unsigned int i = 0; (key = extra(object, i, false, &raw)); i++)
		rows = text("%s\n%s\t%s", rows, key, *raw ? raw : "-");
	for_each_field(field, object->kind) {
		raw = get_field(object, field);
		if (raw && (*raw || field->preset))
			rows = text("%s\n%s\t%s", rows, field->name, cell(object, field));
	}
	if (object->kind == CONTROLLER && profile_of(object))
		rows = text("%s\nprofile\t%s", rows, profile_of(object));
	for (const struct profile_disk *disk = object->kind == PROFILE ? disks_of(object) : NULL;
	     disk; disk = disk->next)
		if (disk->owner)
			rows = text("%s\nkept for\t%s on %s", rows, disk->owner,
				    shown_device(disk->backing));
	print_table(split(rows, "\n"));
	if (object->kind == PROFILE)
		printf("\nA guest loses its disk through %s.\n",
		       what_loses_the_disk(get(object, "wipe")));
}

bool show_object(const struct request *request)
{
	print_object(find_object(request->kind, request->words[0]), request->json);
	return true;
}
