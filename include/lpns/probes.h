/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Questions about the kernel's headers, whose answers compat.h needs. Distributions backport
 * changes, so the kernel's version does not answer them.
 *
 * Kbuild compiles this file once for each PROBE_<name>, and defines LPNS_HAVE_<name> if that
 * succeeds. Warnings are off, so a probe must fail with an error. Each probe asks for the newer
 * form of an interface, and its comment names the mainline release that brought that form.
 */
#include <linux/build_bug.h>
#include <linux/container_of.h>
#include <linux/stddef.h>

#define HAS_SYMBOL(name)		static_assert(sizeof(typeof(name) *))
#define HAS_MEMBER(type, member)	static_assert(sizeof_field(type, member))
#define HAS_TYPE(type, member, wanted) \
	static_assert(__same_type(typeof_member(type, member), wanted))

/* 6.1: a driver keeps its own struct mdev_parent. lpns cannot do without this. */
#ifdef PROBE_MDEV_PARENT
#include <linux/device.h>
#include <linux/mdev.h>
HAS_SYMBOL(mdev_register_parent);
#endif

/* 6.2: VFIO can use iommufd. */
#ifdef PROBE_VFIO_IOMMUFD
#include <linux/vfio.h>
HAS_MEMBER(struct vfio_device_ops, bind_iommufd);
#endif

/* 6.2: VFIO frees a device itself, so the name of the function for that is unused. */
#ifdef PROBE_VFIO_CORE_FREE
#include <linux/vfio.h>
int vfio_free_device;
#endif

/* 6.3: the flags of a VMA are changed through functions. */
#ifdef PROBE_VM_FLAGS_SET
#include <linux/mm.h>
HAS_SYMBOL(vm_flags_set);
#endif

/* 6.3: file locks have a header of their own. */
#ifdef PROBE_FILELOCK_H
#include <linux/filelock.h>
#endif

/* 6.4: the callbacks of a class's files take const pointers. */
#ifdef PROBE_CONST_CLASS
#include <linux/device.h>
HAS_TYPE(struct class_attribute, show,
	 ssize_t (*)(const struct class *, const struct class_attribute *, char *));
#endif

/* 6.4: bin2hex() has a header of its own, which linux/kernel.h has since ceased to include. */
#ifdef PROBE_HEX_H
#include <linux/hex.h>
#endif

/* 6.6: a user can detach an address space from an open device. */
#ifdef PROBE_VFIO_DETACH_IOAS
#include <linux/vfio.h>
HAS_MEMBER(struct vfio_device_ops, detach_ioas);
#endif

/*
 * 6.7: the bitmaps of DMA logging can be left out. This asks whether they are there, and not stubs.
 */
#ifdef PROBE_IOVA_BITMAP
#include <linux/iova_bitmap.h>
void iova_bitmap_free(struct iova_bitmap *bitmap)
{
}
#endif

/* 6.7: an open block device is a handle. This form lasted until 6.8. */
#ifdef PROBE_BDEV_HANDLE
#include <linux/blkdev.h>
HAS_SYMBOL(bdev_open_by_dev);
#endif

/* 6.8: eventfd_signal() takes no count. */
#ifdef PROBE_EVENTFD_SIGNAL_ONE
#include <linux/eventfd.h>
typeof(eventfd_signal(NULL)) *result;
#endif

/* 6.9: an open block device is a file. */
#ifdef PROBE_BDEV_FILE
#include <linux/blkdev.h>
HAS_SYMBOL(bdev_file_open_by_dev);
HAS_SYMBOL(bdev_fput);
#endif

/* 6.9: what a file lock has in common with a lease is in a structure of its own. */
#ifdef PROBE_FILE_LOCK_CORE
#include <linux/filelock.h>
HAS_MEMBER(struct file_lock, c);
#endif

/* 6.11: NVME_SC_DNR is called NVME_STATUS_DNR. Late releases of 6.1 have the new name too. */
#ifdef PROBE_NVME_STATUS_DNR
#include <linux/nvme.h>
HAS_SYMBOL(NVME_STATUS_DNR);
#endif

/* 6.13: one call initialises an hrtimer and sets its function. */
#ifdef PROBE_HRTIMER_SETUP
#include <linux/hrtimer.h>
HAS_SYMBOL(hrtimer_setup);
#endif

/* 6.13: a plug's requests are in a struct rq_list. Late releases of 6.12 have that too. */
#ifdef PROBE_RQ_LIST
#include <linux/blkdev.h>
HAS_MEMBER(struct blk_plug, cached_rqs);
#endif

/* 6.16: the callbacks of a binary file in sysfs take a const attribute. */
#ifdef PROBE_CONST_BIN_READ
#include <linux/sysfs.h>
HAS_TYPE(struct bin_attribute, read,
	 ssize_t (*)(struct file *, struct kobject *, const struct bin_attribute *, char *, loff_t,
		     size_t));
#endif

/* 6.16: a group's binary attributes are const. */
#ifdef PROBE_CONST_BIN_ATTRS
#include <linux/sysfs.h>
HAS_TYPE(struct attribute_group, bin_attrs, const struct bin_attribute *const *);
#endif

/* 6.17: a workqueue says that it is bound to CPUs, which used to be the default. */
#ifdef PROBE_WQ_PERCPU
#include <linux/workqueue.h>
HAS_SYMBOL(WQ_PERCPU);
#endif

/* 6.19: VFIO handles VFIO_DEVICE_GET_REGION_INFO itself, and never passes it to the driver. */
#ifdef PROBE_VFIO_REGION_INFO_OP
#include <linux/vfio.h>
HAS_MEMBER(struct vfio_device_ops, get_region_info_caps);
#endif

/* 7.3: bi_bvec_done is called bi_offset. */
#ifdef PROBE_BI_OFFSET
#include <linux/bvec.h>
HAS_MEMBER(struct bvec_iter, bi_offset);
#endif
