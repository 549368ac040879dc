/* SPDX-License-Identifier: GPL-2.0 */
/* What the guest knows of namespaces that were removed. */
#ifndef LPNS_NVME_NS_H
#define LPNS_NVME_NS_H

#include "state.h"

void lpns_ns_forget_guest(struct lpns_nvme *ctrl);
u64 lpns_ns_salt(const struct lpns_nvme *ctrl, u32 nsid);
void lpns_ns_before_identify(struct lpns_nvme *ctrl);
void lpns_ns_listed(struct lpns_nvme *ctrl, unsigned long slots);
void lpns_ns_identified(struct lpns_nvme *ctrl, u32 nsid);

/* The identity of the storage in @slot, as far as the guest is concerned. */
static inline u64 lpns_ns_identity(const struct lpns_nvme *ctrl, unsigned int slot)
{
	return ctrl->ns.carried_identity[slot] ?: ctrl->ns.slots[slot].identity;
}

#endif /* LPNS_NVME_NS_H */
