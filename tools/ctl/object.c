// SPDX-License-Identifier: GPL-2.0
/* Finds lpns's objects by walking sysfs, and reads and writes their files. */
#include <err.h>
#include <lpns/name.h>
#include <unistd.h>

#include "sysfs.h"

#define TYPE_PREFIX	"lpns-"
#define POSSIBLE_CPUS	"/sys/devices/system/cpu/possible"

/*
 * Appends an object to the list at @end for each entry of @parent's @folder that contains the file
 * @mark, and returns the new end. The mark tells pools and controllers from the unrelated entries
 * beside them; an empty mark accepts every entry.
 */
static struct object **add_children(struct object **end, enum kind kind,
				    const struct object *parent, const char *folder,
				    const char *mark)
{
	folder = text("%s%s", parent->path, folder);
	for (char **name = list_folder(folder); *name; name++) {
		bool own_name = kind == POOL || kind == CONTROLLER;

		if (!exists(text("%s/%s/%s", folder, *name, mark)))
			continue;
		*end = allocate(sizeof(**end));
		**end = (struct object){
			.kind = kind,
			.name = own_name ? *name : text("%s/%s", parent->name, *name),
			.path = text("%s/%s", kind == CONTROLLER ? CONTROLLERS : folder, *name),
			.pool = parent->pool ?: *name,
		};
		end = &(*end)->next;
	}
	return end;
}

struct object *all_objects(enum kind kind)
{
	static const struct {
		enum kind parent;
		const char *folder;
		const char *mark;
	} homes[NR_KINDS] = {
		[VOLUME] = { POOL, "/upi/volumes", "" },
		[PROFILE] = { POOL, "/profiles", "" },
		[CONTROLLER] = { POOL, "", "add_namespace" },
		[NAMESPACE] = { CONTROLLER, "/namespaces", "" },
		[QOS_SET] = { POOL, "/qos_sets", "" },
	};
	struct object *first = NULL, **end = &first;

	if (kind == POOL)
		add_children(end, POOL, &(struct object){ .path = POOLS }, "", "ssd");
	else
		for_each_object(parent, homes[kind].parent)
			end = add_children(end, kind, parent, homes[kind].folder, homes[kind].mark);
	return first;
}

struct object *lookup(enum kind kind, const char *name)
{
	struct object *object = all_objects(kind);

	while (object && !same(object->name, name))
		object = object->next;
	return object;
}

/* Tells whether @name is a short form of @object's name. */
static bool answers_to(const struct object *object, const char *name)
{
	if (object->kind == CONTROLLER)
		return *name && starts_with(object->name, lower(name));
	if (object->kind == NAMESPACE)
		return strchr(name, '/') && same(last_part(object->name), last_part(name)) &&
		       !strncasecmp(object->name, name, strcspn(name, "/"));
	return same(last_part(object->name), name);
}

struct object *find_object(enum kind kind, const char *name)
{
	struct object *found = lookup(kind, name);

	for (struct object *object = found ? NULL : all_objects(kind); object;
	     object = object->next) {
		if (!answers_to(object, name))
			continue;
		if (found)
			errx(EXIT_FAILURE, "\"%s\" could be %s or %s; give the whole name", name,
			     found->name, object->name);
		found = object;
	}
	if (!found)
		errx(EXIT_FAILURE, "there is no %s \"%s\"; see \"lpnsctl %s list\"",
		     kind == QOS_SET ? "QoS set" : kind_names[kind], name, kind_names[kind]);
	return found;
}

const char *get(const struct object *object, const char *file)
{
	return read_line(text("%s/%s", object->path, file));
}

u64 get_number(const struct object *object, const char *file)
{
	return strtoull(get(object, file) ?: "0", NULL, 10);
}

bool put(const struct object *object, const char *file, const char *value)
{
	return write_line(text("%s/%s", object->path, file), value);
}

const char *get_field(const struct object *object, const struct field *field)
{
	const char *raw = get(object, field->name);

	if (field->unit == CPU_LIST && same(raw, read_line(POSSIBLE_CPUS)))
		return "all";
	if (same(field->name, "serial") && same(raw, get(object, "default_serial")))
		return "";
	/* A controller's private QoS set is named after it, and is written as "". */
	return field->unit == NAME && same(raw, object->name) ? "" : raw;
}

bool module_lacks(const struct object *object, const struct field *field)
{
	return access(text("%s/%s", object->path, field->name), F_OK) && errno == ENOENT &&
	       exists(object->path);
}

/* An unchanged value is not written, so applying a file again leaves the token buckets alone. */
bool put_field(const struct object *object, const struct field *field, const char *raw)
{
	if (same(get_field(object, field), raw))
		return true;
	if (module_lacks(object, field)) {
		warnx("the loaded lpns.ko has no setting %s; load the one that came with this lpnsctl",
		      field->name);
		return false;
	}
	if (field->unit == CPU_LIST && same(raw, "all"))
		raw = read_line(POSSIBLE_CPUS) ?: raw;
	return put(object, field->name, raw);
}

bool has_units(const struct object *pool)
{
	return !same(get(pool, "upi/state"), "unassembled");
}

unsigned long user_of(const struct object *controller)
{
	return get_number(controller, "user_pid");
}

const char *controller_type(const struct object *controller)
{
	const char *type = resolve(text("%s/mdev_type", controller->path));

	return get(controller, "profile/type") ?: type ? last_part(type) + strlen(TYPE_PREFIX) : "";
}

const char *profile_of(const struct object *controller)
{
	const char *path = link_target(text("%s/profile", controller->path));

	return path ? last_part(path) : NULL;
}

/* The mdev core puts the name of the PCI function's driver in front. */
const char *mdev_type_of(const struct object *profile)
{
	return text("nvme-%s", last_part(profile->name));
}

char **controllers_of(const struct object *qos_set)
{
	const char *names = "";

	for_each_object(controller, CONTROLLER)
		if (same(text("%s/%s", controller->pool, get(controller, "qos_set") ?: ""),
			 qos_set->name))
			names = text("%s %s", names, controller->name);
	return split(names, " ");
}

struct object *namespace_on(const char *pool, const char *backing)
{
	struct object *ns = all_objects(NAMESPACE);

	while (ns && !(same(get(ns, "backing"), backing) &&
		       (same(ns->pool, pool) || !starts_with(backing, LPNS_VOLUME_PREFIX))))
		ns = ns->next;
	return ns;
}
