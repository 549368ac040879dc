/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A controller that is set up for a workload, with a buffer for each command in flight. The
 * benchmarks link another implementation of these functions, which uses a block device.
 */
#ifndef LOAD_TENANT_H
#define LOAD_TENANT_H

#include "../driver/ctrl.h"
#include "workload.h"

/**
 * struct slot - the memory and state of one command in flight
 * @sqe: the NVMe command; its command ID is the slot's index
 * @list: the memory for the command's PRP list
 * @iova: the controller's address for @data
 * @data: the command's data buffer
 * @op: what the command reads or writes
 * @start_ns: the time from which the command's latency is measured
 * @sent_ns: with --guest, when the command was queued
 * @counted: the command began after the warm-up, so it goes into the report
 * @busy: the command is in flight
 */
struct slot {
	struct sqe sqe;
	struct dma list;
	__u64 iova;
	void *data;
	struct op op;
	__u64 start_ns;
	__u64 sent_ns;
	bool counted;
	bool busy;
};

/**
 * struct lane - one I/O queue pair and its slots
 * @sq: the submission queue
 * @cq: the completion queue
 * @slots: all slots, indexed by command ID
 * @idle: a stack of the slots that are free
 * @nr_idle: the number of slots in @idle
 */
struct lane {
	struct sq sq;
	struct cq cq;
	struct slot *slots;
	struct slot **idle;
	unsigned int nr_idle;
};

/**
 * struct tenant - the controller that lpns-load drives
 * @ctrl: the NVMe driver's state
 * @ns: the namespace that commands go to
 * @chunks: how many commands of the chosen size fit side by side in the span
 * @irq_fd: the eventfd that the interrupts of all lanes signal
 * @lanes: the queue pairs; as many are in use as --queues says
 */
struct tenant {
	struct ctrl ctrl;
	struct ns ns;
	__u64 chunks;
	int irq_fd;
	struct lane lanes[MAX_QUEUES];
};

/*
 * Enables the controller and creates its queues. Ends the program if it cannot meet @options. With
 * --guest, a lane has fewer slots than --depth if its queue is too short for them.
 */
void tenant_open(struct tenant *tenant, const struct options *options);
/* Queues the command for @slot->op. The caller rings the doorbell. */
void lane_push(const struct tenant *tenant, struct lane *lane, struct slot *slot);
/* Waits until a completion may have come, for at most @timeout_ns. */
void tenant_wait(struct tenant *tenant, const struct options *options, __u64 timeout_ns);
void tenant_close(struct tenant *tenant, const struct options *options);

#endif /* LOAD_TENANT_H */
