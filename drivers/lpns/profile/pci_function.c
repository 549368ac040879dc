// SPDX-License-Identifier: GPL-2.0
/*
 * Finds the PCI function of an SSD. The parent of an NVMe disk is its controller, whose parent is
 * the function. With native multipath the parent is the subsystem instead, which is a virtual
 * device with a link to each of its controllers.
 */
#include <linux/pci.h>

#include "private.h"

/* @child is a device below a PCI function, and @parent is the parent of the SSD's disk. */
static int leads_to_disk(struct device *child, void *parent)
{
	struct kernfs_node *link;

	if (!child->class || strcmp(child->class->name, "nvme"))
		return 0;
	if (child == parent)
		return 1;
	if (strcmp(((struct device *)parent)->class->name, "nvme-subsystem"))
		return 0;
	link = sysfs_get_dirent(((struct device *)parent)->kobj.sd, dev_name(child));
	sysfs_put(link);
	return !!link;
}

/*
 * Returns the function with a reference, or NULL if @ssd is not a live NVMe disk on PCI. May sleep.
 */
struct device *lpns_pci_function_of(struct block_device *ssd)
{
	struct device *parent = NULL;
	struct pci_dev *pdev = NULL;

	/*
	 * del_gendisk() marks the disk dead under this lock, and lets go of its parent only later.
	 */
	mutex_lock(&ssd->bd_disk->open_mutex);
	if (disk_live(ssd->bd_disk))
		parent = get_device(disk_to_dev(ssd->bd_disk)->parent);
	mutex_unlock(&ssd->bd_disk->open_mutex);

	if (parent && parent->class && parent->kobj.sd)
		while ((pdev = pci_get_class(PCI_CLASS_STORAGE_EXPRESS, pdev)))
			if (device_for_each_child(&pdev->dev, parent, leads_to_disk))
				break;
	put_device(parent);
	return pdev ? &pdev->dev : NULL;
}
