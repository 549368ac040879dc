/* SPDX-License-Identifier: GPL-2.0 */
/* The page of BAR0 that holds the doorbell registers, where the user may map it. */
#ifndef LPNS_VFIO_DOORBELL_PAGE_H
#define LPNS_VFIO_DOORBELL_PAGE_H

#include <linux/fs.h>
#include <linux/workqueue.h>

/**
 * struct lpns_doorbell_page - memory that stands for the doorbell registers
 * @folio: the page; NULL unless the device is open and offers it. Its lock guards changes to
 *	@mapped and @mapped_ns, and to the page table entries that point to it.
 * @mapping: lists the user's mappings of the page
 * @mapped: some page table may point to the page, so that it can be written unnoticed
 * @mapped_ns: when @mapped was last set
 * @unmap: takes the page out of all page tables
 */
struct lpns_doorbell_page {
	struct folio *folio;
	struct address_space mapping;
	bool mapped;
	u64 mapped_ns;
	struct work_struct unmap;
};

#endif /* LPNS_VFIO_DOORBELL_PAGE_H */
