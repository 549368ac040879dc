/* SPDX-License-Identifier: GPL-2.0 */
/* The way of a command, as one tenant's poller walks it. */
#ifndef LPNS_DATAPATH_H
#define LPNS_DATAPATH_H

#include "pool.h"
#include "sched/accounting.h"

/**
 * struct lpns_datapath - its poller's alone while it runs
 * @poller_view: what the poller knows it as
 * @pool: whose SSD it uses
 * @ctrl: where its I/O comes from
 * @lock: the lock of @ctrl
 * @port: where its I/O goes; NULL unless it is started
 * @mapper: where its I/O on volumes goes first; made with its first volume
 * @detours: bios that @port could not send on their hardware queue
 * @accounting: what is counted on the way
 * @throttle_view: its standing with the throttle
 * @fresh: fetched, and not yet shown to the throttle
 * @multistep_queue: slow I/Os, waiting for the one before them
 * @multistep_busy: a slow I/O has left that line and not yet ended
 * @ended: waiting for @lock
 * @in_device: I/Os that have been submitted and not yet reaped
 * @in_mapper: those of them that are on volumes
 */
struct lpns_datapath {
	struct lpns_poller_tenant poller_view;
	struct lpns_pool *pool;
	struct lpns_nvme *ctrl;
	struct mutex *lock;	/* only ever tried */
	struct lpns_port *port;
	struct lpns_mapper *mapper;
	u64 detours;
	struct lpns_accounting accounting;
	struct lpns_throttle_tenant throttle_view;

	struct list_head fresh;
	struct list_head multistep_queue;
	bool multistep_busy;
	struct list_head ended;
	unsigned int in_device;
	unsigned int in_mapper;
};

void lpns_datapath_init(struct lpns_datapath *path, struct lpns_pool *pool, struct lpns_nvme *ctrl,
			const guid_t *uuid, enum lpns_class class);
int lpns_datapath_start(struct lpns_datapath *path);
void lpns_datapath_stop(struct lpns_datapath *path);

#endif /* LPNS_DATAPATH_H */
