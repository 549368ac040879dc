// SPDX-License-Identifier: GPL-2.0
/*
 * The "create" command, for every kind of object. Each function first says how to undo what it
 * makes, so a command that fails or is killed half way leaves nothing behind.
 */
#include <fcntl.h>
#include <lpns/name.h>
#include <unistd.h>
#include <uuid/uuid.h>

#include "command.h"

char **names_of(char * const *paths)
{
	char **names = allocate((count_words(paths) + 1) * sizeof(*names));

	for (size_t i = 0; paths[i]; i++) {
		const char *why, *name = starts_with(paths[i], LPNS_VOLUME_PREFIX) ? paths[i] :
					 backing_name(paths[i], &why);

		if (!name)
			return warnx("%s", why), NULL;
		names[i] = text("%s", name);
	}
	return names;
}

/*
 * sysfs splits a line at spaces and takes one page at most, so the operator's links may not fit,
 * while the kernel's names do. Returns their paths, with a space before each.
 */
static const char *kernel_paths(char * const *names)
{
	return *names ? text(" /dev/%s", join(names, " /dev/")) : "";
}

const char *whole_uuid(const char *word)
{
	if (uuid_parse(word, (uuid_t){}))
		errx(EXIT_USAGE, "\"%s\" is not a UUID; write the whole of one", word);
	return lower(word);
}

bool check_name(const char *name)
{
	return lpns_name_is_valid(name) || failure("\"%s\" will not do: " LPNS_NAME_RULE, name);
}

/* An SSD that has gone and come back is not to get a second pool beside the one that it had. */
static bool check_no_old_pool(const char *disk)
{
	for_each_object(pool, POOL)
		if (is_gone(pool) &&
		    same(describe_device(pool->name, get(pool, "ssd") ?: "", true).id,
			 identity_of(disk)))
			return failure("%s is the SSD of pool %s, which has lost it; run \"lpnsctl reconnect\" first",
				       disk, pool->name);
	return true;
}

bool make_pool_on(const char *name, const char *disk, char * const *units)
{
	if (!check_name(name) || !load_module() || !check_no_old_pool(disk))
		return false;
	if (lookup(POOL, name))
		return failure("there is a pool %s already; choose another name", name);
	to_undo(text(POOLS "/%s/ssd", name), POOLS "/remove_pool", name);
	return write_line(POOLS "/add_pool", text("%s /dev/%s%s", name, disk, kernel_paths(units)));
}

bool give_units(const struct object *pool, char * const *units, bool degraded)
{
	return put(pool, "upi/assemble",
		   text("%s%s", kernel_paths(units), degraded ? " degraded" : ""));
}

bool make_controller(const struct object *pool, const char *type, const char *uuid)
{
	to_undo(text("%s/%s", pool->path, uuid), text("%s/%s/remove", pool->path, uuid), "1");
	return put(pool, text("mdev_supported_types/lpns-%s/create", type), uuid);
}

bool no_qemu_has(const char *name, bool write)
{
	const char *qemu = hidden_qemu_on(name, write);

	return !qemu ||
	       failure("%s is in use: %s has locked it as its disk image; stop that first", name,
		       qemu);
}

/*
 * The module of the first release, which runs on after an upgrade, has no version and takes no id.
 */
static bool put_namespace(const struct object *controller, const char *backing,
			  const struct ns_options *options, u32 nsid, const char *more)
{
	bool is_device = !starts_with(backing, LPNS_VOLUME_PREFIX);
	const char *id = is_device && exists("/sys/module/lpns/version") ? identity_of(backing) :
									   NULL;

	return put(controller, "add_namespace",
		   text("%s%s%s nsid=%u%s%s %s", is_device ? "/dev/" : "", backing,
			option_words(options), nsid, id ? " " ID_PREFIX : "", id ?: "", more));
}

/* A disk that is shared has been published, and one that nobody has written to stays nobody's. */
bool add_namespace(const struct object *controller, const char *backing,
		   const struct ns_options *options, u32 nsid, bool moved)
{
	const char *id = identity_of_backing(controller->pool, backing);

	if ((!options->read_only || last_user(id)) &&
	    !record_user(id, options->shared ? "" : user_phrase(CONTROLLER, controller->name)))
		return false;
	to_undo(text("%s/namespaces/%u", controller->path, nsid),
		text("%s/remove_namespace", controller->path), text("%u", nsid));
	return put_namespace(controller, backing, options, nsid, moved ? "moved" : "");
}

/*
 * Says what a guest is about to find on the device @name, and sets the block size in @options that
 * its partition table was made for. A read-only disk is meant to hold something.
 */
static void look_at_contents(const struct request *request, const char *path, const char *name,
			     struct ns_options *options)
{
	int fd = open(text("/dev/%s", name), O_RDONLY | O_EXCL | O_CLOEXEC);
	u32 table_bytes, block_bytes = options->block_bytes ?: own_block_bytes(NULL, name);
	const char *data;

	if (fd < 0)
		return;
	data = options->read_only || request->keep ? NULL : data_on(fd);
	if (data)
		warnx("%s holds %s, which the guest gets; for an empty disk, use --wipe", path,
		      data);
	table_bytes = table_block_bytes(fd);
	close(fd);
	if (!table_bytes || table_bytes == block_bytes)
		return;
	if (options->block_bytes)
		warnx("the partition table on %s was made for blocks of %u bytes, so with --block-size %u the guest will not find its partitions",
		      path, table_bytes, block_bytes);
	else
		warnx("the partition table on %s was made for blocks of %u bytes, so the guest gets those, as with --block-size %u",
		      path, table_bytes, table_bytes);
	options->block_bytes = options->block_bytes ?: table_bytes;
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
	char **names = names_of(request->words + 1);

	return names && make_pool_on(name, *names, names + 1) &&
	       put_settings(find_object(POOL, name), request->settings) &&
	       report_new(request, find_object(POOL, name));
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
	const char *name = last_part(request->words[0]);
	const char *size = parse_argument(&size_field, request->words[1]);
	const struct object *pool, *volume;

	pool = name == request->words[0] ? only_pool("write POOL/VOLUME") :
	       find_object(POOL, first_parts(request->words[0]));
	if (!check_name(name))
		return false;
	if (lookup(VOLUME, text("%s/%s", pool->name, name)))
		return failure("there is a volume %s/%s already; choose another name", pool->name,
			       name);
	to_undo(text("%s/upi/volumes/%s", pool->path, name),
		text("%s/upi/remove_volume", pool->path), name);
	if (!put(pool, "upi/add_volume",
		 text("%s %s %u", name, size, request->ns_options.block_bytes ?: 512)))
		return false;
	volume = find_object(VOLUME, text("%s/%s", pool->name, name));
	return record_user(identity_of_backing(pool->name, text(LPNS_VOLUME_PREFIX "%s", name)),
			   "") &&
	       put_settings(volume, request->settings) && report_new(request, volume);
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

const char *free_pool_name(const struct config *config)
{
	const char *name = NULL;

	for (unsigned int number = 0;
	     !name || lookup(POOL, name) || find_section(config, POOL, name); number++)
		name = text("ssd%u", number);
	return name;
}

/* If the saved set-up has not been applied yet, the SSD still gets the pool that it has there. */
static struct object *make_pool_unasked(const char *disk)
{
	struct config saved = {};
	struct section *section = NULL;
	const char *name, *why;

	if (exists(DEFAULT_CONFIG))
		read_config(DEFAULT_CONFIG, &saved);
	for_each_section(pool, &saved, POOL)
		if (!lookup(POOL, pool->name) && same_ssd(locate(&pool->device, &why) ?: "", disk))
			section = pool;
	name = section ? section->name : free_pool_name(&saved);
	if (!make_pool_on(name, section ? locate(&section->device, &why) : disk,
			  (char *[]){ NULL }) ||
	    (section && !configure(section, false)))
		return NULL;
	return find_object(POOL, name);
}

struct object *pool_for(const struct request *request)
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
	if (!name)
		return make_pool_unasked(home);
	return make_pool_on(name, home, (char *[]){ NULL }) ? find_object(POOL, name) : NULL;
}

static void check_ns_options(const struct request *request, char * const *backings)
{
	const struct ns_options *options = &request->ns_options;

	if (options->shared && !options->read_only)
		errx(EXIT_USAGE, "only a read-only disk can be shared; add --read-only");
	if (request->wipe && (options->read_only || request->keep))
		errx(EXIT_USAGE, "--wipe goes with neither --read-only nor --keep");
	for (; request->wipe && *backings; backings++)
		if (starts_with(*backings, LPNS_VOLUME_PREFIX))
			errx(EXIT_USAGE, "--wipe is for block devices; to empty %s, remove the volume and create it again",
			     *backings);
}

static const char *uuid_for(const struct request *request)
{
	const char *written;
	uuid_t uuid;

	if (!request->uuid)
		uuid_generate_random(uuid);
	else if (uuid_parse(request->uuid, uuid))
		errx(EXIT_USAGE, "\"%s\" is not a UUID; leave --uuid out to have one made",
		     request->uuid);
	written = uuid_text(uuid);
	if (exists(text(CONTROLLERS "/%s", written)))
		errx(EXIT_FAILURE, "there is a mediated device %s already; choose another UUID",
		     written);
	return written;
}

/* All are opened before any is wiped, so a device that is given twice loses nothing. */
static bool wipe_devices(char * const *paths, char * const *names)
{
	int fds[MAX_NSID];
	size_t i;

	for (i = 0; names[i]; i++) {
		fds[i] = open(text("/dev/%s", names[i]), O_RDWR | O_EXCL | O_DIRECT | O_CLOEXEC);
		if (fds[i] < 0)
			return failure("cannot open %s, so nothing was wiped: %s", paths[i],
				       errno == EBUSY ? "it is in use, or is given twice" :
							strerror(errno));
	}
	for (i = 0; names[i]; i++)
		if (!wipe_all(fds[i]) || close(fds[i]))
			return failure("cannot wipe all of %s: %s", paths[i], strerror(errno));
	return true;
}

/* A unit still has the data of volumes that were removed, as well as that of the others. */
static const char *user_of_unit(const char *name)
{
	int fd = open(text("/dev/%s", name), O_RDONLY | O_CLOEXEC);
	bool unit = is_used_upi_unit(fd);

	close(fd);
	return unit ? "UPI volumes" : NULL;
}

/* The module knows best who else is using a disk, so it is asked first. */
static bool may_have(const struct object *controller, const struct request *request,
		     const char *path, const char *name, u32 nsid)
{
	const char *own = user_phrase(CONTROLLER, controller->name), *user;

	if ((!starts_with(name, LPNS_VOLUME_PREFIX) &&
	     !no_qemu_has(name, !request->ns_options.read_only)) ||
	    !put_namespace(controller, name, &request->ns_options, nsid, "check"))
		return false;
	if (request->wipe || request->keep)
		return true;
	user = earlier_user(controller->pool, name, own);
	if (!user && !starts_with(name, LPNS_VOLUME_PREFIX) &&
	    !same(last_user(identity_of(name)), own))
		user = user_of_unit(name);
	return !user ||
	       failure("%s has the data of %s; add --keep to let this guest have that, or %s", path,
		       user, starts_with(name, LPNS_VOLUME_PREFIX) ?
		       "remove the volume and create it again" : "--wipe to destroy it");
}

/* Gives @controller the disks at @paths, from namespace @nsid on. Wipes none unless all will do. */
static bool give_disks(const struct object *controller, const struct request *request,
		       char * const *paths, u32 nsid)
{
	char **names = names_of(paths);

	for (size_t i = 0; names && names[i]; i++)
		if (!may_have(controller, request, paths[i], names[i], nsid + i))
			return false;
	if (!names || (request->wipe && !wipe_devices(paths, names)))
		return false;
	for (size_t i = 0; names[i]; i++) {
		struct ns_options options = request->ns_options;

		if (!starts_with(names[i], LPNS_VOLUME_PREFIX))
			look_at_contents(request, paths[i], names[i], &options);
		if (!add_namespace(controller, names[i], &options, nsid + i, false))
			return false;
	}
	return true;
}

/* The settings come before the disks, so that a bad setting wipes nothing. */
bool create_controller(const struct request *request)
{
	const struct object *pool, *controller;
	const char *uuid = uuid_for(request);

	if (!same(request->type, "latency") && !same(request->type, "throughput"))
		errx(EXIT_USAGE, "give --type latency for a guest to protect, or --type throughput");
	check_ns_options(request, request->words);
	pool = pool_for(request);
	if (!pool || !make_controller(pool, request->type, uuid))
		return false;
	controller = find_object(CONTROLLER, uuid);
	if (!put_settings(controller, request->settings) ||
	    !give_disks(controller, request, request->words, 1))
		return false;
	report_new(request, controller);
	if (!request->json)
		fprintf(stderr, "Give QEMU: $(lpnsctl controller qemu %s)\n",
			shown_name(controller));
	return true;
}

/*
 * A guest knows a disk by its NSID, and one that has hibernated would take a new disk for the one
 * that it has cached. Returns the lowest free NSID that has had no other disk than @id, or 0.
 */
static u32 choose_nsid(const struct object *controller, const char *id)
{
	for (u32 nsid = 1; nsid <= MAX_NSID; nsid++)
		if (!exists(text("%s/namespaces/%u", controller->path, nsid)) &&
		    !had_another_disk(controller->name, nsid, id))
			return nsid;
	return 0;
}

bool create_namespace(const struct request *request)
{
	const struct object *controller = find_object(CONTROLLER, request->words[0]);
	char **names;
	u32 nsid;

	check_ns_options(request, request->words + 1);
	if (count_words(list_folder(text("%s/namespaces", controller->path))) == MAX_NSID)
		return failure("a controller has at most %d namespaces; remove one first",
			       MAX_NSID);
	names = names_of(request->words + 1);
	if (!names)
		return false;
	nsid = request->nsid ?:
	       choose_nsid(controller, identity_of_backing(controller->pool, *names));
	if (!nsid)
		return failure("the guest has known another disk under each free NSID; shut it down if it has hibernated, and choose one with --nsid");
	return give_disks(controller, request, request->words + 1, nsid) &&
	       report_new(request, find_object(NAMESPACE, text("%s/%u", controller->name, nsid)));
}

/* sysfs has no file that creates a QoS set: one exists for as long as a tenant names it. */
bool create_qos_set(const struct request *request)
{
	const struct object *first = find_tenant(request->words[1]);
	const char *name = last_part(request->words[0]), *whole = text("%s/%s", first->pool, name);

	for (char **word = request->words + 1; *word; word++)
		if (!same(find_tenant(*word)->pool, first->pool))
			return failure("%s %s is not in pool %s; give a QoS set the tenants of one pool",
				       kind_names[find_tenant(*word)->kind], *word, first->pool);
	if (lookup(QOS_SET, whole))
		return failure("there is a QoS set %s already; join it with \"lpnsctl %s qos_set=%s\"",
			       whole, first->kind == BLOCKDEV ? "blockdev set NAME" :
								"controller set UUID", name);
	if (!check_name(name))
		return false;
	for (char **word = request->words + 1; *word; word++) {
		const struct object *tenant = find_tenant(*word);

		if (!put_field(tenant, find_field(tenant->kind, "qos_set"), name))
			return false;
	}
	return put_settings(find_object(QOS_SET, whole), request->settings) &&
	       report_new(request, find_object(QOS_SET, whole));
}
