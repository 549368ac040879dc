// SPDX-License-Identifier: GPL-2.0
/*
 * Namespaces coming, going and changing size under a guest.
 *
 * A namespace's identifiers follow from its NSID, so a guest could not tell a
 * quick swap of the backing device from no change at all, and would write its
 * cached data to the wrong disk. A reused NSID therefore stays inactive until
 * the guest has seen it so.
 */
#include "ctrl.h"

static void announce(struct lpns_nvme *ctrl, unsigned int slot)
{
	if (ctrl->state != LPNS_READY)
		return;
	__set_bit(slot, &ctrl->ns.changed);
	lpns_event_raise(ctrl, LPNS_EVENT_NS_CHANGED);
}

void lpns_nvme_add_ns(struct lpns_nvme *ctrl, u32 nsid, const struct lpns_ns_info *info)
{
	lockdep_assert_held(&ctrl->lock);

	ctrl->ns.slots[nsid - 1] = *info;
	announce(ctrl, nsid - 1);
}

void lpns_nvme_resize_ns(struct lpns_nvme *ctrl, u32 nsid, u64 blocks)
{
	lockdep_assert_held(&ctrl->lock);

	ctrl->ns.slots[nsid - 1].blocks = blocks;
	announce(ctrl, nsid - 1);
}

/* Returns whether any I/O is still out on @backing. */
static bool recall_from(struct lpns_nvme *ctrl, const struct lpns_backing *backing)
{
	struct lpns_request *req;
	bool found = false;

	for_each_request(req, &ctrl->reqs) {
		if (req->out && req->io.backing == backing) {
			lpns_request_recall(ctrl, req);
			found = true;
		}
	}
	return found;
}

/* On return nothing uses the namespace's backing. */
void lpns_nvme_remove_ns(struct lpns_nvme *ctrl, u32 nsid)
{
	struct lpns_backing *backing = ctrl->ns.slots[nsid - 1].backing;

	lockdep_assert_held(&ctrl->lock);

	ctrl->ns.slots[nsid - 1] = (struct lpns_ns_info){};
	if (ctrl->state == LPNS_READY)
		__set_bit(nsid - 1, &ctrl->ns.unseen_removal);
	announce(ctrl, nsid - 1);
	while (recall_from(ctrl, backing))
		lpns_wait_for_returns(ctrl);
}

/* An Identify has told the guest about @slots. */
void lpns_ns_seen_inactive(struct lpns_nvme *ctrl, unsigned long slots)
{
	unsigned int slot;

	slots &= ctrl->ns.unseen_removal;
	ctrl->ns.unseen_removal &= ~slots;
	for_each_set_bit(slot, &slots, LPNS_MAX_NAMESPACES)
		if (ctrl->ns.slots[slot].backing)
			announce(ctrl, slot);
}
