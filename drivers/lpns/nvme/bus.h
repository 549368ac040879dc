/* SPDX-License-Identifier: GPL-2.0 */
/*
 * All that a controller asks of the machine it is plugged into. vfio/ implements this interface for
 * real guests, and the tests implement it with plain memory.
 */
#ifndef LPNS_NVME_BUS_H
#define LPNS_NVME_BUS_H

#include <linux/bits.h>
#include <linux/types.h>

#define LPNS_PAGE_SHIFT		12
#define LPNS_PAGE_BYTES		(1U << LPNS_PAGE_SHIFT)

/* How the controller means to use a page of the guest, and whether the look-up may sleep. */
#define LPNS_DMA_READ		BIT(0)
#define LPNS_DMA_WRITE		BIT(1)
#define LPNS_DMA_MAY_SLEEP	BIT(2)

struct lpns_bus;
struct page;

/**
 * struct lpns_bus_ops - a controller's way to its guest, and to the threads that run it
 * @page: returns the pinned page that holds guest address @addr, valid until lpns_nvme_revoke()
 *	covers it, or an ERR_PTR: -EWOULDBLOCK if the answer needs LPNS_DMA_MAY_SLEEP, -ENOMEM if
 *	the host is short of memory and a later call may succeed, -EDQUOT if the guest may pin no
 *	more, or another errno if the address does not allow @access
 * @interrupt: raises interrupt @vector in the guest
 * @wake_service: has lpns_nvme_service() called soon
 * @wake_poller: has lpns_nvme_fetch() called soon
 * @wrote: the guest's memory from @first to @last has been written; called only while
 *	lpns_nvme_report_writes() has asked for that
 * @doorbells_due_ns: the poller has had no work since @worked_ns, and wants to sleep. Returns
 *	%U64_MAX if any write to the doorbell page from now on will wake it, and otherwise the time
 *	by which it must look again. Called only while there is a doorbell page; does not sleep.
 *
 * @wake_service and @wake_poller are called with or without the controller's lock, and the others
 * with it.
 */
struct lpns_bus_ops {
	struct page *(*page)(struct lpns_bus *bus, u64 addr, unsigned int access);
	void (*interrupt)(struct lpns_bus *bus, unsigned int vector);
	void (*wake_service)(struct lpns_bus *bus);
	void (*wake_poller)(struct lpns_bus *bus);
	void (*wrote)(struct lpns_bus *bus, u64 first, u64 last);
	u64 (*doorbells_due_ns)(struct lpns_bus *bus, u64 worked_ns, u64 now_ns);
};

struct lpns_bus {
	const struct lpns_bus_ops *ops;
};

#endif /* LPNS_NVME_BUS_H */
