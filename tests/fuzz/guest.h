/* SPDX-License-Identifier: GPL-2.0 */
/* A guest's memory. Each page is an allocation of its own, so that ASan sees any overrun. */
#ifndef FUZZ_GUEST_H
#define FUZZ_GUEST_H

#include "../../drivers/lpns/nvme/bus.h"
#include "input.h"

/*
 * The addresses below GUEST_BYTES repeat the same GUEST_PAGES pages over and over. The pages from
 * WRITABLE_PAGES on are read-only.
 */
#define GUEST_PAGES	32
#define WRITABLE_PAGES	28
#define GUEST_BYTES	(1024 * LPNS_PAGE_BYTES)

extern struct page guest_pages[GUEST_PAGES];

/* Makes every page mapped, zeroed and unpinned, and restarts the clock. */
void guest_start(void);
/* Maps or unmaps a page. An unmapped page is poisoned, so that ASan reports any use of it. */
void guest_map(unsigned int number, bool mapped);
/* Implements the page operation of struct lpns_bus_ops. */
struct page *guest_page(struct lpns_bus *bus, u64 addr, unsigned int access);
/* Writes as the guest's CPU would. It stops at the page's end, and skips an unwritable page. */
void guest_write(u64 addr, const void *data, size_t bytes);
/* Takes a guest address from @input. Most of these addresses are mapped. */
u64 guest_address(struct input *input);
/* Aborts unless @vecs are @bytes of pinned pages that allow @access. */
void guest_check(const struct bio_vec *vecs, unsigned int nr, u32 bytes, unsigned int access);
/* Aborts if a read-only page has changed. */
void guest_finish(void);

#endif /* FUZZ_GUEST_H */
