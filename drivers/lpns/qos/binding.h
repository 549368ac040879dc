/* SPDX-License-Identifier: GPL-2.0 */
/* Decides which hardware queue each active virtual queue, a guest's submission queue, uses. */
#ifndef LPNS_QOS_BINDING_H
#define LPNS_QOS_BINDING_H

#include <linux/list.h>

#include "../io.h"
#include "detector.h"

/*
 * A throughput queue's weight is its mean backlog, in sixteenths of a command. A latency queue
 * always has the top weight.
 */
#define LPNS_WEIGHT_SCALE	16
#define LPNS_TOP_WEIGHT		U32_MAX

/* The division of the hardware queues into two kinds. Each mask has a bit for each queue. */
struct lpns_layout {
	u64 exclusive;	/* 1-1 queues, each of which serves one tenant */
	u64 shared;	/* 1-N queues, which serve any number of tenants */
	u64 near;	/* the queues that cost a poller least, since it can run on their CPUs */
};

/* How a virtual queue holds its hardware queue. */
enum lpns_role {
	LPNS_UNBOUND,	/* idle, or there are no hardware queues to choose from */
	LPNS_OWNER,	/* a latency queue that has been given a 1-1 queue */
	LPNS_SIBLING,	/* a latency queue that joins an owner of the same tenant */
	LPNS_BORROWER,	/* a throughput queue, alone on a 1-1 queue that has no owner */
	LPNS_SHARER,	/* a queue of either kind on a 1-N queue */
};

/**
 * struct lpns_binding_tenant - the binding policy's view of a tenant
 * @latency: the tenant is a latency tenant
 * @only_shares: none of its I/O can be sent to a chosen queue, so it has no use for a 1-1 queue
 * @active: the number of its virtual queues that are active
 * @owned: the number of 1-1 queues that it owns
 *
 * lpns_bind() updates @active and @owned, but only for a tenant that has an active queue.
 */
struct lpns_binding_tenant {
	bool latency;
	bool only_shares;
	unsigned int active;
	unsigned int owned;
};

/**
 * struct lpns_binding - the binding of one virtual queue to a hardware queue
 * @node: links the queue into the list of active queues
 * @tenant: the tenant that owns the virtual queue
 * @weight: the strength of the queue's claim to a 1-1 queue, scaled by %LPNS_WEIGHT_SCALE
 * @role: how the virtual queue holds @hwq
 * @hwq: the hardware queue in use, or %LPNS_NO_HWQ
 * @home: the 1-1 queue that it last owned and prefers to get back, or %LPNS_NO_HWQ
 */
struct lpns_binding {
	struct list_head node;
	struct lpns_binding_tenant *tenant;
	u32 weight;
	enum lpns_role role;
	u8 hwq;
	u8 home;
};

struct lpns_layout lpns_lay_out(u64 usable, u64 near, unsigned int exclusive, unsigned int shared);
void lpns_binding_init(struct lpns_binding *binding, struct lpns_binding_tenant *tenant);
void lpns_binding_wake(struct lpns_binding *binding, struct list_head *active);
void lpns_binding_idle(struct lpns_binding *binding);
void lpns_weigh(struct lpns_binding *binding, const struct lpns_counts *before,
		const struct lpns_counts *now);
void lpns_bind(const struct lpns_layout *layout, struct list_head *active);

#endif /* LPNS_QOS_BINDING_H */
