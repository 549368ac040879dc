/* SPDX-License-Identifier: GPL-2.0 */
/* The controller as the files of this folder see it. */
#ifndef LPNS_NVME_CTRL_H
#define LPNS_NVME_CTRL_H

#include <linux/nospec.h>
#include <linux/wait.h>

#include "admin.h"
#include "request.h"

#define LPNS_NVME_VERSION	NVME_VS(1, 4, 0)

enum lpns_state {
	LPNS_DISABLED,
	LPNS_READY,
	LPNS_FAILED,	/* CSTS.CFS; only a reset leaves it */
	LPNS_HALTED,	/* a shutdown has finished; only a reset leaves it */
	LPNS_RESETTING,	/* until the SSD has given back the last I/O */
};

enum lpns_shutdown {
	LPNS_SHUTDOWN_NONE,
	LPNS_SHUTDOWN_DRAINING,
	LPNS_SHUTDOWN_FLUSHING,
	LPNS_SHUTDOWN_DONE,
};

struct lpns_regs {
	u32 cc;
	u32 aqa;
	u64 asq;
	u64 acq;
	bool ready;
};

/**
 * struct lpns_irqs - interrupts that are owed to the guest
 * @owed: vectors with completions not yet signalled
 * @urgent: those of them that must not be coalesced
 * @count: completions behind each
 * @since_ns: when coalescing began to hold each back, or 0
 * @masked: INTMS
 */
struct lpns_irqs {
	DECLARE_BITMAP(owed, LPNS_MAX_VECTORS);
	DECLARE_BITMAP(urgent, LPNS_MAX_VECTORS);
	u32 count[LPNS_MAX_VECTORS];
	u64 since_ns[LPNS_MAX_VECTORS];
	u32 masked;
};

/**
 * struct lpns_namespaces - by NSID - 1; ns.c explains the last four members
 * @slots: empty where there is no backing
 * @changed: for the Changed Namespace List
 * @unseen_removal: removed, and the guest has not yet found it inactive
 * @unidentified: removed, and the guest has not yet identified a successor
 * @removed_before_boot: those of @unseen_removal that are older than the last machine reset
 * @known: the guest has enabled the controller, and so may remember its namespaces
 */
struct lpns_namespaces {
	struct lpns_ns_info slots[LPNS_MAX_NAMESPACES];
	unsigned long changed;
	unsigned long unseen_removal;
	unsigned long unidentified;
	unsigned long removed_before_boot;
	bool known;
};

/**
 * struct lpns_pause - a controller that was enabled while bus mastering was off; see pause.c
 * @active: it may not touch the guest's memory; a vCPU reads this without the lock
 * @rung: a submission queue's doorbell has trapped; a vCPU sets this without the lock
 * @guest_waits: the guest has commands outstanding
 * @grace_end_ns: when those go on even without a doorbell
 */
struct lpns_pause {
	bool active;
	bool rung;
	bool guest_waits;
	u64 grace_end_ns;
};

struct lpns_nvme {
	struct mutex lock;	/* all below, except where a member says otherwise */
	struct lpns_bus *bus;
	guid_t uuid;
	unsigned int io_queues;
	bool write_cache;

	enum lpns_state state;
	enum lpns_shutdown shutdown;
	bool bus_master;
	struct lpns_pause pause;
	bool short_of_memory;		/* the service worker has to try something again */
	bool pin_wanted;		/* the stalled request needs the service worker */
	unsigned int revoking;		/* callers in lpns_nvme_revoke() */
	unsigned int remap_tries;

	wait_queue_head_t returned;	/* woken when I/Os come back, if there are waiters */
	unsigned int waiters;
	unsigned int returns;

	struct lpns_regs regs;
	struct lpns_requests reqs;
	struct lpns_namespaces ns;
	struct lpns_features features;
	struct lpns_health health;
	struct lpns_irqs irqs;
	struct lpns_queues queues;
	struct lpns_admin admin;
	struct lpns_events events;
};

static inline bool lpns_can_dma(const struct lpns_nvme *ctrl)
{
	return ctrl->state == LPNS_READY && !ctrl->pause.active && !ctrl->queues.lost;
}

/* Whether the service worker is waiting for requests to finish. */
static inline bool lpns_is_draining(const struct lpns_nvme *ctrl)
{
	return ctrl->state == LPNS_RESETTING || ctrl->shutdown || ctrl->admin.deleting;
}

static inline unsigned int lpns_arbitration_burst(const struct lpns_nvme *ctrl)
{
	return 1U << (ctrl->features.arbitration & LPNS_ARBITRATION_BURST);
}

static inline const struct lpns_ns_info *lpns_ns_unless(const struct lpns_nvme *ctrl, u32 nsid,
							unsigned long hidden_slots)
{
	u32 slot = nsid - 1;

	if (slot >= LPNS_MAX_NAMESPACES)
		return NULL;
	slot = array_index_nospec(slot, LPNS_MAX_NAMESPACES);
	if (!ctrl->ns.slots[slot].backing || hidden_slots & BIT(slot))
		return NULL;
	return &ctrl->ns.slots[slot];
}

/* The namespace as admin commands see it, or NULL if @nsid is invalid or inactive. */
static inline const struct lpns_ns_info *lpns_active_ns(const struct lpns_nvme *ctrl, u32 nsid)
{
	return lpns_ns_unless(ctrl, nsid, ctrl->ns.unseen_removal);
}

/* The same for I/O commands, which must not be meant for an earlier namespace with that NSID. */
static inline const struct lpns_ns_info *lpns_io_ns(const struct lpns_nvme *ctrl, u32 nsid)
{
	return lpns_ns_unless(ctrl, nsid, ctrl->ns.unidentified);
}

static inline void lpns_irq_count(struct lpns_nvme *ctrl, u16 vector, bool urgent)
{
	ctrl->irqs.count[vector]++;
	__set_bit(vector, ctrl->irqs.owed);
	if (urgent)
		__set_bit(vector, ctrl->irqs.urgent);
}

/* ctrl.c */
void lpns_begin_reset(struct lpns_nvme *ctrl);
void lpns_begin_shutdown(struct lpns_nvme *ctrl);
void lpns_wait_for_returns(struct lpns_nvme *ctrl);

/* pause.c */
unsigned int lpns_pause_service(struct lpns_nvme *ctrl);

/* irq.c */
bool lpns_irq_delayed(const struct lpns_nvme *ctrl);
void lpns_irq_unmask(struct lpns_nvme *ctrl, u32 vectors);

/* ns.c */
void lpns_ns_forget_guest(struct lpns_nvme *ctrl);
void lpns_ns_before_identify(struct lpns_nvme *ctrl);
void lpns_ns_listed(struct lpns_nvme *ctrl, unsigned long slots);
void lpns_ns_identified(struct lpns_nvme *ctrl, u32 nsid);

#endif /* LPNS_NVME_CTRL_H */
