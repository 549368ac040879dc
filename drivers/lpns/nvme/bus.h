/* SPDX-License-Identifier: GPL-2.0 */
/* All that a controller asks of the machine it is plugged into. */
#ifndef LPNS_NVME_BUS_H
#define LPNS_NVME_BUS_H

#include <linux/bits.h>
#include <linux/types.h>

#define LPNS_PAGE_SHIFT		12
#define LPNS_PAGE_BYTES		(1U << LPNS_PAGE_SHIFT)

/* How the controller means to use a page of the guest. */
#define LPNS_DMA_READ		BIT(0)
#define LPNS_DMA_WRITE		BIT(1)
#define LPNS_DMA_MAY_SLEEP	BIT(2)

struct lpns_bus;
struct page;

/**
 * struct lpns_bus_ops - a transport
 * @page: the page that holds @addr, valid until lpns_nvme_revoke() covers it.
 *	An ERR_PTR otherwise: -EWOULDBLOCK if it takes LPNS_DMA_MAY_SLEEP to tell,
 *	-ENOMEM if the host is short of memory and a later call may succeed, and
 *	-EDQUOT if the guest may pin no more.
 * @interrupt: raise a vector
 * @wake_service: have lpns_nvme_service() called soon
 * @wake_poller: have lpns_nvme_fetch() called soon
 *
 * The first two are called with the controller's lock held, the others with or
 * without it.
 */
struct lpns_bus_ops {
	struct page *(*page)(struct lpns_bus *bus, u64 addr, unsigned int access);
	void (*interrupt)(struct lpns_bus *bus, unsigned int vector);
	void (*wake_service)(struct lpns_bus *bus);
	void (*wake_poller)(struct lpns_bus *bus);
};

struct lpns_bus {
	const struct lpns_bus_ops *ops;
};

#endif /* LPNS_NVME_BUS_H */
