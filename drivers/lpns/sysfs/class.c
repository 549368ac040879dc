// SPDX-License-Identifier: GPL-2.0
/* The class /sys/class/lpns, and its files add_pool and remove_pool. */
#include "../core/pool.h"
#include "sysfs.h"

static ssize_t add_pool_store(lpns_class_const struct class *class,
			      lpns_class_const struct class_attribute *attr,
			      const char *buf, size_t count)
{
	int argc, err;
	char **argv = argv_split(GFP_KERNEL, buf, &argc);

	if (!argv)
		return -ENOMEM;
	if (argc < 2)
		err = lpns_refuse(-EINVAL, "add_pool: expected \"<name> <block device> [<UPI unit> ...]\"");
	else
		err = lpns_check_name("add_pool", argv[0]) ?:
		      lpns_pool_add(argv[0], argv[1], argv + 2, argc - 2);
	argv_free(argv);
	return err ?: count;
}
static CLASS_ATTR_WO(add_pool);

static ssize_t remove_pool_store(lpns_class_const struct class *class,
				 lpns_class_const struct class_attribute *attr,
				 const char *buf, size_t count)
{
	return lpns_pool_remove(buf) ?: count;
}
static CLASS_ATTR_WO(remove_pool);

static struct attribute *lpns_class_attrs[] = {
	&class_attr_add_pool.attr,
	&class_attr_remove_pool.attr,
	NULL
};
ATTRIBUTE_GROUPS(lpns_class);

struct class lpns_pool_class = {
	.name = KBUILD_MODNAME,
	.class_groups = lpns_class_groups,
};
