/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Every difference between the supported kernels. Kbuild includes this file
 * ahead of each source; no other file tests the kernel's version.
 */
#ifndef LPNS_COMPAT_H
#define LPNS_COMPAT_H

#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include <linux/blk-mq.h>
#include <linux/blkdev.h>
#include <linux/eventfd.h>
#include <linux/file.h>
#include <linux/module.h>
#include <linux/version.h>

#if LINUX_VERSION_MAJOR == 6 && LINUX_VERSION_PATCHLEVEL == 1
#define LPNS_LINUX_6_1
#elif LINUX_VERSION_CODE < KERNEL_VERSION(6, 12, 0)
#error "lpns needs Linux 6.1, or 6.12 or later"
#endif

#ifdef LPNS_LINUX_6_1
#define LPNS_VFIO_IOMMUFD_OPS
#define lpns_vfio_free_device(vdev)	vfio_free_device(vdev)
#define lpns_class_const
#define eventfd_signal(ctx)		eventfd_signal(ctx, 1)
#else
#define LPNS_VFIO_IOMMUFD_OPS					\
	.bind_iommufd = vfio_iommufd_emulated_bind,		\
	.unbind_iommufd = vfio_iommufd_emulated_unbind,		\
	.attach_ioas = vfio_iommufd_emulated_attach_ioas,	\
	.detach_ioas = vfio_iommufd_emulated_detach_ioas,
#define lpns_vfio_free_device(vdev)	((void)(vdev))
#define lpns_class_const		const
#define BLK_POLL_NOSLEEP		0
#endif

/*
 * In 6.1 virqfd is a module of its own. insmod would fail unless the operator knew
 * to load it first, so lpns loads and holds it, and looks its functions up.
 */
#ifdef LPNS_LINUX_6_1
#define lpns_virqfd_get()	(symbol_request(vfio_virqfd_enable) ? 0 : -ENOENT)
#define lpns_virqfd_put()	symbol_put(vfio_virqfd_enable)
#define lpns_virqfd(name)	({ __auto_type fn = symbol_get(name); symbol_put(name); fn; })
#else
/* In later kernels virqfd is part of the module vfio, which lpns links against. */
#define lpns_virqfd_get()	0
#define lpns_virqfd_put()	((void)0)
#define lpns_virqfd(name)	name
#endif

/* An open block device. A non-NULL holder makes lpns_bdev_open() claim it exclusively. */
struct lpns_bdev {
	struct block_device *bdev;
#ifdef LPNS_LINUX_6_1
	fmode_t mode;
#else
	struct file *file;
#endif
};

#ifdef LPNS_LINUX_6_1
static inline int lpns_bdev_open(struct lpns_bdev *handle, dev_t dev, bool write, void *holder)
{
	handle->mode = FMODE_READ | (write ? FMODE_WRITE : 0) | (holder ? FMODE_EXCL : 0);
	handle->bdev = blkdev_get_by_dev(dev, handle->mode, holder);
	return PTR_ERR_OR_ZERO(handle->bdev);
}

static inline void lpns_bdev_close(struct lpns_bdev *handle)
{
	blkdev_put(handle->bdev, handle->mode);
}
#else
static inline int lpns_bdev_open(struct lpns_bdev *handle, dev_t dev, bool write, void *holder)
{
	blk_mode_t mode = BLK_OPEN_READ | (write ? BLK_OPEN_WRITE : 0);

	handle->file = bdev_file_open_by_dev(dev, mode, holder, NULL);
	if (IS_ERR(handle->file))
		return PTR_ERR(handle->file);
	handle->bdev = file_bdev(handle->file);
	return 0;
}

static inline void lpns_bdev_close(struct lpns_bdev *handle)
{
	bdev_fput(handle->file);
}
#endif

static inline bool lpns_queue_can_poll(struct request_queue *q)
{
#ifdef LPNS_LINUX_6_1
	return test_bit(QUEUE_FLAG_POLL, &q->queue_flags);
#else
	return (q->limits.features & BLK_FEAT_POLL) &&
	       (!queue_is_mq(q) || q->tag_set->map[HCTX_TYPE_POLL].nr_queues);
#endif
}

/*
 * Start a plug under which blk-mq allocates the requests for @nr_ios bios in one batch. The kernel
 * does not export blk_start_plug_nr_ios(), which does the same.
 */
static inline void lpns_start_plug(struct blk_plug *plug, unsigned int nr_ios)
{
	blk_start_plug(plug);
	plug->nr_ios = clamp(nr_ios, 1U, 32U);
}

/* Keep the time that @rq spent in the request cache out of the block layer's statistics. */
static inline void lpns_rq_restart_clock(struct request *rq, u64 now_ns)
{
	if (rq->start_time_ns)
		rq->start_time_ns = now_ns;
#ifdef CONFIG_BLK_RQ_ALLOC_TIME
	if (rq->alloc_time_ns)
		rq->alloc_time_ns = now_ns;
#endif
}

#endif /* LPNS_COMPAT_H */
