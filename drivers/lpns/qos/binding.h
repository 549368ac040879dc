/* SPDX-License-Identifier: GPL-2.0 */
/* Which hardware queue each active virtual queue uses. */
#ifndef LPNS_QOS_BINDING_H
#define LPNS_QOS_BINDING_H

#include <linux/list.h>

#include "../io.h"
#include "detector.h"

/* Weights are mean backlogs, in sixteenths of a command. */
#define LPNS_WEIGHT_SCALE	16
#define LPNS_TOP_WEIGHT		U32_MAX

struct lpns_layout {
	u64 exclusive;	/* 1-1 queues */
	u64 shared;	/* 1-N queues */
};

enum lpns_role {
	LPNS_UNBOUND,	/* idle, or there are no hardware queues to choose from */
	LPNS_OWNER,	/* a latency queue, alone on a 1-1 queue */
	LPNS_SIBLING,	/* a latency queue, on another 1-1 queue of its tenant */
	LPNS_BORROWER,	/* a throughput queue, alone on an idle 1-1 queue */
	LPNS_SHARER,	/* on a 1-N queue */
};

/* A tenant. lpns_bind() sets the counts, if it has an active queue. */
struct lpns_binding_tenant {
	bool latency;
	unsigned int active;
	unsigned int owned;
};

/**
 * struct lpns_binding - a virtual queue
 * @node: in the list of active ones
 * @tenant: whose it is
 * @weight: see lpns_weigh()
 * @role: what it is to @hwq
 * @hwq: or %LPNS_NO_HWQ
 * @home: the 1-1 queue that it last owned, or %LPNS_NO_HWQ
 */
struct lpns_binding {
	struct list_head node;
	struct lpns_binding_tenant *tenant;
	u32 weight;
	enum lpns_role role;
	u8 hwq;
	u8 home;
};

struct lpns_layout lpns_lay_out(u64 usable, unsigned int exclusive, unsigned int shared);
void lpns_binding_init(struct lpns_binding *binding, struct lpns_binding_tenant *tenant);
void lpns_binding_wake(struct lpns_binding *binding, struct list_head *active);
void lpns_binding_idle(struct lpns_binding *binding);
void lpns_weigh(struct lpns_binding *binding, const struct lpns_counts *before,
		const struct lpns_counts *now);
void lpns_bind(const struct lpns_layout *layout, struct list_head *active);

#endif /* LPNS_QOS_BINDING_H */
