/* SPDX-License-Identifier: GPL-2.0 */
/* Reading the argument of a VFIO ioctl. */
#ifndef LPNS_VFIO_ARG_H
#define LPNS_VFIO_ARG_H

#include <linux/errno.h>
#include <linux/types.h>
#include <linux/uaccess.h>

/*
 * Copy the first @bytes of an ioctl's argument, which starts with its own size as a u32. Returns
 * -EINVAL if that size is less than @bytes.
 */
static inline int lpns_vfio_copy_arg(void *to, const void __user *arg, size_t bytes)
{
	if (copy_from_user(to, arg, bytes))
		return -EFAULT;
	return *(u32 *)to < bytes ? -EINVAL : 0;
}

#endif /* LPNS_VFIO_ARG_H */
