// SPDX-License-Identifier: GPL-2.0
/*
 * Decides when to interrupt the guest. Unless its queue has no interrupts or its vector is masked,
 * every posted completion is followed by an interrupt. That does not depend on the queue's head
 * doorbell, so no interrupt can be lost to a race with the guest's handler. Completions posted
 * together share one interrupt, and the guest may ask for more coalescing. If it does not,
 * moderation.h decides.
 */
#include <linux/bitfield.h>

#include "private.h"

#define COALESCE_THRESHOLD	GENMASK(7, 0)	/* 0 means one completion */
#define COALESCE_TIME		GENMASK(15, 8)
#define COALESCE_TIME_STEP_NS	(100 * NSEC_PER_USEC)

static bool nvme_irq_masked(const struct lpns_irqs *irqs, unsigned int vector)
{
	return vector < 32 && irqs->masked & BIT(vector);
}

/* Whether an interrupt is still owed, so that lpns_nvme_signal() must be called again. */
bool lpns_irq_delayed(const struct lpns_nvme *ctrl)
{
	unsigned long owed = 0;
	unsigned int i;

	/* A poller asks in every turn, and bitmap_empty() would be a call. */
	for (i = 0; i < ARRAY_SIZE(ctrl->irqs.owed); i++)
		owed |= ctrl->irqs.owed[i];
	return owed;
}

/* Returns the longest time for which an interrupt is held back. */
static u64 delay_ns(const struct lpns_nvme *ctrl)
{
	u32 setting = ctrl->features.coalescing;

	return setting ? FIELD_GET(COALESCE_TIME, setting) * COALESCE_TIME_STEP_NS :
			 ctrl->irqs.hold_ns;
}

/* Whether the guest's Interrupt Coalescing setting, or moderation, holds @vector back for now. */
static bool nvme_irq_coalesce(struct lpns_nvme *ctrl, unsigned int vector, u64 now_ns)
{
	u32 setting = ctrl->features.coalescing;
	struct lpns_irqs *irqs = &ctrl->irqs;
	bool expired;

	if (!delay_ns(ctrl) || test_bit(vector, irqs->urgent) ||
	    test_bit(vector, ctrl->features.uncoalesced))
		return false;
	if (!irqs->since_ns[vector])
		irqs->since_ns[vector] = now_ns;
	/*
	 * The difference is signed because @now_ns may be the earlier time: both the poller and the
	 * service worker come here, and the clock may be read before the lock is taken.
	 */
	expired = (s64)(now_ns - irqs->since_ns[vector]) >= (s64)delay_ns(ctrl);
	if (setting)
		return !expired && irqs->count[vector] <= FIELD_GET(COALESCE_THRESHOLD, setting);
	return lpns_moderation_holds(&irqs->moderation[vector],
				     irqs->count[vector] + irqs->cq[vector]->reserved, expired);
}

/* Let moderation hold an interrupt back for up to @hold_ns. A reset sets this to 0. */
void lpns_nvme_moderate(struct lpns_nvme *ctrl, u64 hold_ns)
{
	ctrl->irqs.hold_ns = hold_ns;
}

static noinline void raise_due(struct lpns_nvme *ctrl, u64 now_ns)
{
	struct lpns_irqs *irqs = &ctrl->irqs;
	unsigned int vector;

	for_each_set_bit(vector, irqs->owed, ctrl->io_queues + 1) {
		if (nvme_irq_coalesce(ctrl, vector, now_ns))
			continue;
		__clear_bit(vector, irqs->owed);
		__clear_bit(vector, irqs->urgent);
		irqs->count[vector] = 0;
		irqs->since_ns[vector] = 0;
		if (!nvme_irq_masked(irqs, vector))
			ctrl->bus->ops->interrupt(ctrl->bus, vector);
	}
}

/* Raise the interrupts that are due at @now_ns, and update the busy time of the SMART log. */
void lpns_nvme_signal(struct lpns_nvme *ctrl, u64 now_ns)
{
	lockdep_assert_held(&ctrl->lock);

	lpns_health_tick(&ctrl->health, ctrl->reqs.busy, now_ns);
	if (lpns_irq_delayed(ctrl))
		raise_due(ctrl, now_ns);
}

/* Returns by when lpns_nvme_signal() must be called again, or U64_MAX if no interrupt is owed. */
u64 lpns_nvme_irq_due_ns(struct lpns_nvme *ctrl)
{
	u64 due_ns = U64_MAX;
	unsigned int vector;

	lockdep_assert_held(&ctrl->lock);

	for_each_set_bit(vector, ctrl->irqs.owed, LPNS_MAX_VECTORS)
		due_ns = min(due_ns, ctrl->irqs.since_ns[vector] + delay_ns(ctrl));
	return due_ns;
}

/* Whether @cq has unread completions and may interrupt for them. */
static bool nvme_irq_asserts(struct lpns_nvme *ctrl, struct lpns_cq *cq)
{
	return lpns_can_dma(ctrl) && cq->irq_enabled && !nvme_irq_masked(&ctrl->irqs, cq->vector) &&
	       lpns_cq_unread(ctrl, cq);
}

/* Returns the level of the INTx line, which is up while some queue wants to interrupt. */
bool lpns_nvme_irq_asserted(struct lpns_nvme *ctrl)
{
	unsigned int id;

	lockdep_assert_held(&ctrl->lock);

	for_each_set_bit(id, ctrl->queues.live_cqs, LPNS_MAX_QUEUES)
		if (nvme_irq_asserts(ctrl, &ctrl->queues.cqs[id]))
			return true;
	return false;
}

/* Drop the interrupts that are owed. */
void lpns_irq_forget(struct lpns_nvme *ctrl)
{
	struct lpns_irqs *irqs = &ctrl->irqs;

	memset(irqs->owed, 0, sizeof(irqs->owed));
	memset(irqs->urgent, 0, sizeof(irqs->urgent));
	memset(irqs->count, 0, sizeof(irqs->count));
	memset(irqs->since_ns, 0, sizeof(irqs->since_ns));
}

/* Interrupt again for every queue with unread completions, after a pause or a freeze. */
void lpns_irq_repeat(struct lpns_nvme *ctrl)
{
	unsigned int id;

	for_each_set_bit(id, ctrl->queues.live_cqs, LPNS_MAX_QUEUES)
		if (nvme_irq_asserts(ctrl, &ctrl->queues.cqs[id]))
			ctrl->bus->ops->interrupt(ctrl->bus, ctrl->queues.cqs[id].vector);
}

/* Unmask @vectors for a write to INTMC, and raise those that have unread completions. */
void lpns_irq_unmask(struct lpns_nvme *ctrl, u32 vectors)
{
	unsigned int id;

	vectors &= ctrl->irqs.masked;
	ctrl->irqs.masked &= ~vectors;
	for_each_set_bit(id, ctrl->queues.live_cqs, LPNS_MAX_QUEUES) {
		struct lpns_cq *cq = &ctrl->queues.cqs[id];

		if (cq->vector < 32 && vectors & BIT(cq->vector) && nvme_irq_asserts(ctrl, cq))
			ctrl->bus->ops->interrupt(ctrl->bus, cq->vector);
	}
}
