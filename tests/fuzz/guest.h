/* SPDX-License-Identifier: GPL-2.0 */
/* A guest's memory. Each page is an allocation of its own, so that ASan sees any overrun. */
#ifndef FUZZ_GUEST_H
#define FUZZ_GUEST_H

#include "../../drivers/lpns/nvme/bus.h"
#include "input.h"

/* Addresses below GUEST_BYTES are pages, over and over; the last few of them are read-only. */
#define GUEST_PAGES	32
#define WRITABLE_PAGES	28
#define GUEST_BYTES	(1024 * LPNS_PAGE_BYTES)

extern struct page guest_pages[GUEST_PAGES];

void guest_start(void);
/* Unmapping poisons the page. */
void guest_map(unsigned int number, bool mapped);
struct page *guest_page(struct lpns_bus *bus, u64 addr, unsigned int access);
/* As the guest's CPU would, within a page, and only where it may write. */
void guest_write(u64 addr, const void *data, size_t bytes);
/* Mostly one that is mapped. */
u64 guest_address(struct input *input);
/* Aborts unless @vecs are @bytes of pinned pages that allow @access. */
void guest_check(const struct bio_vec *vecs, unsigned int nr, u32 bytes, unsigned int access);
/* Aborts if a read-only page has changed. */
void guest_finish(void);

#endif /* FUZZ_GUEST_H */
