// SPDX-License-Identifier: GPL-2.0
/*
 * The "create" command, for every kind of object. A pool, volume or controller whose setup fails
 * half way is removed again.
 */
#include <err.h>
#include <fcntl.h>
#include <lpns/name.h>
#include <unistd.h>
#include <uuid/uuid.h>

#include "command.h"
#include "contents.h"
#include "device.h"
#include "image.h"
#include "users.h"

/*
 * sysfs splits a line at spaces and takes one page at most, so the operator's links may not fit,
 * while names under /dev do.
 */
const char *kernel_paths(char * const *paths)
{
	const char *all = "", *why, *name;

	for (; *paths; paths++) {
		name = backing_name(*paths, &why);
		if (!name)
			return warnx("%s", why), NULL;
		all = text("%s %s", all,
			   is_image(*paths) ? text("/dev/%s", name) : resolve(*paths));
	}
	return all;
}

bool check_name(const char *name)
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

bool give_units(const struct object *pool, char * const *units, bool degraded)
{
	const char *paths = kernel_paths(units);

	return paths && put(pool, "upi/assemble", text("%s%s", paths, degraded ? " degraded" : ""));
}

bool no_qemu_has(char * const *paths, bool write)
{
	for (; *paths; paths++) {
		const char *why, *name = backing_name(*paths, &why);
		const char *qemu = name ? hidden_qemu_on(name, write) : NULL;

		if (qemu)
			return failure("%s is in use: %s has locked it as its disk image; stop that first",
				       *paths, qemu);
	}
	return true;
}

bool add_namespace(const struct object *controller, const char *backing,
		   const struct ns_options *options, u32 nsid)
{
	char **paths = (char *[]){ text("%s", backing), NULL };

	if (!starts_with(backing, LPNS_VOLUME_PREFIX))
		backing = no_qemu_has(paths, !options->read_only) ? kernel_paths(paths) : NULL;
	return backing && put(controller, "add_namespace",
			      text("%s%s%s", backing, option_words(options),
				   nsid ? text(" nsid=%u", nsid) : ""));
}

static void warn_of_volume(const char *pool, const char *backing)
{
	const struct object *volume = lookup(VOLUME, text("%s/%s", pool,
							  backing + strlen(LPNS_VOLUME_PREFIX)));

	if (volume && get_number(volume, "used_bytes") && !namespace_on(pool, backing))
		warnx("%s holds %s of data, which the guest can read; for an empty one, remove the volume and create it again",
		      backing, rounded(BYTES, get_number(volume, "used_bytes")));
}

/* Says what a guest is about to find on @backing. A read-only disk is meant to hold something. */
static void warn_of_contents(const char *pool, const char *backing,
			     const struct ns_options *options)
{
	const char *why, *data, *name;
	u32 table_bytes, block_bytes;
	int fd;

	if (starts_with(backing, LPNS_VOLUME_PREFIX)) {
		if (!options->read_only)
			warn_of_volume(pool, backing);
		return;
	}
	name = backing_name(backing, &why);
	fd = name ? open(text("/dev/%s", name), O_RDONLY | O_EXCL | O_CLOEXEC) : -1;
	if (fd < 0)
		return;
	data = options->read_only ? NULL : data_on(fd);
	if (data)
		warnx("%s holds %s, which the guest can read and change; if that is not meant for it, take the disk back and add it with --wipe",
		      backing, data);
	table_bytes = table_block_bytes(fd);
	block_bytes = options->block_bytes ?: own_block_bytes(pool, name);
	if (table_bytes && table_bytes != block_bytes)
		warnx("the partition table on %s was made for blocks of %u bytes, but the guest gets blocks of %u and will not find its partitions; use --block-size %u",
		      backing, table_bytes, block_bytes, table_bytes);
	close(fd);
}

bool report_new(const struct request *request, const struct object *object)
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
		return report_new(request, find_object(POOL, name));
	write_line(POOLS "/remove_pool", name);
	return false;
}

struct object *only_pool(const char *how_to_choose)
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
	    !put(pool, "upi/add_volume",
		 text("%s %s %u", name, size, request->ns_options.block_bytes ?: 512)))
		return false;
	volume = find_object(VOLUME, text("%s/%s", pool->name, name));
	if (put_settings(volume, request->settings))
		return report_new(request, volume);
	put(pool, "upi/remove_volume", name);
	return false;
}

/*
 * Returns the disk for a new pool that the device @name is to join. An array over several SSDs is
 * that disk itself, since a mirror must still find its pool when one of them has died.
 */
static const char *home_of(const char *name)
{
	for (char **layer = stack_of(name); *layer; layer++)
		if (starts_with(*layer, "md") && ssds_below(*layer)[1])
			return whole_disk(*layer);
	return *ssds_below(name);
}

/* Says so if the pool on @home does not cover just the SSD that the device @name lies on. */
static void warn_of_other_pools(const char *backing, const char *name, const char *home)
{
	char **ssds = ssds_below(name);

	if (ssds[1] || starts_with(*ssds, "loop") || !same_ssd(home, *ssds))
		warnx("%s lies on %s, and its pool is on %s; it shares no latency target or limit with the guests of other pools",
		      backing, join(ssds, " and "), home);
}

struct object *pool_for(const struct request *request, bool *made)
{
	const char *backing = request->words[0], *device, *home, *name = request->pool, *why;
	struct object *pool = name ? lookup(POOL, name) : NULL;

	if (pool || (name && (!backing || starts_with(backing, LPNS_VOLUME_PREFIX))))
		return find_object(POOL, name);
	if (!backing)
		return only_pool("choose one with --pool");
	if (starts_with(backing, LPNS_VOLUME_PREFIX))
		return lookup(POOL,
			      find_object(VOLUME, backing + strlen(LPNS_VOLUME_PREFIX))->pool);

	device = backing_name(backing, &why);
	if (!device)
		errx(EXIT_FAILURE, "%s", why);
	pool = name ? NULL : pool_of_device(device);
	home = pool ? get(pool, "ssd") ?: "" : name ? whole_disk(device) : home_of(device);
	warn_of_other_pools(backing, device, home);
	if (pool)
		return pool;
	for (unsigned int number = 0; !name || lookup(POOL, name); number++)
		name = text("ssd%u", number);
	*made = make_pool_on(name, text("/dev/%s", home), (char *[]){ NULL });
	return *made ? find_object(POOL, name) : NULL;
}

static void check_ns_options(const struct request *request, char * const *backings)
{
	const struct ns_options *options = &request->ns_options;

	if (options->shared && !options->read_only)
		errx(EXIT_USAGE, "only a read-only disk can be shared; add --read-only");
	if (request->wipe && options->read_only)
		errx(EXIT_USAGE, "--wipe does not go with --read-only");
	for (; request->wipe && *backings; backings++)
		if (starts_with(*backings, LPNS_VOLUME_PREFIX))
			errx(EXIT_USAGE, "--wipe is for block devices; to empty %s, remove the volume and create it again",
			     *backings);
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

static bool zero_device(const char *backing)
{
	const char *why, *name = backing_name(backing, &why);
	int fd = open(text("/dev/%s", name ?: ""), O_RDWR | O_EXCL | O_DIRECT | O_CLOEXEC);
	bool wiped = fd >= 0 && wipe_all(fd);

	if (!wiped)
		warn("cannot wipe all of %s", backing);
	close(fd);
	return wiped;
}

/*
 * Wipes @backings, but only if a controller of @pool could have them all. The module knows best who
 * else is using them, so a controller that no guest knows of takes them first.
 */
static bool wipe_if_free(const char *pool, char * const *backings, const struct ns_options *options)
{
	const char *uuid = uuid_for(&(struct request){});
	bool sound = true;

	if (!put(find_object(POOL, pool), "mdev_supported_types/lpns-throughput/create", uuid))
		return false;
	for (char * const *backing = backings; *backing && sound; backing++)
		sound = add_namespace(find_object(CONTROLLER, uuid), *backing, options, 0);
	sound &= put(find_object(CONTROLLER, uuid), "remove", "1");
	for (; *backings && sound; backings++)
		sound = zero_device(*backings);
	return sound;
}

/* Gives a new controller its settings and then its disks, so that a bad setting wipes nothing. */
static bool equip(const struct object *controller, const struct request *request)
{
	const struct ns_options *options = &request->ns_options;

	if (!put_settings(controller, request->settings) ||
	    (request->wipe && !wipe_if_free(controller->pool, request->words, options)))
		return false;
	for (char **backing = request->words; *backing; backing++) {
		warn_of_contents(controller->pool, *backing, options);
		if (!add_namespace(controller, *backing, options, 0))
			return false;
	}
	return true;
}

bool create_controller(const struct request *request)
{
	const struct object *pool, *controller;
	const char *uuid = uuid_for(request);
	bool made_pool = false;

	if (!same(request->type, "latency") && !same(request->type, "throughput"))
		errx(EXIT_USAGE, "give --type latency for a guest to protect, or --type throughput");
	check_ns_options(request, request->words);
	pool = pool_for(request, &made_pool);
	if (pool && put(pool, text("mdev_supported_types/lpns-%s/create", request->type), uuid)) {
		controller = find_object(CONTROLLER, uuid);
		if (equip(controller, request)) {
			report_new(request, controller);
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
	check_ns_options(request, request->words + 1);
	if (request->wipe &&
	    (nsid > MAX_NSID || exists(text("%s/namespaces/%u", controller->path, nsid))))
		return failure("namespace %u cannot be added, so nothing was wiped; choose a free ID, or remove a namespace",
			       nsid);
	if (request->wipe &&
	    !wipe_if_free(controller->pool, request->words + 1, &request->ns_options))
		return false;
	warn_of_contents(controller->pool, request->words[1], &request->ns_options);
	return add_namespace(controller, request->words[1], &request->ns_options, request->nsid) &&
	       report_new(request, find_object(NAMESPACE, text("%s/%u", controller->name, nsid)));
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
	       report_new(request, find_object(QOS_SET, whole));
}
