// SPDX-License-Identifier: GPL-2.0
/*
 * Bounce buffers carry the data of an I/O that the device cannot do in the guest's own pages. This
 * file decides which buffers of a guest are misaligned, and copies to and from the guest.
 *
 * Most tenants never need a bounce buffer, so each starts with one, which is enough to make
 * progress. The poller adds more as it needs them, if the memory can be had without waiting.
 */
#include <linux/slab.h>

#include "bounce.h"

/* This allows 1 MiB, or 32 small commands, to be in the device at once. */
#define MAX_BOUNCES	32

static void free_bounce(struct lpns_bounce *bounce)
{
	unsigned int i;

	for (i = 0; i < LPNS_BOUNCE_PAGES && bounce->vecs[i].bv_page; i++)
		__free_page(bounce->vecs[i].bv_page);
	kfree(bounce);
}

static int bounce_grow(struct lpns_bounce_pool *pool, gfp_t gfp)
{
	struct lpns_bounce *bounce = kzalloc(sizeof(*bounce), gfp);
	unsigned int i;

	if (!bounce)
		return -ENOMEM;
	for (i = 0; i < LPNS_BOUNCE_PAGES; i++) {
		/* Zeroed, because some devices complete a read without filling the buffer. */
		bounce->vecs[i].bv_page = alloc_page(gfp | __GFP_ZERO);
		bounce->vecs[i].bv_len = PAGE_SIZE;
		if (!bounce->vecs[i].bv_page) {
			free_bounce(bounce);
			return -ENOMEM;
		}
	}
	pool->nr++;
	lpns_bounce_put(pool, bounce);
	return 0;
}

int lpns_bounce_pool_init(struct lpns_bounce_pool *pool)
{
	return bounce_grow(pool, GFP_KERNEL_ACCOUNT);
}

/* Free the buffers of @pool, which must all have been put back. */
void lpns_bounce_pool_exit(struct lpns_bounce_pool *pool)
{
	struct lpns_bounce *bounce;

	while ((bounce = pool->free)) {
		pool->free = bounce->next_free;
		free_bounce(bounce);
	}
}

/* Take a buffer from @pool. Returns NULL if the caller has to wait until one is put back. */
struct lpns_bounce *lpns_bounce_get(struct lpns_bounce_pool *pool)
{
	struct lpns_bounce *bounce;

	if (!pool->free &&
	    (pool->nr == MAX_BOUNCES || bounce_grow(pool, GFP_NOWAIT | __GFP_NOWARN)))
		return NULL;
	bounce = pool->free;
	pool->free = bounce->next_free;
	return bounce;
}

void lpns_bounce_put(struct lpns_bounce_pool *pool, struct lpns_bounce *bounce)
{
	bounce->next_free = pool->free;
	pool->free = bounce;
}

/*
 * Whether the guest's buffer is cut up in a way that the device does not take.
 *
 * Every driver takes entries that are whole blocks at its DMA alignment. Smaller entries are
 * safe only with a driver that hands them straight to hardware, and such a driver shows itself by
 * a DMA alignment below that of a sector. Others, such as loop, step through a bio block by block.
 */
bool lpns_io_is_misaligned(const struct lpns_io *io)
{
	struct request_queue *q = bdev_get_queue(io->backing->handle.bdev);
	const struct bio_vec *vec = io->vecs + io->rest.bi_idx;
	u32 offset = vec->bv_offset + io->rest.bi_offset;
	u32 length = min(vec->bv_len - io->rest.bi_offset, io->rest.bi_size);
	u32 lengths = length, offsets = offset, gaps = 0, left;

	/* A bvec_iter would take more than twice as long for each page. */
	for (left = io->rest.bi_size - length; left; left -= length) {
		vec++;
		gaps |= offset_in_page(offset + length) | vec->bv_offset;
		offset = vec->bv_offset;
		length = min(vec->bv_len, left);
		lengths |= length;
		offsets |= offset;
	}
	/* Each gap would cost a command of its own, and a guest can make hundreds. */
	if ((lengths | offsets) & queue_dma_alignment(q) || gaps & queue_virt_boundary(q))
		return true;
	if (IS_ALIGNED(lengths, queue_logical_block_size(q)))
		return false;
	return gaps || !queue_is_mq(q) || queue_dma_alignment(q) >= SECTOR_SIZE - 1 ||
	       queue_max_segments(q) < 2 || queue_virt_boundary(q) >= PAGE_SIZE;
}

/*
 * Copy or compare @bytes, as @io->op asks, between @data and the guest's buffer at @guest, and
 * advance @guest. Returns -EBADMSG if a compare finds a difference, and otherwise 0.
 */
int lpns_io_exchange(const struct lpns_io *io, struct bvec_iter *guest, void *data, u32 bytes)
{
	while (bytes) {
		struct bio_vec vec = bvec_iter_bvec(io->vecs, *guest);
		u32 length = min(bytes, vec.bv_len);

		if (io->op == LPNS_IO_WRITE)
			memcpy(data, bvec_virt(&vec), length);
		else if (io->op == LPNS_IO_READ)
			memcpy(bvec_virt(&vec), data, length);
		else if (memcmp(data, bvec_virt(&vec), length))
			return -EBADMSG;
		bvec_iter_advance_single(io->vecs, guest, length);
		data += length;
		bytes -= length;
	}
	return 0;
}

/* Copy or compare between @bounce and all of @guest. Returns as lpns_io_exchange() does. */
int lpns_bounce_exchange(struct lpns_bounce *bounce, const struct lpns_io *io,
			 struct bvec_iter guest)
{
	struct bio_vec *vec;
	int err = 0;

	for (vec = bounce->vecs; guest.bi_size && !err; vec++)
		err = lpns_io_exchange(io, &guest, bvec_virt(vec),
				       min_t(u32, guest.bi_size, PAGE_SIZE));
	return err;
}
