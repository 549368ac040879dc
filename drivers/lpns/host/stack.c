// SPDX-License-Identifier: GPL-2.0
/*
 * Searches the devices that a device-mapper or md device is stacked on. The block layer publishes
 * them only as the folder "slaves" in sysfs, so this file reads sysfs as a program would.
 */
#include <linux/fs.h>

#include "stack.h"

/* A bound on the recursion, far above the depth of any stack that LVM builds. */
#define MAX_DEPTH	16

/* Receives the name of the next device from iterate_dir() on a folder "slaves". */
struct slave {
	struct dir_context context;
	char name[BDEVNAME_SIZE];
};

/* Keep the name of the first link, and stop at the entry after it. */
static bool take_name(struct dir_context *context, const char *name, int length, loff_t position,
		      u64 inode, unsigned int type)
{
	struct slave *slave = container_of(context, struct slave, context);

	if (*slave->name)
		return false;
	if (type == DT_LNK)
		snprintf(slave->name, sizeof(slave->name), "%.*s", length, name);
	return true;
}

/*
 * Find the number of the device @name through /dev. This runs during a write to a sysfs file, so
 * reading the number from sysfs would nest one sysfs file inside another.
 */
static int find_device_number(const char *name, dev_t *dev)
{
	char path[sizeof("/dev/") + BDEVNAME_SIZE];

	snprintf(path, sizeof(path), "/dev/%s", name);
	return lookup_bdev(path, dev);
}

static int search(struct block_device *bdev, bool (*matches)(struct block_device *lower),
		  unsigned int depth)
{
	char path[sizeof("/sys/dev/block/4095:1048575/slaves")];
	dev_t dev = disk_devt(bdev->bd_disk);
	struct file *slaves;
	int found = 0;

	if (depth == MAX_DEPTH)
		return -ELOOP;
	snprintf(path, sizeof(path), "/sys/dev/block/%u:%u/slaves", MAJOR(dev), MINOR(dev));
	slaves = filp_open(path, O_RDONLY | O_DIRECTORY, 0);
	if (IS_ERR(slaves))
		return PTR_ERR(slaves);

	while (!found) {
		struct slave slave = { .context.actor = take_name };
		struct lpns_bdev lower;

		found = iterate_dir(slaves, &slave.context);
		if (found || !*slave.name)
			break;
		found = find_device_number(slave.name, &dev) ?:
			lpns_bdev_open(&lower, dev, false, NULL);
		if (found)
			break;
		found = matches(lower.bdev) ? 1 : search(lower.bdev, matches, depth + 1);
		lpns_bdev_close(&lower);
	}
	fput(slaves);
	return found;
}

int lpns_stack_any_below(struct block_device *bdev, bool (*matches)(struct block_device *lower))
{
	return search(bdev, matches, 0);
}
