// SPDX-License-Identifier: GPL-2.0
/* Fills submission queues, drains completion queues, and rings their doorbells. */
#include <unistd.h>

#include "queue.h"

static void ring_init(struct ring *ring, struct doorbells *doorbells, __u16 id, __u16 entries,
		      size_t entry_bytes)
{
	*ring = (struct ring){
		.doorbells = doorbells,
		.mem = dma_alloc(doorbells->vdev, entries * entry_bytes),
		.id = id,
		.entries = entries,
		.phase = true,
		.trapped = !id,
	};
}

static void advance(struct ring *ring)
{
	if (++ring->index == ring->entries) {
		ring->index = 0;
		ring->phase = !ring->phase;
	}
}

/*
 * Tells the controller the ring's new index. With shadow doorbells, the register, whose write
 * may trap, is written only if the index has moved past the controller's event index.
 */
static void ring_doorbell(struct ring *ring, unsigned int slot)
{
	struct doorbells *doorbells = ring->doorbells;

	if (doorbells->shadow.ptr && !ring->trapped) {
		__u32 *shadow = (__u32 *)doorbells->shadow.ptr + slot;
		__u32 *event_idx = (__u32 *)doorbells->event_idx.ptr + slot;
		__u16 old = __atomic_exchange_n(shadow, ring->index, __ATOMIC_SEQ_CST);
		__u16 event = __atomic_load_n(event_idx, __ATOMIC_SEQ_CST);

		if ((__u16)(event - old) >= (__u16)(ring->index - old))
			return;
	}
	bar_write(doorbells->vdev, DOORBELLS + slot * sizeof(__u32), ring->index);
}

void sq_init(struct sq *sq, struct doorbells *doorbells, __u16 id, __u16 entries)
{
	ring_init(&sq->ring, doorbells, id, entries, sizeof(struct sqe));
}

void sq_push(struct sq *sq, const struct sqe *sqe)
{
	((struct sqe *)sq->ring.mem.ptr)[sq->ring.index] = *sqe;
	advance(&sq->ring);
}

void sq_ring(struct sq *sq)
{
	ring_doorbell(&sq->ring, 2 * sq->ring.id);
}

void cq_init(struct cq *cq, struct doorbells *doorbells, __u16 id, __u16 entries)
{
	ring_init(&cq->ring, doorbells, id, entries, sizeof(struct cqe));
}

static const struct cqe *next_cqe(const struct cq *cq)
{
	return (struct cqe *)cq->ring.mem.ptr + cq->ring.index;
}

bool cq_is_empty(const struct cq *cq)
{
	return (__atomic_load_n(&next_cqe(cq)->status, __ATOMIC_ACQUIRE) & 1) != cq->ring.phase;
}

bool cq_pop(struct cq *cq, struct cqe *cqe)
{
	if (cq_is_empty(cq))
		return false;
	*cqe = *next_cqe(cq);
	advance(&cq->ring);
	return true;
}

void cq_ring(struct cq *cq)
{
	ring_doorbell(&cq->ring, 2 * cq->ring.id + 1);
}

bool cq_wait(struct cq *cq, struct cqe *cqe, int timeout_ms)
{
	__u64 deadline = now_ns() + timeout_ms * 1000000ULL;

	while (!cq_pop(cq, cqe)) {
		if (now_ns() > deadline)
			return false;
		usleep(100);
	}
	cq_ring(cq);
	return true;
}

void sqe_set_prps(struct sqe *sqe, __u64 iova, size_t bytes, const struct dma *list)
{
	__u64 second = iova - iova % PAGE_BYTES + PAGE_BYTES, end = iova + bytes, page;
	__u64 *entry;

	sqe->prp1 = iova;
	sqe->prp2 = end > second ? second : 0;
	if (end <= second + PAGE_BYTES)
		return;

	sqe->prp2 = list->iova;
	for (entry = list->ptr, page = second; page < end; page += PAGE_BYTES)
		*entry++ = page;
}
