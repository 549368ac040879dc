// SPDX-License-Identifier: GPL-2.0
/* A fake guest's memory for the fuzzers of nvme/, with checks on how the controller uses it. */
#include <sanitizer/asan_interface.h>

#include "guest.h"

struct page guest_pages[GUEST_PAGES];
u64 now_ns;

void guest_map(unsigned int number, bool mapped)
{
	struct page *page = &guest_pages[number];

	page->pinned &= mapped;
	page->access = !mapped ? 0 : LPNS_DMA_READ | (number < WRITABLE_PAGES ? LPNS_DMA_WRITE : 0);
	if (mapped)
		ASAN_UNPOISON_MEMORY_REGION(page->data, LPNS_PAGE_BYTES);
	else
		ASAN_POISON_MEMORY_REGION(page->data, LPNS_PAGE_BYTES);
}

void guest_start(void)
{
	now_ns = 1;
	for (unsigned int number = 0; number < GUEST_PAGES; number++) {
		struct page *page = &guest_pages[number];

		page->data = page->data ?: malloc(LPNS_PAGE_BYTES);
		page->pinned = false;
		guest_map(number, true);
		memset(page->data, 0, LPNS_PAGE_BYTES);
	}
}

static struct page *page_at(u64 addr)
{
	struct page *page = &guest_pages[addr / LPNS_PAGE_BYTES % GUEST_PAGES];

	return addr < GUEST_BYTES && page->access ? page : NULL;
}

struct page *guest_page(struct lpns_bus *bus, u64 addr, unsigned int access)
{
	struct page *page = page_at(addr);

	if ((!page || !page->pinned) && !(access & LPNS_DMA_MAY_SLEEP))
		return ERR_PTR(-EWOULDBLOCK);
	if (!page)
		return ERR_PTR(-EFAULT);
	page->pinned = true;
	return access & LPNS_DMA_WRITE & ~page->access ? ERR_PTR(-EPERM) : page;
}

void guest_write(u64 addr, const void *data, size_t bytes)
{
	size_t offset = addr % LPNS_PAGE_BYTES;
	struct page *page = page_at(addr);

	if (page && page->access & LPNS_DMA_WRITE)
		memcpy(page->data + offset, data, min(bytes, LPNS_PAGE_BYTES - offset));
}

u64 guest_address(struct input *input)
{
	u8 form = take(input, 1);

	if (form >= 0xf0)
		return take(input, 8);
	return form % 64 * LPNS_PAGE_BYTES + (form >= 0x80 ? take(input, 2) % LPNS_PAGE_BYTES : 0);
}

void guest_check(const struct bio_vec *vecs, unsigned int nr, u32 bytes, unsigned int access)
{
	for (const struct bio_vec *vec = vecs; vec < vecs + nr; bytes -= vec++->bv_len) {
		assert(vec->bv_page->pinned && vec->bv_page->access & access);
		assert(vec->bv_len && vec->bv_len <= bytes);
		assert(vec->bv_offset + vec->bv_len <= LPNS_PAGE_BYTES);
	}
	assert(!bytes);
}

void guest_finish(void)
{
	static const u8 zeroes[LPNS_PAGE_BYTES];

	for (unsigned int number = WRITABLE_PAGES; number < GUEST_PAGES; number++) {
		guest_map(number, true);
		assert(!memcmp(guest_pages[number].data, zeroes, LPNS_PAGE_BYTES));
	}
}
