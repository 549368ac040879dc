// SPDX-License-Identifier: GPL-2.0
/*
 * Stops the controller between commands while its virtual machine is stopped, and lets it go on.
 * A backup stops it in the same way for a moment.
 *
 * What is on the SSD runs to its end, and its completion is posted. What waits for the throttle is
 * recalled, so that no rate limit can delay the stop, and starts again after the thaw. The guest
 * sees none of this.
 */
#include "../nvme/private.h"
#include "snapshot.h"

/*
 * Waits, with the lock dropped, for the I/O on the SSD. The poller then has no command until the
 * caller drops the lock. The controller may be in any state, even frozen or powered off.
 */
void lpns_nvme_drain(struct lpns_nvme *ctrl)
{
	lockdep_assert_held(&ctrl->lock);

	ctrl->revoking++;
	while (lpns_requests_recall_all(ctrl))
		lpns_wait_for_returns(ctrl);
	ctrl->revoking--;
	if (ctrl->state != LPNS_READY)
		return;
	ctrl->bus->ops->wake_service(ctrl->bus);
	ctrl->bus->ops->wake_poller(ctrl->bus);
}

/*
 * Waits, with the lock dropped, for the I/O on the SSD. From then until the thaw, the controller
 * touches neither the guest's memory nor its namespaces, and raises no interrupt.
 */
void lpns_nvme_freeze(struct lpns_nvme *ctrl)
{
	lockdep_assert_held(&ctrl->lock);

	if (ctrl->freezing)
		return;
	ctrl->freezing = true;
	ctrl->revoking++;
	while (lpns_requests_recall_all(ctrl))
		lpns_wait_for_returns(ctrl);
	WRITE_ONCE(ctrl->frozen, true);
	lpns_irq_forget(ctrl);
}

/*
 * An interrupt may have been dropped by the freeze, or been on its way as the machine stopped. So
 * each queue with unread completions interrupts again.
 */
void lpns_nvme_thaw(struct lpns_nvme *ctrl)
{
	lockdep_assert_held(&ctrl->lock);

	if (!ctrl->freezing)
		return;
	ctrl->freezing = false;
	WRITE_ONCE(ctrl->frozen, false);
	ctrl->revoking--;
	ctrl->irqs.to_repeat = true;
	ctrl->bus->ops->wake_service(ctrl->bus);
	ctrl->bus->ops->wake_poller(ctrl->bus);
}
