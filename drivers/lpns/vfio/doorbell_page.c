// SPDX-License-Identifier: GPL-2.0
/*
 * Lets the user map the doorbell registers, so that a guest without shadow doorbells can write them
 * with no VM exit. They are then a page of ordinary memory, which is in one of two states:
 *
 *   unmapped  No page table points to it. The next write faults, which maps the page and wakes the
 *             poller. So the poller may sleep.
 *   mapped    Writes go unnoticed, so the poller must keep looking, though it may nap. Once the
 *             tenant has had no work for IDLE_NS, the poller has a worker unmap the page. KVM
 *             follows through its MMU notifier.
 *
 * The poller finds the page unmapped first, and reads the doorbells second. So a write was either
 * made through the old mapping, and is read, or it faults.
 *
 * The mapping is not VM_PFNMAP, as that of a real BAR is. For such a mapping KVM calls the fault
 * handler and then looks at the page table just once, and it stops the guest if the entry has gone
 * in between. For an ordinary page it tries again. An ordinary page is also counted, so it outlasts
 * any pin that the user has taken for DMA. A write through such a pin wakes nobody.
 */
#include <linux/anon_inodes.h>
#include <linux/mm.h>
#include <linux/pagemap.h>

#include "../lpns.h"
#include "private.h"

/*
 * Unmapping interrupts each of the guest's vCPUs and flushes its TLB. The page stays mapped for at
 * least this long, so no guest can cause that more than a hundred times a second.
 */
#define IDLE_NS		(10 * NSEC_PER_MSEC)

/* A nap lasts 1/16 of the idle time so far. The longest delays a command as a wake-up might. */
#define NAP_FRACTION	16
#define MIN_NAP_NS	(20 * NSEC_PER_USEC)
#define MAX_NAP_NS	(100 * NSEC_PER_USEC)

/*
 * This must not take the controller's lock: a guest can name the page as a buffer, and the service
 * worker then faults it in with that lock held.
 */
static vm_fault_t doorbell_page_fault(struct vm_fault *vmf)
{
	struct lpns_vfio *dev = vmf->vma->vm_private_data;
	struct lpns_doorbell_page *page = &dev->doorbell_page;

	atomic64_inc(&dev->trapped_accesses);
	if (!(vmf->flags & FAULT_FLAG_REMOTE))
		dev->ops->trapped(dev->owner);

	/* The caller unlocks the page when it has set the page table entry. */
	folio_get(page->folio);
	folio_lock(page->folio);
	if (!page->mapped) {
		WRITE_ONCE(page->mapped_ns, ktime_get_ns());
		/* Pairs with the acquire in lpns_doorbell_page_due_ns(). */
		smp_store_release(&page->mapped, true);
		dev->ops->wake_poller(dev->owner);
	}
	vmf->page = folio_page(page->folio, 0);
	return VM_FAULT_LOCKED;
}

static const struct vm_operations_struct doorbell_page_vm_ops = {
	.fault = doorbell_page_fault,
};

static void doorbell_page_unmap(struct work_struct *work)
{
	struct lpns_doorbell_page *page = container_of(work, struct lpns_doorbell_page, unmap);

	folio_lock(page->folio);
	/* The poller asks after each nap, so this request may be from before the latest fault. */
	if (page->mapped && ktime_get_ns() - page->mapped_ns >= IDLE_NS) {
		unmap_mapping_range(&page->mapping, 0, 0, true);
		/* Pairs with the acquire in lpns_doorbell_page_due_ns(). */
		smp_store_release(&page->mapped, false);
	}
	folio_unlock(page->folio);
}

/* Implements &lpns_bus_ops.doorbells_due_ns. */
u64 lpns_doorbell_page_due_ns(struct lpns_doorbell_page *page, u64 worked_ns, u64 now_ns)
{
	s64 idle_ns;

	/* The caller's next look at the doorbells sees all that was written before an unmap. */
	if (!smp_load_acquire(&page->mapped))
		return U64_MAX;

	/* This is negative if the page has been mapped since the caller read the clock. */
	idle_ns = now_ns - max(worked_ns, READ_ONCE(page->mapped_ns));
	if (idle_ns >= IDLE_NS)
		queue_work(lpns_wq, &page->unmap);
	return now_ns + clamp_t(s64, idle_ns / NAP_FRACTION, MIN_NAP_NS, MAX_NAP_NS);
}

static int doorbell_file_release(struct inode *inode, struct file *file)
{
	fput(file->private_data);
	return 0;
}

static const struct file_operations doorbell_file_fops = {
	.owner = THIS_MODULE,
	.release = doorbell_file_release,
};

/*
 * Make @vma a mapping of the page, which the first access faults in.
 *
 * Before Linux 6.10 a VFIO device's file shares its address space with every other anonymous file,
 * KVM's among them, so unmapping a range of it would hit those too. @vma therefore gets a file with
 * the page's own address space. That file holds the device's, so the device stays open for as long
 * as any process has the mapping.
 */
int lpns_doorbell_page_mmap(struct lpns_vfio *dev, struct vm_area_struct *vma)
{
	struct lpns_doorbell_page *page = &dev->doorbell_page;
	struct file *file;

	if (!page->folio || vma_pages(vma) != 1 || !(vma->vm_flags & VM_SHARED))
		return -EINVAL;
	file = anon_inode_getfile("[lpns-doorbells]", &doorbell_file_fops, vma->vm_file, O_RDWR);
	if (IS_ERR(file))
		return PTR_ERR(file);
	get_file(vma->vm_file);
	WRITE_ONCE(page->mapping.host, file_inode(file));
	file->f_mapping = &page->mapping;
	vma_set_file(vma, file);
	fput(file);

	vm_flags_set(vma, VM_DONTEXPAND | VM_DONTDUMP);
	vma->vm_private_data = dev;
	vma->vm_ops = &doorbell_page_vm_ops;
	return 0;
}

void lpns_doorbell_page_init(struct lpns_doorbell_page *page)
{
	address_space_init_once(&page->mapping);
	page->mapping.a_ops = &empty_aops;
	INIT_WORK(&page->unmap, doorbell_page_unmap);
}

/*
 * Offer the page to the user that is opening the device, if the owner wants that. Each user gets a
 * new page, since an earlier one may still have the last one pinned. Returns 0 or -ENOMEM.
 *
 * A guest maps a BAR as uncached, and the host reads the page through its cache. x86 keeps the two
 * coherent. arm64 does so only on CPUs with FEAT_S2FWB, and others could lose a doorbell.
 */
int lpns_doorbell_page_open(struct lpns_vfio *dev)
{
	struct lpns_doorbell_page *page = &dev->doorbell_page;

	if (!IS_ENABLED(CONFIG_X86) || !dev->ops->maps_doorbells(dev->owner))
		return 0;
	page->folio = folio_alloc(GFP_KERNEL | __GFP_ZERO, 0);
	if (!page->folio)
		return -ENOMEM;
	page->mapped = false;

	mutex_lock(dev->lock);
	lpns_nvme_set_doorbell_page(dev->ctrl, folio_address(page->folio));
	mutex_unlock(dev->lock);
	return 0;
}

/* The user has closed the device, so it has no mapping left. */
void lpns_doorbell_page_close(struct lpns_vfio *dev)
{
	struct lpns_doorbell_page *page = &dev->doorbell_page;

	if (!page->folio)
		return;
	mutex_lock(dev->lock);
	lpns_nvme_set_doorbell_page(dev->ctrl, NULL);
	mutex_unlock(dev->lock);

	cancel_work_sync(&page->unmap);
	folio_put(page->folio);
	page->folio = NULL;
}
