/* SPDX-License-Identifier: GPL-2.0 */
/* A controller set up for a workload, with a buffer for each command in flight. */
#ifndef LOAD_TENANT_H
#define LOAD_TENANT_H

#include "../driver/ctrl.h"
#include "workload.h"

struct slot {
	struct sqe sqe;
	struct dma list;
	__u64 iova;
	void *data;
	struct op op;
	__u64 start_ns;
	bool counted;		/* it began after the warm-up */
	bool busy;
};

struct lane {
	struct sq sq;
	struct cq cq;
	struct slot *slots;	/* by command ID */
	struct slot **idle;
	unsigned int nr_idle;
};

struct tenant {
	struct ctrl ctrl;
	struct ns ns;
	__u64 chunks;
	int irq_fd;		/* for every lane */
	struct lane lanes[MAX_QUEUES];
};

/* Ends the program if @options ask for what the controller cannot do. */
void tenant_open(struct tenant *tenant, const struct options *options);
/* Queue the command for @slot->op; the caller rings the doorbell. */
void lane_push(const struct tenant *tenant, struct lane *lane, struct slot *slot);
void tenant_close(struct tenant *tenant, const struct options *options);

#endif /* LOAD_TENANT_H */
