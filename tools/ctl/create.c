// SPDX-License-Identifier: GPL-2.0
/*
 * The "create" command, for every kind of object. A pool, volume or controller whose setup fails
 * half way is removed again.
 */
#include <err.h>
#include <lpns/name.h>
#include <uuid/uuid.h>

#include "command.h"
#include "config.h"
#include "device.h"

/*
 * Resolves each of @paths to its device node, and returns them with a space before each. sysfs
 * splits a line at spaces and takes one page at most, so the operator's links may not fit, while
 * names under /dev do. Returns NULL, having printed why, if one is not a block device.
 */
static const char *kernel_paths(char * const *paths)
{
	const char *all = "", *why, *name;

	for (; *paths; paths++) {
		name = device_name(*paths, &why);
		if (!name)
			return warnx("%s", why), NULL;
		all = text("%s %s", all, resolve(*paths));
	}
	return all;
}

static bool check_name(const char *name)
{
	return lpns_name_is_valid(name) || failure("\"%s\" will not do: " LPNS_NAME_RULE, name);
}

bool make_pool_on(const char *name, const char *device, char * const *units)
{
	const char *disk = kernel_paths((char *[]){ text("%s", device), NULL });
	const char *rest = kernel_paths(units);

	return check_name(name) && disk && rest && load_module() &&
	       write_line(POOLS "/add_pool", text("%s%s%s", name, disk, rest));
}

bool give_units(const struct object *pool, char * const *units)
{
	const char *paths = kernel_paths(units);

	return paths && put(pool, "upi/assemble", paths);
}

bool add_namespace(const struct object *controller, const char *backing, bool read_only, u32 nsid)
{
	if (!starts_with(backing, LPNS_VOLUME_PREFIX))
		backing = kernel_paths((char *[]){ text("%s", backing), NULL });
	return backing && put(controller, "add_namespace",
			      text("%s%s%s", backing, read_only ? " ro" : "",
				   nsid ? text(" nsid=%u", nsid) : ""));
}

static bool report(const struct request *request, const struct object *object)
{
	if (request->json)
		print_object(object, true);
	else
		puts(object->name);
	return true;
}

bool create_pool(const struct request *request)
{
	const char *name = request->words[0];

	if (!make_pool_on(name, request->words[1], request->words + 2))
		return false;
	if (put_settings(find_object(POOL, name), request->settings))
		return report(request, find_object(POOL, name));
	write_line(POOLS "/remove_pool", name);
	return false;
}

/* Returns the pool if there is exactly one, and otherwise ends the program with advice. */
static struct object *only_pool(const char *how_to_choose)
{
	struct object *pool = all_objects(POOL);

	if (!pool)
		errx(EXIT_FAILURE, "there is no pool; make one with \"lpnsctl pool create\"");
	if (pool->next)
		errx(EXIT_FAILURE, "there are several pools; %s", how_to_choose);
	return pool;
}

bool create_volume(const struct request *request)
{
	const char *name = last_part(request->words[0]), *why;
	const char *size = parse_value(&size_field, request->words[1], &why);
	const struct object *pool, *volume;

	if (!size)
		errx(EXIT_USAGE, "%s", why);
	pool = name == request->words[0] ? only_pool("write POOL/VOLUME") :
	       find_object(POOL,
			   text("%.*s", (int)(name - request->words[0] - 1), request->words[0]));
	if (!check_name(name) ||
	    !put(pool, "upi/add_volume", text("%s %s %u", name, size, request->block_bytes ?: 512)))
		return false;
	volume = find_object(VOLUME, text("%s/%s", pool->name, name));
	if (put_settings(volume, request->settings))
		return report(request, volume);
	put(pool, "upi/remove_volume", name);
	return false;
}

/*
 * Chooses a new controller's pool: the one that --pool names, or else that of the first backing, or
 * else the only one. If the first backing is a device and that pool does not exist, creates the
 * pool on the device's SSD and sets *@made. Returns NULL if that fails.
 */
static struct object *pool_for(const struct request *request, bool *made)
{
	const char *backing = request->words[0], *device, *name = request->pool, *why;
	struct object *pool = name ? lookup(POOL, name) : NULL;

	if (pool || (name && (!backing || starts_with(backing, LPNS_VOLUME_PREFIX))))
		return find_object(POOL, name);
	if (!backing)
		return only_pool("choose one with --pool");
	if (starts_with(backing, LPNS_VOLUME_PREFIX))
		return lookup(POOL,
			      find_object(VOLUME, backing + strlen(LPNS_VOLUME_PREFIX))->pool);

	device = device_name(backing, &why);
	if (!device)
		errx(EXIT_FAILURE, "%s", why);
	pool = name ? NULL : pool_of_device(device);
	if (pool)
		return pool;
	for (unsigned int number = 0; !name || lookup(POOL, name); number++)
		name = text("ssd%u", number);
	*made = make_pool_on(name, text("/dev/%s", whole_disk(device)), (char *[]){ NULL });
	return *made ? find_object(POOL, name) : NULL;
}

static const char *uuid_for(const struct request *request)
{
	char *written = allocate(UUID_STR_LEN);
	uuid_t uuid;

	if (!request->uuid)
		uuid_generate_random(uuid);
	else if (uuid_parse(request->uuid, uuid))
		errx(EXIT_USAGE, "\"%s\" is not a UUID; leave --uuid out to have one made",
		     request->uuid);
	uuid_unparse_lower(uuid, written);
	if (exists(text(CONTROLLERS "/%s", written)))
		errx(EXIT_FAILURE, "there is a mediated device %s already; choose another UUID",
		     written);
	return written;
}

/* Gives a new controller its namespaces and its settings. */
static bool equip(const struct object *controller, const struct request *request)
{
	for (char **backing = request->words; *backing; backing++)
		if (!add_namespace(controller, *backing, request->read_only, 0))
			return false;
	return put_settings(controller, request->settings);
}

bool create_controller(const struct request *request)
{
	const struct object *pool, *controller;
	const char *uuid = uuid_for(request);
	bool made_pool = false;

	if (!same(request->type, "latency") && !same(request->type, "throughput"))
		errx(EXIT_USAGE, "give --type latency for a guest to protect, or --type throughput");
	pool = pool_for(request, &made_pool);
	if (pool && put(pool, text("mdev_supported_types/lpns-%s/create", request->type), uuid)) {
		controller = find_object(CONTROLLER, uuid);
		if (equip(controller, request)) {
			report(request, controller);
			if (!request->json)
				fprintf(stderr, "Give QEMU: -device vfio-pci,sysfsdev=%s\n",
					controller->path);
			return true;
		}
		put(controller, "remove", "1");
	}
	if (made_pool)
		write_line(POOLS "/remove_pool", pool->name);
	return false;
}

bool create_namespace(const struct request *request)
{
	const struct object *controller = find_object(CONTROLLER, request->words[0]);
	u32 nsid = request->nsid ?: 1;

	while (!request->nsid && exists(text("%s/namespaces/%u", controller->path, nsid)))
		nsid++;
	return add_namespace(controller, request->words[1], request->read_only, request->nsid) &&
	       report(request, find_object(NAMESPACE, text("%s/%u", controller->name, nsid)));
}

/* sysfs has no file that creates a QoS set: one exists for as long as a controller names it. */
bool create_qos_set(const struct request *request)
{
	const char *pool = find_object(CONTROLLER, request->words[1])->pool;
	const char *name = last_part(request->words[0]), *whole = text("%s/%s", pool, name);

	for (char **uuid = request->words + 1; *uuid; uuid++)
		if (!same(find_object(CONTROLLER, *uuid)->pool, pool))
			return failure("controller %s is not in pool %s; give a QoS set the controllers of one pool",
				       *uuid, pool);
	if (lookup(QOS_SET, whole))
		return failure("there is a QoS set %s already; join it with \"lpnsctl controller set UUID qos_set=%s\"",
			       whole, name);
	if (!check_name(name))
		return false;
	for (char **uuid = request->words + 1; *uuid; uuid++)
		if (!put(find_object(CONTROLLER, *uuid), "qos_set", name))
			return false;
	return put_settings(find_object(QOS_SET, whole), request->settings) &&
	       report(request, find_object(QOS_SET, whole));
}
