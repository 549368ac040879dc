// SPDX-License-Identifier: GPL-2.0
/*
 * libdevmapper would have each call wait until udev has made the link in /dev/mapper. But lpns's
 * udev rule can run lpnsctl, which would wait for this command in turn. So no call here waits, and
 * this file makes the same link as udev does, which also serves a host without udev.
 */
#include <libdevmapper.h>
#include <unistd.h>

#include "mapper.h"
#include "sysfs.h"

static void say_nothing(int level, const char *file, int line, int error, const char *format, ...)
{
}

static struct dm_task *new_task(int type, const char *name)
{
	struct dm_task *task;

	dm_log_with_errno_init(say_nothing);
	dm_udev_set_sync_support(0);
	task = dm_task_create(type);
	if (task && dm_task_set_name(task, name))
		return task;
	if (task)
		dm_task_destroy(task);
	return NULL;
}

/*
 * Runs @task, if that could be @prepared, and frees it. The kernel has no part in a failure that
 * comes without an errno, which is one to open /dev/mapper/control.
 */
static bool run_task(struct dm_task *task, bool prepared, struct dm_info *info)
{
	bool done = prepared && dm_task_run(task) && (!info || dm_task_get_info(task, info));
	int error = (task ? dm_task_get_errno(task) : 0) ?: geteuid() ? EACCES : ENODEV;

	if (task)
		dm_task_destroy(task);
	errno = done ? 0 : error;
	return done;
}

/* Has udev run its rules for the device, and keeps the library from making a node of its own. */
static bool leave_nodes_alone(struct dm_task *task)
{
	return dm_task_set_cookie(task, &(u32){ 0 }, DM_UDEV_DISABLE_LIBRARY_FALLBACK);
}

static bool look_up_mapping(const char *name, struct dm_info *info)
{
	struct dm_task *task = new_task(DM_DEVICE_INFO, name);

	return run_task(task, task, info) && info->exists;
}

int mapper_openers(const char *name)
{
	struct dm_info info;

	return look_up_mapping(name, &info) ? info.open_count : -1;
}

int mapper_minor(const char *name)
{
	struct dm_info info;

	return look_up_mapping(name, &info) ? (int)info.minor : -1;
}

/* By convention, a UUID starts with the name of the subsystem that has made the device. */
bool mapper_create(const char *name)
{
	struct dm_task *task = new_task(DM_DEVICE_CREATE, name);

	return run_task(task, task && dm_task_set_uuid(task, text("LPNS-%s", name)), NULL);
}

bool mapper_load(const char *name, u64 sectors, const char *target, const char *arguments,
		 bool read_only)
{
	struct dm_task *task = new_task(DM_DEVICE_RELOAD, name);

	return run_task(task, task && dm_task_add_target(task, 0, sectors, target, arguments) &&
			(!read_only || dm_task_set_ro(task)), NULL);
}

/* A table only ever grows, so a file system on the device need not be frozen for the change. */
bool mapper_resume(const char *name)
{
	struct dm_task *task = new_task(DM_DEVICE_RESUME, name);
	const char *link = text(MAPPER_FOLDER "%s", name), *node;
	struct dm_info info;

	if (!run_task(task, task && dm_task_skip_lockfs(task) && leave_nodes_alone(task), &info))
		return false;
	node = text("../dm-%u", info.minor);
	if (link_target(link) && !same(link_target(link), node))
		unlink(link);
	return !symlink(node, link) || errno == EEXIST;
}

/* udev opens a device for a moment after each change, so the removal is tried for some seconds. */
bool mapper_remove(const char *name)
{
	struct dm_task *task = new_task(DM_DEVICE_REMOVE, name);

	if (!run_task(task, task && dm_task_retry_remove(task) && leave_nodes_alone(task), NULL))
		return false;
	unlink(text(MAPPER_FOLDER "%s", name));
	return true;
}

void await_udev(void)
{
	if (exists(UDEV_SOCKET))
		output_of(split("udevadm settle --timeout=10", " "));
}
