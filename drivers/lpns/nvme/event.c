// SPDX-License-Identifier: GPL-2.0
/*
 * Raises asynchronous events. Any thread may notice an event, so raising one only marks it as
 * pending; the service worker reports it to the guest later.
 */
#include <linux/bitops.h>

#include "private.h"

/*
 * Mark @event as pending and wake the service worker. This needs no lock. It is cheap to repeat,
 * because an invalid shadow doorbell raises its event on every poll.
 */
void lpns_event_raise(struct lpns_nvme *ctrl, enum lpns_event event)
{
	if (!test_bit(event, &ctrl->events.pending) &&
	    !test_and_set_bit(event, &ctrl->events.pending))
		ctrl->bus->ops->wake_service(ctrl->bus);
}
