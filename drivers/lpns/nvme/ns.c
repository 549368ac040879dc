// SPDX-License-Identifier: GPL-2.0
/*
 * Adds, removes and resizes namespaces while a guest is using the controller.
 *
 * A guest that missed the swap of a backing device would write its cached data to the wrong disk.
 * So other storage under an NSID that the guest has known gets other identifiers. Not every guest
 * compares those, and Linux resumes its I/O after a reset before it does. A reused NSID therefore
 * also comes back in two steps:
 *
 *  1. It stays inactive until an Identify has shown the guest that it is.
 *  2. It takes no I/O until the guest has identified the new namespace, which a driver does only
 *     after it has taken the old disk down.
 *
 * No reset of the controller shortens this, since a guest keeps its cache across resets and across
 * a suspend. After a reset of the machine, lpns_ns_before_identify() lets firmware skip step 1.
 */
#include "private.h"

/* Tell the guest, if it has the controller enabled, that the namespace in @slot has changed. */
static void ns_announce(struct lpns_nvme *ctrl, unsigned int slot)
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
	ctrl->ns.generation++;
	ns_announce(ctrl, nsid - 1);
}

void lpns_nvme_resize_ns(struct lpns_nvme *ctrl, u32 nsid, u64 blocks)
{
	lockdep_assert_held(&ctrl->lock);

	ctrl->ns.slots[nsid - 1].blocks = blocks;
	ctrl->ns.generation++;
	ns_announce(ctrl, nsid - 1);
}

/* Returns the namespace @nsid, even if it is hidden from the guest. Its backing may be NULL. */
const struct lpns_ns_info *lpns_nvme_ns(struct lpns_nvme *ctrl, u32 nsid)
{
	lockdep_assert_held(&ctrl->lock);

	return &ctrl->ns.slots[nsid - 1];
}

/* Returns a number that changes whenever a namespace is added, removed or resized. */
u64 lpns_nvme_ns_generation(struct lpns_nvme *ctrl)
{
	lockdep_assert_held(&ctrl->lock);

	return ctrl->ns.generation;
}

/* Recall the I/Os on @backing. Returns whether any of them is still out. */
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

/* Remove a namespace, and wait with the lock dropped until no I/O uses its backing. */
void lpns_nvme_remove_ns(struct lpns_nvme *ctrl, u32 nsid)
{
	struct lpns_backing *backing = ctrl->ns.slots[nsid - 1].backing;

	lockdep_assert_held(&ctrl->lock);

	if (ctrl->ns.known) {
		if (!ctrl->ns.first_identity[nsid - 1])
			ctrl->ns.first_identity[nsid - 1] = lpns_ns_identity(ctrl, nsid - 1);
		__set_bit(nsid - 1, &ctrl->ns.unseen_removal);
		__set_bit(nsid - 1, &ctrl->ns.unidentified);
		if (ctrl->ns.booting)
			__set_bit(nsid - 1, &ctrl->ns.removed_before_boot);
		else
			__clear_bit(nsid - 1, &ctrl->ns.removed_before_boot);
	}
	/* A format must not go on to erase whatever takes this namespace's place. */
	if (ctrl->format.active && test_bit(nsid - 1, &ctrl->format.slots))
		ctrl->format.status = NVME_SC_INVALID_NS | NVME_STATUS_DNR;
	ctrl->ns.slots[nsid - 1] = (struct lpns_ns_info){};
	ctrl->ns.carried_identity[nsid - 1] = 0;
	__clear_bit(nsid - 1, &ctrl->ns.withheld);
	ctrl->ns.generation++;
	ns_announce(ctrl, nsid - 1);
	while (recall_from(ctrl, backing))
		lpns_wait_for_returns(ctrl);
}

/* Forget past removals at power-off, since the next guest knows nothing of the old namespaces. */
void lpns_ns_forget_guest(struct lpns_nvme *ctrl)
{
	ctrl->ns.unseen_removal = 0;
	ctrl->ns.unidentified = 0;
	ctrl->ns.known = false;
	memset(ctrl->ns.first_identity, 0, sizeof(ctrl->ns.first_identity));
	memset(ctrl->ns.carried_identity, 0, sizeof(ctrl->ns.carried_identity));
}

/*
 * Returns what to mix into the identifiers of the active namespace @nsid. That is 0, unless the
 * guest has known other storage under this NSID.
 */
u64 lpns_ns_salt(const struct lpns_nvme *ctrl, u32 nsid)
{
	u32 slot = array_index_nospec(nsid - 1, LPNS_MAX_NAMESPACES);
	u64 first = ctrl->ns.first_identity[slot], present = lpns_ns_identity(ctrl, slot);

	return first && first != present ? present : 0;
}

/* Record that the whole virtual machine was reset, for a reboot or to resume from a suspend. */
void lpns_nvme_note_machine_reset(struct lpns_nvme *ctrl)
{
	lockdep_assert_held(&ctrl->lock);

	ctrl->ns.removed_before_boot = ctrl->ns.unseen_removal;
	ctrl->ns.booting = true;
}

/*
 * Called before an Identify reports which namespaces are active. Firmware looks for its boot disk
 * once and asks for no notices, so keeping a reused NSID inactive would hide that disk for good.
 * Firmware has no cache from before the machine's reset, so it may see such an NSID at once.
 */
void lpns_ns_before_identify(struct lpns_nvme *ctrl)
{
	if (!(ctrl->features.events & NVME_AEN_CFG_NS_ATTR))
		ctrl->ns.unseen_removal &= ~ctrl->ns.removed_before_boot;
}

/*
 * Record that an Identify has told the guest which of @slots are active. A reused NSID that the
 * guest has now seen inactive becomes active, and is announced.
 */
void lpns_ns_listed(struct lpns_nvme *ctrl, unsigned long slots)
{
	unsigned int slot;

	slots &= ctrl->ns.unseen_removal;
	ctrl->ns.unseen_removal &= ~slots;
	for_each_set_bit(slot, &slots, LPNS_MAX_NAMESPACES)
		if (ctrl->ns.slots[slot].backing)
			ns_announce(ctrl, slot);
}

/* Record that the guest has received the Identify Namespace data of @nsid. */
void lpns_ns_identified(struct lpns_nvme *ctrl, u32 nsid)
{
	if (lpns_active_ns(ctrl, nsid))
		__clear_bit(nsid - 1, &ctrl->ns.unidentified);
	else
		lpns_ns_listed(ctrl, BIT(nsid - 1));
}
