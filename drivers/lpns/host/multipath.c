// SPDX-License-Identifier: GPL-2.0
/*
 * Under native NVMe multipath, a namespace is a bio-based disk that passes each bio on to a path.
 * A path is a hidden disk, and only it has hardware queues. nvme.ko exports nothing that lists the
 * paths, but they are in the class of all disks, and nvme<S>c<C>n<N> is a path of nvme<S>n<N>.
 *
 * lpns never sends a bio to a path, so failover stays nvme.ko's business. It only allocates
 * requests on the path, which blk-mq finds in the plug when the bio arrives there.
 */
#include "hwq.h"

/**
 * struct lpns_path_search - the state of a look at all disks
 * @head: the multipath disk
 * @subsystem: the first number in its name
 * @namespace: the second
 * @path: the first path that has been found, with a reference
 * @nr: how many have been found
 */
struct lpns_path_search {
	struct gendisk *head;
	unsigned int subsystem;
	unsigned int namespace;
	struct gendisk *path;
	unsigned int nr;
};

static bool lpns_parse_head(struct lpns_path_search *search)
{
	return !queue_is_mq(search->head->queue) &&
	       sscanf(search->head->disk_name, "nvme%un%u", &search->subsystem,
		      &search->namespace) == 2;
}

bool lpns_is_multipath(struct gendisk *disk)
{
	return lpns_parse_head(&(struct lpns_path_search){ .head = disk });
}

static int lpns_path_match(struct device *dev, void *data)
{
	unsigned int subsystem, controller, namespace;
	struct lpns_path_search *search = data;
	struct gendisk *disk;

	/* The class has partitions too. */
	if (dev->type != disk_to_dev(search->head)->type)
		return 0;
	disk = dev_to_disk(dev);
	if (!(disk->flags & GENHD_FL_HIDDEN) || test_bit(GD_DEAD, &disk->state) ||
	    sscanf(disk->disk_name, "nvme%uc%un%u", &subsystem, &controller, &namespace) != 3 ||
	    subsystem != search->subsystem || namespace != search->namespace)
		return 0;
	if (!search->nr++)
		search->path = dev_to_disk(get_device(dev));
	return 0;
}

/*
 * Returns the path of the multipath disk @head if it has just one, and otherwise NULL. The caller
 * must give it back with put_disk(). Sets *@nr to the number of paths.
 */
struct gendisk *lpns_only_path(struct gendisk *head, unsigned int *nr)
{
	struct lpns_path_search search = { .head = head };

	/* Once the disk has gone, its name may be another's. */
	if (disk_live(head) && lpns_parse_head(&search))
		class_for_each_device(disk_to_dev(head)->class, NULL, &search, lpns_path_match);
	*nr = search.nr;
	if (search.nr <= 1)
		return search.path;
	put_disk(search.path);
	return NULL;
}
