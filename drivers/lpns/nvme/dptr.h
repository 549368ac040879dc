/* SPDX-License-Identifier: GPL-2.0 */
/* A command's data pointer, PRPs or an SGL, turned into pinned pages. */
#ifndef LPNS_NVME_DPTR_H
#define LPNS_NVME_DPTR_H

#include <linux/bvec.h>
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

u16 lpns_map_prps(struct lpns_bus *bus, const union nvme_data_ptr *dptr, u32 bytes,
		  unsigned int access, struct lpns_buffer *buf);
u16 lpns_map_sgl(struct lpns_bus *bus, const union nvme_data_ptr *dptr, u32 bytes,
		 unsigned int access, struct lpns_buffer *buf);

void lpns_buffer_read(const struct lpns_buffer *buf, void *to);
void lpns_buffer_write(const struct lpns_buffer *buf, const void *from, u32 bytes);

#endif /* LPNS_NVME_DPTR_H */
