/* SPDX-License-Identifier: GPL-2.0 */
/* A command's data pointer, PRPs or an SGL, turned into pinned pages. */
#ifndef LPNS_NVME_DPTR_H
#define LPNS_NVME_DPTR_H

#include <linux/bvec.h>
#include <linux/err.h>
#include <linux/nvme.h>

#include "bus.h"

/* Returned in place of an NVMe status: a page is not pinned, so retry with LPNS_DMA_MAY_SLEEP. */
#define LPNS_SC_NOT_PINNED	0xffff
/* Returned in place of an NVMe status: the host is short of memory, so retry later. */
#define LPNS_SC_NO_MEMORY	0xfffc

/* The most descriptors, of any type, in one SGL. This limit is also what ends a looping list. */
#define LPNS_MAX_SGL_DESCS	512

/**
 * struct lpns_buffer - the guest memory of one command
 * @vecs: an array that the caller provides; no entry crosses a page
 * @max: the number of entries that @vecs has room for
 * @nr: the number of entries filled
 * @first: the lowest guest address in the buffer
 * @last: the highest guest address in the buffer; below @first while the buffer is empty
 */
struct lpns_buffer {
	struct bio_vec *vecs;
	unsigned int max;
	unsigned int nr;
	u64 first;
	u64 last;
};

static inline void lpns_buffer_init(struct lpns_buffer *buf, struct bio_vec *vecs, unsigned int max)
{
	*buf = (struct lpns_buffer){ .vecs = vecs, .max = max, .first = U64_MAX };
}

static inline u32 lpns_page_offset(u64 addr)
{
	return addr & (LPNS_PAGE_BYTES - 1);
}

static inline u32 lpns_bytes_in_page(u64 addr, u32 bytes)
{
	return min(bytes, LPNS_PAGE_BYTES - lpns_page_offset(addr));
}

u16 lpns_page_status(const struct page *page);
u16 lpns_map_prp2(struct lpns_bus *bus, u64 prp2, u32 bytes, unsigned int access,
		  struct lpns_buffer *buf);

/* Append the @bytes at @addr, which lie within one page, to @buf. */
static inline u16 lpns_map_page(struct lpns_bus *bus, u64 addr, u32 bytes, unsigned int access,
				struct lpns_buffer *buf)
{
	struct bio_vec *vec = &buf->vecs[buf->nr];
	struct page *page;

	/* Only an SGL can be so fragmented: tables have room for any PRP list. */
	if (unlikely(buf->nr == buf->max))
		return NVME_SC_SGL_INVALID_COUNT;
	/*
	 * The entry is filled in before the look-up, so that no value has to be kept across that
	 * call. A failure leaves the buffer's range of addresses too wide. The range only picks
	 * the I/Os to recall for an unmap, so that does no harm.
	 */
	buf->nr++;
	buf->first = min(buf->first, addr);
	buf->last = max(buf->last, addr + bytes - 1);
	vec->bv_len = bytes;
	vec->bv_offset = lpns_page_offset(addr);

	page = bus->ops->page(bus, addr, access);
	if (IS_ERR(page)) {
		buf->nr--;
		return lpns_page_status(page);
	}
	vec->bv_page = page;
	return NVME_SC_SUCCESS;
}

/*
 * Append the @bytes that the PRPs in @dptr describe to @buf. @dptr must be the host's own copy, and
 * @access is a mask of LPNS_DMA_*. Returns an NVMe status, LPNS_SC_NOT_PINNED or LPNS_SC_NO_MEMORY.
 */
static inline u16 lpns_map_prps(struct lpns_bus *bus, const union nvme_data_ptr *dptr, u32 bytes,
				unsigned int access, struct lpns_buffer *buf)
{
	u64 prp1 = le64_to_cpu(dptr->prp1);
	u32 head = lpns_bytes_in_page(prp1, bytes);
	u16 status;

	if (unlikely(!IS_ALIGNED(prp1, sizeof(u32))))
		return NVME_SC_PRP_INVALID_OFFSET;
	status = lpns_map_page(bus, prp1, head, access, buf);
	if (status || head == bytes)
		return status;
	return lpns_map_prp2(bus, le64_to_cpu(dptr->prp2), bytes - head, access, buf);
}

u16 lpns_map_sgl(struct lpns_bus *bus, const union nvme_data_ptr *dptr, u32 bytes,
		 unsigned int access, struct lpns_buffer *buf);

void lpns_buffer_read(const struct lpns_buffer *buf, void *to);
void lpns_buffer_write(const struct lpns_buffer *buf, const void *from, u32 bytes);

#endif /* LPNS_NVME_DPTR_H */
