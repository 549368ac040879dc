// SPDX-License-Identifier: GPL-2.0
/*
 * Pauses the controller when the guest turns PCI bus mastering off, and decides when it resumes.
 *
 * A guest that turns bus mastering off may use all of its memory for something else, without
 * resetting the controller first. Its next driver then turns bus mastering on, and only after
 * that resets the controller. So the pause does not end with bus mastering: it ends when the
 * guest rings a submission queue's doorbell, which only the driver that made the queues does.
 *
 * A driver that is waiting for completions may have no reason to ring. If commands are
 * outstanding, the pause therefore also ends once a new driver would long have sent its reset.
 */
#include <linux/timekeeping.h>

#include "doorbell.h"
#include "pause.h"
#include "queue.h"
#include "request.h"

/* The time that a new driver is given to reset the controller, once bus mastering is on. */
#define GRACE_NS	(2ULL * NSEC_PER_SEC)

/* Whether any submission queue has commands to fetch. Reads every tail doorbell. */
static bool any_backlog(struct lpns_nvme *ctrl)
{
	bool found = false;
	unsigned int id;

	for_each_set_bit(id, ctrl->queues.live_sqs, LPNS_MAX_QUEUES)
		found |= lpns_sq_backlog(ctrl, &ctrl->queues.sqs[id]) != 0;
	return found;
}

/* Make the next command trap on any queue. Returns whether commands are waiting already. */
static bool arm_all_doorbells(struct lpns_nvme *ctrl)
{
	/* An event index is armed only if it equals its doorbell, so read the doorbells first. */
	any_backlog(ctrl);
	lpns_doorbells_arm_io(ctrl, true);
	lpns_doorbells_arm_admin(ctrl);
	return any_backlog(ctrl);
}

static void begin_pause(struct lpns_nvme *ctrl)
{
	struct lpns_pause *pause = &ctrl->pause;

	if (ctrl->state != LPNS_READY || pause->active)
		return;
	WRITE_ONCE(pause->rung, false);
	/* Doorbells that cannot be armed would never trap, so assume then that the guest waits. */
	pause->guest_waits = !lpns_can_dma(ctrl) || arm_all_doorbells(ctrl) ||
			     ctrl->reqs.busy || ctrl->admin.deleting || ctrl->admin.postponed;
	WRITE_ONCE(pause->active, true);
}

/*
 * Follow the bus master bit of configuration space. Turning it off waits, with the lock dropped,
 * until no I/O uses the guest's memory.
 */
void lpns_nvme_set_bus_master(struct lpns_nvme *ctrl, bool enabled)
{
	struct lpns_pause *pause = &ctrl->pause;

	lockdep_assert_held(&ctrl->lock);

	if (!enabled) {
		ctrl->bus_master = false;
		begin_pause(ctrl);
		/* Another vCPU may turn bus mastering on again while the lock is dropped. */
		while (!ctrl->bus_master && lpns_requests_recall_range(ctrl, 0, U64_MAX))
			lpns_wait_for_returns(ctrl);
	} else if (!ctrl->bus_master) {
		ctrl->bus_master = true;
		/*
		 * A doorbell rung while bus mastering was off may have been the old driver's last
		 * act, so it does not end the pause. It only shows that commands are waiting.
		 */
		pause->guest_waits |= READ_ONCE(pause->rung);
		WRITE_ONCE(pause->rung, false);
		pause->grace_end_ns = ktime_get_ns() + GRACE_NS;
		if (pause->active)
			ctrl->bus->ops->wake_service(ctrl->bus);
	}
}

/* End the pause if it is time. Returns the milliseconds after which to call again, or 0. */
unsigned int lpns_pause_service(struct lpns_nvme *ctrl)
{
	struct lpns_pause *pause = &ctrl->pause;
	u64 now_ns;

	if (!pause->active || !ctrl->bus_master)
		return 0;
	if (!READ_ONCE(pause->rung)) {
		if (!pause->guest_waits)
			return 0;
		now_ns = ktime_get_ns();
		if (now_ns < pause->grace_end_ns)
			return DIV_ROUND_UP_ULL(pause->grace_end_ns - now_ns, NSEC_PER_MSEC);
	}
	WRITE_ONCE(pause->active, false);
	ctrl->bus->ops->wake_poller(ctrl->bus);
	return 0;
}
