// SPDX-License-Identifier: GPL-2.0
/*
 * Creates a block device when the first table that names it is loaded, and destroys it with the
 * last. A reload thus keeps its settings and statistics, which are in
 * /sys/class/lpns-blockdev/<name>/.
 */
#include <linux/slab.h>

#include "../sysfs/sysfs.h"
#include "private.h"

static DEFINE_MUTEX(blockdevs_lock);	/* guards the list and each entry's nr_tables */
static LIST_HEAD(blockdevs);

static struct lpns_blockdev *to_blockdev(struct device *dev)
{
	return container_of(dev, struct lpns_blockdev, dev);
}

static ssize_t pool_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	return sysfs_emit(buf, "%s\n", dev_name(&to_blockdev(dev)->member.pool->dev));
}
static DEVICE_ATTR_RO(pool);

static ssize_t type_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	return sysfs_emit(buf, "%s\n", lpns_class_names[lpns_blockdev_class(to_blockdev(dev))]);
}
static DEVICE_ATTR_RO(type);

static ssize_t backing_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	return sysfs_emit(buf, "%pg\n", to_blockdev(dev)->backing.handle.bdev);
}
static DEVICE_ATTR_RO(backing);

static ssize_t state_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	return lpns_show_presence(buf, to_blockdev(dev)->backing.handle.bdev);
}
static DEVICE_ATTR_RO(state);

static ssize_t mapper_show(struct device *dev, struct device_attribute *attr, char *buf)
{
	return sysfs_emit(buf, "%s\n", dm_disk(to_blockdev(dev)->md)->disk_name);
}
static DEVICE_ATTR_RO(mapper);

static const struct attribute_group blockdev_group = {
	.attrs = (struct attribute *[]){
		&dev_attr_pool.attr, &dev_attr_type.attr, &dev_attr_backing.attr,
		&dev_attr_state.attr, &dev_attr_mapper.attr, NULL
	},
};

static const struct attribute_group *blockdev_groups[] = {
	&blockdev_group, &lpns_member_group, &lpns_member_latency_group, NULL
};

static void blockdev_free(struct device *dev)
{
	kfree(to_blockdev(dev));
}

static struct class blockdev_class = {
	.name = "lpns-blockdev",
	.dev_release = blockdev_free,
};

/* The files come last and go first, since they use all the rest. */
static int blockdev_publish(struct lpns_blockdev *blockdev, enum lpns_class class)
{
	struct lpns_member *member = &blockdev->member;
	int err = device_add(&blockdev->dev);

	if (err)
		return err;
	err = lpns_member_init(member, class);
	if (err)
		goto del;
	err = lpns_scheduler_add_unbound(&blockdev->accounting.scheduler_view) ?:
	      lpns_stats_create(member) ?: device_add_groups(&blockdev->dev, blockdev_groups);
	if (!err)
		return 0;
	lpns_stats_remove(member);
	lpns_member_exit(member);
del:
	device_del(&blockdev->dev);
	return err;
}

static int blockdev_build(struct lpns_blockdev *blockdev, struct block_device *bdev,
			  enum lpns_class class)
{
	struct lpns_pool *pool = blockdev->member.pool;
	char path[sizeof("/dev/") + BDEVNAME_SIZE];
	int err;

	snprintf(path, sizeof(path), "/dev/%pg", bdev);
	err = lpns_backing_claim(&blockdev->backing, pool->ssd.bdev, NULL, path, LPNS_MAPPED,
				 dev_name(&blockdev->dev));
	if (err)
		return err;
	if (blockdev->backing.handle.bdev != bdev) {
		err = lpns_refuse(-ENODEV, "%s: %s is not the node of the device with that name; mend /dev",
				  dev_name(&blockdev->dev), path);
		goto release_backing;
	}
	err = lpns_blockdev_scout_init(blockdev, class);
	if (err)
		goto release_backing;
	err = lpns_blockdev_io_init(blockdev);
	if (err)
		goto exit_scout;
	err = blockdev_publish(blockdev, class);
	if (!err)
		return 0;

	lpns_blockdev_io_exit(blockdev);
exit_scout:
	lpns_blockdev_scout_exit(blockdev);
release_backing:
	lpns_backing_release(&blockdev->backing);
	return err;
}

static struct lpns_blockdev *blockdev_create(struct mapped_device *md, struct block_device *bdev,
					     const char *pool_name, const char *name,
					     enum lpns_class class)
{
	struct lpns_pool *pool = lpns_pool_enter(pool_name);
	struct lpns_blockdev *blockdev;
	int err = -ENOMEM;

	if (!pool)
		return ERR_PTR(lpns_refuse(-ENOENT, "%s: there is no pool %s; /sys/class/lpns lists the pools",
					   name, pool_name));
	blockdev = kzalloc(sizeof(*blockdev), GFP_KERNEL);
	if (!blockdev)
		goto leave_pool;
	device_initialize(&blockdev->dev);
	blockdev->dev.class = &blockdev_class;
	blockdev->md = md;
	snprintf(blockdev->private_name, sizeof(blockdev->private_name), LPNS_BLOCKDEV_PREFIX "%s",
		 name);
	blockdev->member.dev = &blockdev->dev;
	blockdev->member.pool = pool;
	blockdev->member.throttle_view = &blockdev->throttle_view;
	blockdev->member.accounting = &blockdev->accounting;
	blockdev->member.qos.private_name = blockdev->private_name;
	err = dev_set_name(&blockdev->dev, "%s", name) ?: blockdev_build(blockdev, bdev, class);
	if (!err) {
		list_add_tail(&blockdev->node, &blockdevs);
		return blockdev;
	}
	put_device(&blockdev->dev);
leave_pool:
	lpns_pool_leave(pool);
	return ERR_PTR(err);
}

static void blockdev_destroy(struct lpns_blockdev *blockdev)
{
	list_del(&blockdev->node);
	device_remove_groups(&blockdev->dev, blockdev_groups);
	lpns_stats_remove(&blockdev->member);
	lpns_blockdev_io_exit(blockdev);
	lpns_member_exit(&blockdev->member);
	device_del(&blockdev->dev);
	lpns_blockdev_scout_exit(blockdev);
	lpns_backing_release(&blockdev->backing);
	lpns_pool_leave(blockdev->member.pool);
	put_device(&blockdev->dev);
}

/* Returns the block device that a table is a reload of, NULL if it is a new one, or an error. */
static struct lpns_blockdev *blockdev_find(struct mapped_device *md, struct block_device *bdev,
					   const char *pool, const char *name,
					   enum lpns_class class)
{
	struct lpns_blockdev *blockdev;

	list_for_each_entry(blockdev, &blockdevs, node) {
		bool same_name = !strcmp(dev_name(&blockdev->dev), name);

		if (blockdev->md != md && same_name)
			return ERR_PTR(lpns_refuse(-EEXIST, "%s: there is already a block device of that name; choose another",
						   name));
		if (blockdev->md != md)
			continue;
		if (same_name && blockdev->backing.handle.bdev == bdev &&
		    !strcmp(dev_name(&blockdev->member.pool->dev), pool) &&
		    lpns_blockdev_class(blockdev) == class)
			return blockdev;
		return ERR_PTR(lpns_refuse(-EINVAL, "%s: a reload can change only the size; for anything else, remove the block device and create it again",
					   dev_name(&blockdev->dev)));
	}
	return NULL;
}

/* Returns the block device for a table of @md, or an ERR_PTR() after saying why. */
struct lpns_blockdev *lpns_blockdev_get(struct mapped_device *md, struct block_device *bdev,
					const char *pool, const char *name, enum lpns_class class)
{
	struct lpns_blockdev *blockdev;

	mutex_lock(&blockdevs_lock);
	blockdev = blockdev_find(md, bdev, pool, name, class) ?:
		   blockdev_create(md, bdev, pool, name, class);
	if (!IS_ERR(blockdev))
		blockdev->nr_tables++;
	mutex_unlock(&blockdevs_lock);
	return blockdev;
}

void lpns_blockdev_put(struct lpns_blockdev *blockdev)
{
	mutex_lock(&blockdevs_lock);
	if (!--blockdev->nr_tables)
		blockdev_destroy(blockdev);
	mutex_unlock(&blockdevs_lock);
}

int lpns_blockdevs_init(void)
{
	return class_register(&blockdev_class);
}

void lpns_blockdevs_exit(void)
{
	class_unregister(&blockdev_class);
}
