// SPDX-License-Identifier: GPL-2.0
/*
 * "lpnsctl reconnect". A disk that has gone and come back is a new one to the kernel, and the
 * module still has the old one. So this records what is on such disks as missing, takes it apart,
 * and sets it up again as "apply --missing" does. The record also lets a second run finish the
 * first.
 */
#include "command.h"

static bool is_back(const struct object *object, const struct value *device)
{
	const char *why = "nothing says which device it was";

	return (device->id && locate(device, &why)) ||
	       failure("the disk of %s %s has not come back: %s", kind_names[object->kind],
		       object->name, why);
}

static bool is_idle(const struct object *controller)
{
	return !user_of(controller) ||
	       failure("a guest still has controller %s, whose disk has gone; stop it, and run this command again",
		       shown_name(controller));
}

static bool pool_is_idle(const char *pool)
{
	bool idle = true;

	for_each_object(controller, CONTROLLER)
		idle &= !same(controller->pool, pool) || is_idle(controller);
	for_each_object(blockdev, BLOCKDEV)
		idle &= !same(blockdev->pool, pool) || blockdev_is_idle(blockdev);
	return idle;
}

static void mark_pool(struct config *config, const char *pool)
{
	for (struct section *section = config->sections; section; section = section->next)
		if (same(section->pool.text, pool))
			set_progress(section, TO_DO);
}

static bool mark_blockdev(struct config *config, const struct object *blockdev)
{
	struct section *section = find_section(config, BLOCKDEV, blockdev->name);

	if (!section)
		return failure("the disk of block device %s has gone; have whatever made it make it again",
			       blockdev->name);
	if (!is_back(blockdev, &section->device) || !blockdev_is_idle(blockdev))
		return false;
	section->progress = TO_DO;
	return true;
}

/* Marks as TO_DO what can be put back. Returns whether that is all that has gone. */
static bool mark_returned(struct config *config)
{
	bool all = true;

	for_each_object(pool, POOL) {
		if (!is_gone(pool))
			continue;
		if (is_back(pool, &find_section(config, POOL, pool->name)->device) &&
		    pool_is_idle(pool->name))
			mark_pool(config, pool->name);
		else
			all = false;
	}
	for_each_object(ns, NAMESPACE) {
		const char *uuid = split(ns->name, "/")[0];
		struct section *section = find_section(config, CONTROLLER, uuid);
		int nsid = atoi(last_part(ns->name));
		struct value *device = section ? &section->namespaces[nsid - 1] : NULL;

		if (!is_gone(ns) || is_gone(lookup(POOL, ns->pool)))
			continue;
		if (!device)
			all = failure("the disk of namespace %s has gone; have whatever made the controller make it again",
				      ns->name);
		else if (is_back(ns, device) && is_idle(lookup(CONTROLLER, uuid)))
			device->progress = TO_DO;
		else
			all = false;
	}
	for_each_object(blockdev, BLOCKDEV)
		if (is_gone(blockdev) && !is_gone(lookup(POOL, blockdev->pool)))
			all &= mark_blockdev(config, blockdev);
	return all;
}

static bool take_apart(const struct config *config)
{
	bool all = true;

	for_each_object(controller, CONTROLLER) {
		const struct section *section = find_section(config, CONTROLLER, controller->name);
		const struct section *pool = find_section(config, POOL, controller->pool);

		for (u32 i = 0; section && pool->progress == DONE && i < MAX_NSID; i++)
			if (section->namespaces[i].progress == TO_DO &&
			    lookup(NAMESPACE, text("%s/%u", controller->name, i + 1)))
				all &= put(controller, "remove_namespace", text("%u", i + 1));
		if (pool->progress == TO_DO)
			all &= put(controller, "remove", "1");
	}
	for_each_object(blockdev, BLOCKDEV) {
		const struct section *section = find_section(config, BLOCKDEV, blockdev->name) ?:
						find_section(config, POOL, blockdev->pool);

		if (section->progress == TO_DO)
			all &= remove_blockdev(blockdev);
	}
	for_each_object(pool, POOL)
		if (find_section(config, POOL, pool->name)->progress == TO_DO)
			all &= write_line(POOLS "/remove_pool", pool->name);
	return all;
}

bool reconnect(const struct request *request)
{
	struct config config = {};
	bool all;

	take_turn();
	if (!describe_set_up(&config, NULL))
		return failure("%s", config.why);
	config.source = config.source ?: DEFAULT_CONFIG;
	all = mark_returned(&config);
	return write_record(&config) && take_apart(&config) &&
	       apply(&(struct request){ .words = (char *[]){ NULL }, .missing = true }) && all;
}
