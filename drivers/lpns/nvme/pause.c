// SPDX-License-Identifier: GPL-2.0
/*
 * Pauses the controller when the guest turns PCI bus mastering off, and decides when it resumes.
 *
 * A guest that turns bus mastering off may use all of its memory for something else, without
 * resetting the controller first. Its next driver then turns bus mastering on, and only after
 * that resets the controller. So bus mastering alone does not end the pause. It also takes a write
 * to a doorbell, which only the driver that made the queues does. No time limit can stand in for
 * that write, since a new driver may take any time to send its reset.
 *
 * A write to a submission queue's doorbell counts from the start of the pause, even while bus
 * mastering is off. A write to a completion queue's doorbell counts only while it is on.
 */
#include "private.h"

/* A guest that keeps ringing must not keep its vCPU here. Its admin doorbell traps in any case. */
#define ARMING_TRIES	4

static void read_all_doorbells(struct lpns_nvme *ctrl)
{
	struct lpns_queues *queues = &ctrl->queues;
	unsigned int id;

	for_each_set_bit(id, queues->live_sqs, LPNS_MAX_QUEUES)
		lpns_sq_backlog(ctrl, &queues->sqs[id]);
	for_each_set_bit(id, queues->live_cqs, LPNS_MAX_QUEUES)
		lpns_cq_unread(ctrl, &queues->cqs[id]);
}

/* Make the next write to any doorbell trap, as the shadow doorbells will not be read. */
static void arm_all_doorbells(struct lpns_nvme *ctrl)
{
	unsigned int tries = ARMING_TRIES;

	/* An event index is armed only if it equals its doorbell, which another vCPU may move. */
	read_all_doorbells(ctrl);
	do {
		lpns_doorbells_arm_io(ctrl, LPNS_ARM_ALL);
		lpns_doorbells_arm_admin(ctrl);
		read_all_doorbells(ctrl);
	} while (ctrl->queues.moved && --tries);
}

static void begin_pause(struct lpns_nvme *ctrl)
{
	if (ctrl->state != LPNS_READY)
		return;
	WRITE_ONCE(ctrl->pause.rung, false);
	if (lpns_can_dma(ctrl))
		arm_all_doorbells(ctrl);
	WRITE_ONCE(ctrl->pause.active, true);
}

/*
 * Follow the bus master bit of configuration space. Turning it off waits, with the lock dropped,
 * until no I/O uses the guest's memory.
 */
void lpns_nvme_set_bus_master(struct lpns_nvme *ctrl, bool enabled)
{
	lockdep_assert_held(&ctrl->lock);

	if (ctrl->bus_master != enabled) {
		lpns_doorbells_notice_all(ctrl);
		WRITE_ONCE(ctrl->bus_master, enabled);
		if (!enabled) {
			begin_pause(ctrl);
		} else if (ctrl->pause.active) {
			lpns_pause_service(ctrl);
			ctrl->bus->ops->wake_service(ctrl->bus);
		}
	}
	/* Another vCPU may turn bus mastering on again while the lock is dropped. */
	while (!ctrl->bus_master && lpns_requests_recall_range(ctrl, 0, U64_MAX))
		lpns_wait_for_returns(ctrl);
}

/* End the pause if bus mastering is on and the driver has shown that it is still there. */
void lpns_pause_service(struct lpns_nvme *ctrl)
{
	if (!ctrl->pause.active || !ctrl->bus_master || !READ_ONCE(ctrl->pause.rung))
		return;
	WRITE_ONCE(ctrl->pause.active, false);
	/* A migration may have brought rings that are still to be found. */
	ctrl->irqs.to_repeat = !lpns_can_dma(ctrl);
	lpns_irq_repeat(ctrl);
	ctrl->bus->ops->wake_poller(ctrl->bus);
}
