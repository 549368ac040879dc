// SPDX-License-Identifier: GPL-2.0
/*
 * Finds what a stacked device lies on. The block layer publishes that only in sysfs: in the folder
 * "slaves" for device-mapper and md, and in the folder "loop" for a loop device. So this file reads
 * sysfs as a program would.
 *
 * lpnsctl walks the same stacks to choose pools and to give advice. That cannot replace this walk,
 * because a namespace can be added without lpnsctl, and three things that guard its data need the
 * devices below it for as long as it exists: the refusal of a second way to the same blocks, the
 * dropping of the host's caches at each start of a guest, and the bounce buffers for a lower device
 * that checksums. The walk runs once for each claim, and never for I/O.
 */
#include <linux/fs.h>
#include <linux/major.h>
#include <linux/namei.h>
#include <linux/slab.h>

#include "../lpns.h"
#include "claim.h"

/* A bound on the recursion, far above the depth of any stack that LVM builds. */
#define MAX_DEPTH	12

/* Receives the name of the next device from iterate_dir() on a folder "slaves". */
struct slave {
	struct dir_context context;
	char path[sizeof("/dev/") + BDEVNAME_SIZE];
};

static int walk_below(struct block_device *bdev, struct lpns_stack_walk *walk, bool below_file,
		      unsigned int depth);

/* A layer that cannot be found does not end the walk, unless memory is the cause. */
static int stack_skip(struct lpns_stack_walk *walk, int err)
{
	walk->incomplete = true;
	return err == -ENOMEM ? err : 0;
}

static struct file *open_in_sysfs(struct block_device *bdev, const char *name)
{
	char path[sizeof("/sys/dev/block/4095:1048575/loop/backing_file")];
	dev_t dev = disk_devt(bdev->bd_disk);

	snprintf(path, sizeof(path), "/sys/dev/block/%u:%u/%s", MAJOR(dev), MINOR(dev), name);
	return filp_open(path, O_RDONLY, 0);
}

/*
 * Read the line in the disk's sysfs file @name into the PATH_MAX bytes at @text.
 *
 * The caller is itself in a write to a sysfs file. Each open file has its own lock, but lockdep
 * takes them all for one. A worker cannot do the reading instead: a path is told from the reader's
 * root, and the newest kernels give their threads a root of their own.
 */
static int read_line(struct block_device *bdev, const char *name, char *text)
{
	struct file *file = open_in_sysfs(bdev, name);
	loff_t position = 0;
	ssize_t length;

	if (IS_ERR(file))
		return PTR_ERR(file);
	lockdep_off();
	length = kernel_read(file, text, PATH_MAX, &position);
	lockdep_on();
	fput(file);
	if (length <= 0)
		return length ?: -ENOENT;
	text[length - 1] = '\0';
	return 0;
}

/* Visit the block device @dev as @layer, and then all that is below it. */
static int stack_descend(dev_t dev, struct lpns_layer *layer, struct lpns_stack_walk *walk,
			 unsigned int depth)
{
	struct lpns_bdev lower;
	int ret = lpns_bdev_open(&lower, dev, false, NULL);

	if (ret)
		return stack_skip(walk, ret);
	layer->bdev = lower.bdev;
	ret = walk->visit(walk, layer) ?:
	      walk_below(lower.bdev, walk, layer->below_file, depth + 1);
	lpns_bdev_close(&lower);
	return ret;
}

/* Visit the file at @layer->path, and the device of its file system if there is one. */
static int descend_by_path(struct lpns_layer *layer, struct lpns_stack_walk *walk,
			   unsigned int depth)
{
	struct inode *inode;
	struct path path;
	int ret = kern_path(layer->path, LOOKUP_FOLLOW, &path);

	if (ret)
		return stack_skip(walk, ret);
	inode = d_inode(path.dentry);
	if (S_ISBLK(inode->i_mode)) {
		ret = stack_descend(inode->i_rdev, layer, walk, depth);
	} else if (S_ISREG(inode->i_mode)) {
		ret = walk->visit(walk, layer);
		if (!ret && inode->i_sb->s_bdev)
			ret = stack_descend(inode->i_sb->s_bdev->bd_dev,
					    &(struct lpns_layer){ .below_file = true }, walk,
					    depth);
	}
	path_put(&path);
	return ret;
}

static int walk_below_loop(struct block_device *bdev, struct lpns_stack_walk *walk, bool below_file,
			   unsigned int depth)
{
	char *text = kmalloc(PATH_MAX, GFP_KERNEL);
	struct lpns_layer layer = {
		.path = text,
		.loop = disk_devt(bdev->bd_disk),
		.bytes = (u64)get_capacity(bdev->bd_disk) << SECTOR_SHIFT,
		.below_file = below_file,
	};
	int ret;

	if (!text)
		return -ENOMEM;
	ret = read_line(bdev, "loop/offset", text) ?: kstrtou64(text, 10, &layer.offset) ?:
	      read_line(bdev, "loop/backing_file", text);
	ret = ret ? stack_skip(walk, ret) : descend_by_path(&layer, walk, depth);
	kfree(text);
	return ret;
}

/* Keep the name of the first link, and stop at the entry after it. */
static bool take_name(struct dir_context *context, const char *name, int length, loff_t position,
		      u64 inode, unsigned int type)
{
	struct slave *slave = container_of(context, struct slave, context);

	if (*slave->path)
		return false;
	if (type == DT_LNK)
		snprintf(slave->path, sizeof(slave->path), "/dev/%.*s", length, name);
	return true;
}

static int walk_below(struct block_device *bdev, struct lpns_stack_walk *walk, bool below_file,
		      unsigned int depth)
{
	struct file *slaves;
	int ret = 0;

	if (depth == MAX_DEPTH)
		return stack_skip(walk, -ELOOP);
	if (bdev->bd_disk->major == LOOP_MAJOR)
		return walk_below_loop(bdev, walk, below_file, depth);
	slaves = open_in_sysfs(bdev, "slaves");
	if (IS_ERR(slaves))
		return stack_skip(walk, PTR_ERR(slaves));

	while (!ret) {
		struct slave slave = { .context.actor = take_name };
		struct lpns_layer layer = { .path = slave.path, .below_file = below_file };

		ret = iterate_dir(slaves, &slave.context);
		if (ret || !*slave.path) {
			ret = ret ? stack_skip(walk, ret) : 0;
			break;
		}
		ret = descend_by_path(&layer, walk, depth);
	}
	fput(slaves);
	return ret;
}

int lpns_stack_walk(struct block_device *bdev, struct lpns_stack_walk *walk)
{
	return walk_below(bdev, walk, false, 0);
}
