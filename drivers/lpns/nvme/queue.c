// SPDX-License-Identifier: GPL-2.0
/*
 * Submission and completion queues: creating and deleting them, and finding how full they are.
 *
 * A command is fetched only when its completion queue has an entry to spare for it. Posting
 * therefore never has to wait, and a guest that stops reading completions ties up nothing on the
 * host.
 */
#include <linux/string.h>

#include "../migration/migration.h"
#include "private.h"

/* Enumerates all rings, in use or not, as @i counts up from 0. Returns NULL after the last. */
static struct lpns_ring *nth_ring(struct lpns_queues *queues, unsigned int i)
{
	if (i < 2)
		return i ? &queues->event_idx : &queues->shadow;
	i -= 2;
	if (i >= 2 * LPNS_MAX_QUEUES)
		return NULL;
	return i % 2 ? &queues->cqs[i / 2].ring : &queues->sqs[i / 2].ring;
}

/*
 * Create completion queue @id at guest address @addr. The caller has validated the ID, the size and
 * the vector. Returns 0 or the errno of lpns_ring_map().
 */
int lpns_cq_create(struct lpns_nvme *ctrl, u16 id, u64 addr, u16 entries, u16 vector, bool irq)
{
	struct lpns_cq *cq = &ctrl->queues.cqs[id];
	int err;

	*cq = (struct lpns_cq){ .vector = vector, .irq_enabled = irq, .phase = true };
	err = lpns_ring_map(ctrl, &cq->ring, addr, entries * sizeof(struct nvme_completion),
			    LPNS_DMA_WRITE);
	if (err)
		return err;
	lpns_doorbell_init(ctrl, &cq->head, 2 * id + 1, entries);
	set_bit(id, ctrl->queues.live_cqs);
	return 0;
}

/*
 * Create submission queue @id at guest address @addr. The caller has validated the size and both
 * IDs. Returns 0 or the errno of lpns_ring_map().
 */
int lpns_sq_create(struct lpns_nvme *ctrl, u16 id, u64 addr, u16 entries, u16 cq_id)
{
	struct lpns_sq *sq = &ctrl->queues.sqs[id];
	int err;

	*sq = (struct lpns_sq){ .id = id, .cq = &ctrl->queues.cqs[cq_id] };
	err = lpns_ring_map(ctrl, &sq->ring, addr, entries * sizeof(struct nvme_command),
			    LPNS_DMA_READ);
	if (err)
		return err;
	lpns_doorbell_init(ctrl, &sq->tail, 2 * id, entries);
	sq->cq->nr_sqs++;
	set_bit(id, ctrl->queues.live_sqs);
	if (id)
		ctrl->queues.io_sqs |= BIT_ULL(id - 1);
	return 0;
}

void lpns_cq_delete(struct lpns_nvme *ctrl, u16 id)
{
	lpns_nvme_report_rings(ctrl);
	clear_bit(id, ctrl->queues.live_cqs);
	lpns_ring_free(&ctrl->queues.cqs[id].ring);
}

/* Delete I/O submission queue @id, which must have no command in flight. */
void lpns_sq_delete(struct lpns_nvme *ctrl, u16 id)
{
	struct lpns_sq *sq = &ctrl->queues.sqs[id];

	clear_bit(id, ctrl->queues.live_sqs);
	ctrl->queues.io_sqs &= ~BIT_ULL(id - 1);
	sq->cq->nr_sqs--;
	lpns_ring_free(&sq->ring);
}

/* Drop every queue and the shadow doorbells, without touching guest memory. */
void lpns_queues_forget(struct lpns_nvme *ctrl)
{
	struct lpns_ring *ring;
	unsigned int i;

	lpns_nvme_report_rings(ctrl);
	for (i = 0; (ring = nth_ring(&ctrl->queues, i)); i++)
		lpns_ring_free(ring);
	memset(&ctrl->queues, 0, sizeof(ctrl->queues));
}

/* Whether any ring has a byte at the guest addresses from @first to @last. */
bool lpns_queues_overlap(struct lpns_nvme *ctrl, u64 first, u64 last)
{
	struct lpns_ring *ring;
	unsigned int i;

	for (i = 0; (ring = nth_ring(&ctrl->queues, i)); i++)
		if (ring->nr_pages && ring->addr <= last &&
		    ring->addr + ring->nr_pages * LPNS_PAGE_BYTES - 1 >= first)
			return true;
	return false;
}

static int resolve_rings(struct lpns_nvme *ctrl)
{
	struct lpns_ring *ring;
	unsigned int i;
	int err = 0;

	for (i = 0; !err && (ring = nth_ring(&ctrl->queues, i)); i++)
		err = lpns_ring_resolve(ctrl, ring);
	return err;
}

/* Look up the pages of every ring again after an unmap. On success the rings are usable again. */
int lpns_queues_remap(struct lpns_nvme *ctrl)
{
	int err = resolve_rings(ctrl);

	if (err)
		return err;
	ctrl->queues.lost = false;
	ctrl->bus->ops->wake_poller(ctrl->bus);
	return 0;
}

/* Look up the pages of the rings that are in use, so that the bus knows that they are. */
void lpns_nvme_touch_rings(struct lpns_nvme *ctrl)
{
	lockdep_assert_held(&ctrl->lock);

	if (!ctrl->queues.lost && resolve_rings(ctrl))
		ctrl->queues.lost = true;
}

static unsigned int nvme_queue_distance(unsigned int from, unsigned int to, unsigned int entries)
{
	return to >= from ? to - from : to + entries - from;
}

/* Returns how many commands wait in @sq. An invalid tail raises an event and is ignored. */
unsigned int lpns_sq_backlog(struct lpns_nvme *ctrl, struct lpns_sq *sq)
{
	u32 tail = lpns_doorbell_read(ctrl, &sq->tail);

	if (likely(tail < sq->tail.entries))
		sq->tail.value = tail;
	else
		lpns_event_raise(ctrl, LPNS_EVENT_BAD_DOORBELL_VALUE);
	return nvme_queue_distance(sq->head, sq->tail.value, sq->tail.entries);
}

/*
 * Returns how many completions the guest has not acknowledged. The head may only advance, and only
 * up to the tail; any other value raises an event and is ignored.
 */
unsigned int lpns_cq_unread(struct lpns_nvme *ctrl, struct lpns_cq *cq)
{
	unsigned int entries = cq->head.entries;
	unsigned int unread = nvme_queue_distance(cq->head.value, cq->tail, entries);
	u32 head = lpns_doorbell_read(ctrl, &cq->head);

	if (unlikely(head >= entries || nvme_queue_distance(head, cq->tail, entries) > unread)) {
		lpns_event_raise(ctrl, LPNS_EVENT_BAD_DOORBELL_VALUE);
		return unread;
	}
	cq->head.value = head;
	return nvme_queue_distance(head, cq->tail, entries);
}

/* Returns how many entries of @cq are neither unread nor promised to a command in flight. */
unsigned int lpns_cq_room(struct lpns_nvme *ctrl, struct lpns_cq *cq)
{
	return cq->head.entries - 1 - lpns_cq_unread(ctrl, cq) - cq->reserved;
}
