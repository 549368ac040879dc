// SPDX-License-Identifier: GPL-2.0
/*
 * Walks a command's data pointer, which is either PRPs (a list of pages) or an SGL (a scatter
 * gather list), and collects the pinned pages. The lists live in guest memory and may change at any
 * time, so each entry is copied once and only the copy is checked and used.
 */
#include <linux/err.h>
#include <linux/mm.h>

#include "dptr.h"

/* Returns the status of a command for which the bus has returned the error @page. */
u16 lpns_page_status(const struct page *page)
{
	switch (PTR_ERR(page)) {
	case -EWOULDBLOCK:
		return LPNS_SC_NOT_PINNED;
	case -ENOMEM:
		return LPNS_SC_NO_MEMORY;
	default:
		return NVME_SC_DATA_XFER_ERROR;
	}
}

/* Look up a page of a list. Lists are only read, whichever way the data goes. */
static struct page *list_page(struct lpns_bus *bus, u64 addr, unsigned int access)
{
	return bus->ops->page(bus, addr, (access & LPNS_DMA_MAY_SLEEP) | LPNS_DMA_READ);
}

/*
 * Append the pages of the PRP list at @list. The last entry of a page may chain to another page of
 * the list. It must point to that page's start, so a looping list still makes progress and ends.
 */
static u16 map_prp_list(struct lpns_bus *bus, u64 list, u32 bytes, unsigned int access,
			struct lpns_buffer *buf)
{
	const __le64 *entry = NULL, *last = NULL;

	if (!IS_ALIGNED(list, sizeof(*entry)))
		return NVME_SC_PRP_INVALID_OFFSET;

	while (bytes) {
		u32 step = min(bytes, LPNS_PAGE_BYTES);
		u16 status;
		u64 addr;

		if (!entry) {
			struct page *page = list_page(bus, list, access);

			if (IS_ERR(page))
				return lpns_page_status(page);
			entry = page_address(page) + lpns_page_offset(list);
			last = page_address(page) + LPNS_PAGE_BYTES - sizeof(*entry);
		}

		addr = le64_to_cpu(READ_ONCE(*entry));
		if (lpns_page_offset(addr))
			return NVME_SC_PRP_INVALID_OFFSET;
		if (entry == last && bytes > LPNS_PAGE_BYTES) {
			list = addr;
			entry = NULL;
			continue;
		}

		status = lpns_map_page(bus, addr, step, access, buf);
		if (status)
			return status;
		bytes -= step;
		entry++;
	}
	return NVME_SC_SUCCESS;
}

/* Append the @bytes of a transfer that follow its first page, and that @prp2 describes. */
u16 lpns_map_prp2(struct lpns_bus *bus, u64 prp2, u32 bytes, unsigned int access,
		  struct lpns_buffer *buf)
{
	if (bytes > LPNS_PAGE_BYTES)
		return map_prp_list(bus, prp2, bytes, access, buf);
	if (lpns_page_offset(prp2))
		return NVME_SC_PRP_INVALID_OFFSET;
	return lpns_map_page(bus, prp2, bytes, access, buf);
}

static u16 add_block(struct lpns_bus *bus, u64 addr, u32 bytes, unsigned int access,
		     struct lpns_buffer *buf)
{
	if (bytes && addr + bytes - 1 < addr)
		return NVME_SC_SGL_INVALID_DATA;

	while (bytes) {
		u32 step = lpns_bytes_in_page(addr, bytes);
		u16 status = lpns_map_page(bus, addr, step, access, buf);

		if (status)
			return status;
		addr += step;
		bytes -= step;
	}
	return NVME_SC_SUCCESS;
}

/* Copy the SGL descriptor at @addr. Segments are only qword aligned, so it may straddle pages. */
static u16 read_descriptor(struct lpns_bus *bus, u64 addr, unsigned int access,
			   struct nvme_sgl_desc *desc)
{
	u64 words[2];
	int i;

	for (i = 0; i < ARRAY_SIZE(words); i++, addr += sizeof(u64)) {
		struct page *page = list_page(bus, addr, access);

		if (IS_ERR(page))
			return lpns_page_status(page);
		words[i] = READ_ONCE(*(u64 *)(page_address(page) + lpns_page_offset(addr)));
	}
	memcpy(desc, words, sizeof(*desc));
	return NVME_SC_SUCCESS;
}

/* Where an SGL's next descriptor comes from. */
struct sgl_segment {
	u64 addr;
	u32 descs_left;
	bool last;
};

/* Follow @desc to the next segment. Such a descriptor must be the last of its own segment. */
static u16 enter_segment(struct sgl_segment *seg, const struct nvme_sgl_desc *desc)
{
	u64 addr = le64_to_cpu(desc->addr);
	u32 bytes = le32_to_cpu(desc->length);

	if (seg->descs_left)
		return NVME_SC_SGL_INVALID_COUNT;
	if (seg->last || !bytes || bytes % sizeof(*desc) || !IS_ALIGNED(addr, sizeof(u64)))
		return NVME_SC_SGL_INVALID_LAST;
	if (addr + bytes - 1 < addr)
		return NVME_SC_SGL_INVALID_DATA;

	seg->addr = addr;
	seg->descs_left = bytes / sizeof(*desc);
	seg->last = desc->type >> 4 == NVME_SGL_FMT_LAST_SEG_DESC;
	return NVME_SC_SUCCESS;
}

/*
 * Append the first @bytes that the SGL in @dptr describes to @buf. The arguments and the result are
 * those of lpns_map_prps().
 */
u16 lpns_map_sgl(struct lpns_bus *bus, const union nvme_data_ptr *dptr, u32 bytes,
		 unsigned int access, struct lpns_buffer *buf)
{
	struct nvme_sgl_desc desc = dptr->sgl;
	struct sgl_segment seg = {};
	unsigned int seen;

	for (seen = 0; seen < LPNS_MAX_SGL_DESCS; seen++) {
		u32 step = min(bytes, le32_to_cpu(desc.length));
		u16 status;

		switch (desc.type) {
		case NVME_SGL_FMT_DATA_DESC << 4:
			status = add_block(bus, le64_to_cpu(desc.addr), step, access, buf);
			bytes -= step;
			break;
		case NVME_SGL_FMT_SEG_DESC << 4:
		case NVME_SGL_FMT_LAST_SEG_DESC << 4:
			status = enter_segment(&seg, &desc);
			break;
		default:
			return NVME_SC_SGL_INVALID_TYPE;
		}
		if (status || !bytes)
			return status;
		if (!seg.descs_left)
			return NVME_SC_SGL_INVALID_DATA;

		status = read_descriptor(bus, seg.addr, access, &desc);
		if (status)
			return status;
		seg.addr += sizeof(desc);
		seg.descs_left--;
	}
	return NVME_SC_SGL_INVALID_COUNT;
}

/* Copy the whole of @buf to @to. */
void lpns_buffer_read(const struct lpns_buffer *buf, void *to)
{
	const struct bio_vec *vec;

	for (vec = buf->vecs; vec < buf->vecs + buf->nr; to += vec->bv_len, vec++)
		memcpy(to, page_address(vec->bv_page) + vec->bv_offset, vec->bv_len);
}

/* Fill the whole of @buf: first with up to @bytes from @from, then with zeroes. */
void lpns_buffer_write(const struct lpns_buffer *buf, const void *from, u32 bytes)
{
	const struct bio_vec *vec;

	for (vec = buf->vecs; vec < buf->vecs + buf->nr; vec++) {
		u32 step = min(bytes, vec->bv_len);

		memcpy_and_pad(page_address(vec->bv_page) + vec->bv_offset, vec->bv_len,
			       from, step, 0);
		from += step;
		bytes -= step;
	}
}
