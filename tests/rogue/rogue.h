/* SPDX-License-Identifier: GPL-2.0 */
/*
 * lpns-rogue is a tenant with a broken driver, for tests of our own module. It fails if the
 * controller writes memory that it was not allowed, or does not work after a reset.
 */
#ifndef ROGUE_ROGUE_H
#define ROGUE_ROGUE_H

#include "../../tools/driver/ctrl.h"
#include "../../tools/lib/random.h"

#define QUEUES		3	/* the admin queue, and two for I/O */
#define ENTRIES		128
#define BATCH		48

/**
 * struct rogue - its state
 * @ctrl: with the admin queues
 * @sqs: by ID, from 1
 * @cqs: likewise
 * @scratch: fair game for any DMA; half of it holds lists that point back into it
 * @read_only: mapped for reading alone
 * @vanishing: unmapped now and then
 * @vanished: it is just now
 * @random: the seed
 * @commands: malformed ones that the controller has answered
 * @accesses: malformed writes of registers, doorbells and mappings
 */
struct rogue {
	struct ctrl ctrl;
	struct sq sqs[QUEUES];
	struct cq cqs[QUEUES];
	struct dma scratch;
	struct dma read_only;
	struct dma vanishing;
	bool vanished;
	__u64 random;
	__u64 commands;
	__u64 accesses;
};

static inline __u64 below(struct rogue *rogue, __u64 bound)
{
	return random_below(&rogue->random, bound);
}

/* forge.c */
void forge_lists(struct rogue *rogue);
struct sqe forge_io(struct rogue *rogue);
struct sqe forge_admin(struct rogue *rogue);
__u64 forge_number(struct rogue *rogue);

#endif /* ROGUE_ROGUE_H */
