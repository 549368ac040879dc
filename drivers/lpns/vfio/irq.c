// SPDX-License-Identifier: GPL-2.0
/*
 * Delivers MSI-X, MSI and INTx interrupts through eventfds, with the semantics of vfio-pci. The
 * user (QEMU) emulates the MSI-X table and its masks, and tells the driver only which eventfd to
 * signal for each vector.
 */
#include <linux/slab.h>
#include <linux/uaccess.h>

#include "config.h"
#include "private.h"

#define NO_INDEX	VFIO_PCI_NUM_IRQS

static void fire_intx(struct lpns_vfio *dev)
{
	struct lpns_vfio_irqs *irqs = &dev->irqs;

	if (irqs->intx_masked || !irqs->triggers[0] || lpns_config_intx_disabled(&dev->config))
		return;
	irqs->intx_masked = true;
	eventfd_signal(irqs->triggers[0]);
}

/* Interrupt the guest on @vector, or on INTx if that is in use. */
void lpns_vfio_irq_raise(struct lpns_vfio *dev, unsigned int vector)
{
	struct lpns_vfio_irqs *irqs = &dev->irqs;

	lockdep_assert_held(dev->lock);

	if (irqs->index == VFIO_PCI_INTX_IRQ_INDEX)
		fire_intx(dev);
	else if (likely(irqs->triggers[vector]))
		eventfd_signal(irqs->triggers[vector]);
	else
		/*
		 * QEMU briefly takes all vectors away whenever it adds one, so deliver this later.
		 */
		__set_bit(vector, irqs->missed);
}

/*
 * INTx is level-triggered, so fire it again if the line is still up. Needs the controller's lock.
 */
void lpns_vfio_irq_resample(struct lpns_vfio *dev)
{
	if (dev->irqs.index == VFIO_PCI_INTX_IRQ_INDEX && lpns_nvme_irq_asserted(dev->ctrl))
		fire_intx(dev);
}

static void mask_intx(struct lpns_vfio *dev, bool masked)
{
	mutex_lock(dev->lock);
	dev->irqs.intx_masked = masked;
	lpns_vfio_irq_resample(dev);
	mutex_unlock(dev->lock);
}

static void unmask_intx_thread(void *dev, void *unused)
{
	mask_intx(dev, false);
}

static unsigned int count_irqs(const struct lpns_vfio *dev, u32 index)
{
	switch (index) {
	case VFIO_PCI_INTX_IRQ_INDEX:
	case VFIO_PCI_REQ_IRQ_INDEX:
		return 1;
	case VFIO_PCI_MSI_IRQ_INDEX:
		return lpns_msi_vectors(dev->vectors);
	case VFIO_PCI_MSIX_IRQ_INDEX:
		return dev->vectors;
	default:
		return 0;
	}
}

/* Handle VFIO_DEVICE_GET_IRQ_INFO. */
long lpns_vfio_irq_info(struct lpns_vfio *dev, void __user *arg)
{
	struct vfio_irq_info info;
	int err = lpns_vfio_copy_arg(&info, arg, offsetofend(struct vfio_irq_info, count));

	if (err)
		return err;
	/* QEMU warns about an error interrupt with no vectors, but not about a missing one. */
	if (info.index >= VFIO_PCI_NUM_IRQS || info.index == VFIO_PCI_ERR_IRQ_INDEX)
		return -EINVAL;

	info.count = count_irqs(dev, info.index);
	info.flags = VFIO_IRQ_INFO_EVENTFD;
	if (info.index == VFIO_PCI_INTX_IRQ_INDEX)
		info.flags |= VFIO_IRQ_INFO_MASKABLE | VFIO_IRQ_INFO_AUTOMASKED;
	return copy_to_user(arg, &info, offsetofend(struct vfio_irq_info, count)) ? -EFAULT : 0;
}

static void put_eventfds(struct eventfd_ctx **ctxs, unsigned int nr)
{
	while (nr--) {
		if (ctxs[nr])
			eventfd_ctx_put(ctxs[nr]);
		ctxs[nr] = NULL;
	}
}

/* Take a reference to each of @nr eventfds, or to none on error. A negative fd gives NULL. */
static int get_eventfds(struct eventfd_ctx **ctxs, const s32 *fds, unsigned int nr)
{
	unsigned int i;

	for (i = 0; i < nr; i++) {
		struct eventfd_ctx *ctx = fds[i] < 0 ? NULL : eventfd_ctx_fdget(fds[i]);

		if (IS_ERR(ctx)) {
			put_eventfds(ctxs, i);
			return PTR_ERR(ctx);
		}
		ctxs[i] = ctx;
	}
	return 0;
}

static void virq_disable(struct lpns_vfio *dev)
{
	struct lpns_vfio_irqs *irqs = &dev->irqs;

	lpns_virqfd(vfio_virqfd_disable)(&irqs->intx_unmask);
	mutex_lock(dev->lock);
	put_eventfds(irqs->triggers, LPNS_MAX_VECTORS);
	irqs->index = NO_INDEX;
	irqs->intx_masked = false;
	mutex_unlock(dev->lock);
}

/* Give a range of vectors new eventfds, and deliver what they missed while they had none. */
static int set_triggers(struct lpns_vfio *dev, const struct vfio_irq_set *set, const s32 *fds)
{
	struct eventfd_ctx *ctxs[LPNS_MAX_VECTORS];
	struct lpns_vfio_irqs *irqs = &dev->irqs;
	unsigned int i;
	int err;

	if (irqs->index != NO_INDEX && irqs->index != set->index)
		return -EINVAL;
	err = get_eventfds(ctxs, fds, set->count);
	if (err)
		return err;

	mutex_lock(dev->lock);
	irqs->index = set->index;
	for (i = 0; i < set->count; i++) {
		unsigned int vector = set->start + i;

		swap(irqs->triggers[vector], ctxs[i]);
		if (__test_and_clear_bit(vector, irqs->missed) &&
		    irqs->index != VFIO_PCI_INTX_IRQ_INDEX)
			lpns_vfio_irq_raise(dev, vector);
	}
	lpns_vfio_irq_resample(dev);
	mutex_unlock(dev->lock);

	put_eventfds(ctxs, set->count);
	return 0;
}

/* Whether a call without eventfds applies to its @i-th interrupt. */
static bool virq_selected(const struct vfio_irq_set *set, const u8 *data, unsigned int i)
{
	return set->flags & VFIO_IRQ_SET_DATA_NONE || data[i];
}

/* Signal the selected eventfds, which is how VFIO lets a user test its interrupts. */
static void loop_back(struct eventfd_ctx **ctxs, const struct vfio_irq_set *set, const u8 *data)
{
	unsigned int i;

	for (i = 0; i < set->count; i++)
		if (virq_selected(set, data, i) && ctxs[set->start + i])
			eventfd_signal(ctxs[set->start + i]);
}

/* Install, remove or test the eventfd that asks the user to release the device. */
static int set_request(struct lpns_vfio_irqs *irqs, const struct vfio_irq_set *set, void *data)
{
	struct eventfd_ctx *ctx = NULL;
	int err;

	if (set->count && !(set->flags & VFIO_IRQ_SET_DATA_EVENTFD)) {
		loop_back(&irqs->request, set, data);
		return 0;
	}
	err = get_eventfds(&ctx, data, set->count);
	if (err)
		return err;
	swap(irqs->request, ctx);
	put_eventfds(&ctx, 1);
	return 0;
}

static int set_trigger(struct lpns_vfio *dev, const struct vfio_irq_set *set, void *data)
{
	if (set->index == VFIO_PCI_REQ_IRQ_INDEX)
		return set_request(&dev->irqs, set, data);
	if (set->count && set->flags & VFIO_IRQ_SET_DATA_EVENTFD)
		return set_triggers(dev, set, data);
	if (set->index != dev->irqs.index)
		return -EINVAL;

	if (set->count)
		loop_back(dev->irqs.triggers, set, data);
	else
		virq_disable(dev);
	return 0;
}

static int set_mask(struct lpns_vfio *dev, const struct vfio_irq_set *set, void *data, bool mask)
{
	if (set->index != VFIO_PCI_INTX_IRQ_INDEX)
		return -ENOTTY;
	if (dev->irqs.index != set->index || set->count != 1)
		return -EINVAL;

	if (!(set->flags & VFIO_IRQ_SET_DATA_EVENTFD)) {
		if (virq_selected(set, data, 0))
			mask_intx(dev, mask);
		return 0;
	}
	if (mask)
		return -ENOTTY;
	if (*(s32 *)data >= 0)
		return lpns_virqfd(vfio_virqfd_enable)(dev, NULL, unmask_intx_thread, NULL,
						       &dev->irqs.intx_unmask, *(s32 *)data);
	lpns_virqfd(vfio_virqfd_disable)(&dev->irqs.intx_unmask);
	return 0;
}

/* Handle VFIO_DEVICE_SET_IRQS. */
long lpns_vfio_irq_set(struct lpns_vfio *dev, void __user *arg)
{
	size_t header_bytes = offsetofend(struct vfio_irq_set, count), data_bytes;
	struct vfio_irq_set set;
	void *data = NULL;
	int err;

	err = lpns_vfio_copy_arg(&set, arg, header_bytes) ?:
	      vfio_set_irqs_validate_and_prepare(&set, count_irqs(dev, set.index),
						 VFIO_PCI_NUM_IRQS, &data_bytes);
	if (err)
		return err;
	if (data_bytes) {
		data = memdup_user(arg + header_bytes, data_bytes);
		if (IS_ERR(data))
			return PTR_ERR(data);
	}

	mutex_lock(&dev->irqs.setup_lock);
	switch (set.flags & VFIO_IRQ_SET_ACTION_TYPE_MASK) {
	case VFIO_IRQ_SET_ACTION_TRIGGER:
		err = set_trigger(dev, &set, data);
		break;
	case VFIO_IRQ_SET_ACTION_MASK:
	case VFIO_IRQ_SET_ACTION_UNMASK:
		err = set_mask(dev, &set, data, set.flags & VFIO_IRQ_SET_ACTION_MASK);
		break;
	default:
		err = -EINVAL;
	}
	mutex_unlock(&dev->irqs.setup_lock);
	kfree(data);
	return err;
}

/* Ask the user to release the device, if the user has given an eventfd for that. */
void lpns_vfio_irq_request_release(struct lpns_vfio *dev)
{
	mutex_lock(&dev->irqs.setup_lock);
	if (dev->irqs.request)
		eventfd_signal(dev->irqs.request);
	mutex_unlock(&dev->irqs.setup_lock);
}

/* Drop every eventfd, because the user has closed the device. */
void lpns_vfio_irq_close(struct lpns_vfio *dev)
{
	mutex_lock(&dev->irqs.setup_lock);
	virq_disable(dev);
	put_eventfds(&dev->irqs.request, 1);
	mutex_unlock(&dev->irqs.setup_lock);
}
