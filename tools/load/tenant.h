/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A disk that is set up for a workload, with a slot for each command in flight. The disk is a
 * controller's namespace (controller.c) or a block device (block.c). The choice between them is
 * inline, because what lpns-load spends on a command is part of what it measures.
 */
#ifndef LOAD_TENANT_H
#define LOAD_TENANT_H

#include <lpns/limits.h>

#include "../driver/ctrl.h"
#include "../lib/random.h"
#include "workload.h"

/**
 * struct slot - the memory and state of one command in flight
 * @sqe: the NVMe command; its command ID is the slot's index
 * @list: the memory for the command's PRP list
 * @buffers: the slot's own buffers, one after another
 * @data: the one of those that the command uses
 * @op: what the command reads or writes
 * @start_ns: the time from which the command's latency is measured
 * @sent_ns: with --guest, when the command was queued
 * @counted: the command began after the warm-up, so it goes into the report
 * @busy: the command is in flight
 */
struct slot {
	struct sqe sqe;
	struct dma list;
	void *buffers;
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
 * @memory: the buffers of all slots
 * @slots: all slots, indexed by command ID
 * @idle: a stack of the slots that are free
 * @nr_idle: the number of slots in @idle
 */
struct lane {
	struct sq sq;
	struct cq cq;
	struct dma memory;
	struct slot *slots;
	struct slot **idle;
	unsigned int nr_idle;
};

/**
 * struct tenant - the disk that lpns-load drives
 * @block: it is a block device
 * @ctrl: the NVMe driver's state
 * @ns: the namespace that commands go to, or the size of the block device
 * @chunks: how many commands of the chosen size fit side by side in the span
 * @buffer_bytes: the size of a buffer
 * @buffers: how many buffers each slot has
 * @random: the state from which buffers are chosen
 * @irq_fd: the eventfd that the interrupts of all lanes signal
 * @lanes: the queue pairs; as many are in use as --queues says
 */
struct tenant {
	bool block;
	struct ctrl ctrl;
	struct ns ns;
	__u64 chunks;
	__u64 buffer_bytes;
	__u64 buffers;
	__u64 random;
	int irq_fd;
	struct lane lanes[MAX_QUEUES];
};

/*
 * Opens the disk and creates its queues. Ends the program if it cannot meet @options. With --guest,
 * a lane has fewer slots than --depth if its queue is too short for them.
 */
void tenant_open(struct tenant *tenant, const struct options *options);
void tenant_close(struct tenant *tenant, const struct options *options);

/* slots.c */
/* Checks @options against @tenant->ns, and sets the sizes and counts that follow from them. */
void tenant_fit(struct tenant *tenant, const struct options *options, __u64 max_bytes);
/* Gives @lane @nr idle slots, whose buffers are in @memory. */
void lane_fill(const struct tenant *tenant, struct lane *lane, unsigned int nr, struct dma memory);

void controller_open(struct tenant *tenant, const struct options *options);
void controller_close(struct tenant *tenant);
void controller_push(const struct tenant *tenant, struct lane *lane, struct slot *slot);
void controller_wait(struct tenant *tenant, const struct options *options, __u64 timeout_ns);

void block_open(struct tenant *tenant, const struct options *options);
void block_close(void);
void block_push(const struct slot *slot);
void block_ring(void);
bool block_pop(struct cqe *cqe);
void block_wait(__u64 timeout_ns);

static inline __u64 slot_bytes(const struct tenant *tenant)
{
	return tenant->buffers * tenant->buffer_bytes;
}

static inline void slot_choose_buffer(struct tenant *tenant, struct slot *slot)
{
	if (tenant->buffers > 1)
		slot->data = slot->buffers +
			     random_below(&tenant->random, tenant->buffers) * tenant->buffer_bytes;
}

/* Queues the command for @slot->op. It is sent by lane_ring(). */
static inline void lane_push(const struct tenant *tenant, struct lane *lane, struct slot *slot)
{
	slot->busy = true;
	if (tenant->block)
		block_push(slot);
	else
		controller_push(tenant, lane, slot);
}

static inline void lane_ring(const struct tenant *tenant, struct lane *lane)
{
	if (tenant->block)
		block_ring();
	else
		sq_ring(&lane->sq);
}

/* Takes the next completion, or returns false if there is none. Call lane_popped() after a run. */
static inline bool lane_pop(const struct tenant *tenant, struct lane *lane, struct cqe *cqe)
{
	return tenant->block ? block_pop(cqe) : cq_pop(&lane->cq, cqe);
}

static inline void lane_popped(const struct tenant *tenant, struct lane *lane)
{
	if (!tenant->block)
		cq_ring(&lane->cq);
}

/* Waits until a completion may have come, for at most @timeout_ns. */
static inline void tenant_wait(struct tenant *tenant, const struct options *options,
			       __u64 timeout_ns)
{
	if (tenant->block)
		block_wait(timeout_ns);
	else
		controller_wait(tenant, options, timeout_ns);
}

#endif /* LOAD_TENANT_H */
