/* SPDX-License-Identifier: GPL-2.0 */
/*
 * lpns-rogue is a tenant with a broken driver, for tests of our own module. It fails if the
 * controller writes where no live command or queue allows, or does not work after a reset.
 */
#ifndef ROGUE_ROGUE_H
#define ROGUE_ROGUE_H

#include "../../tools/driver/ctrl.h"
#include "../../tools/lib/random.h"

#define QUEUES		3	/* the admin queue, and two for I/O */
#define ENTRIES		128
#define BATCH		48

#define WITNESS_CID	0x7777	/* forged commands have small IDs */
#define WITNESS_PAGES	3
#define RETIRED		16

/**
 * struct audit - what the controller must leave alone
 * @retired: queues and shadow doorbells of the controller's earlier lives, each ended by a reset
 * @nr_retired: how many buffers have ever been put into @retired
 * @witness_pages: only the witness may write here; it is a sound read that goes with each batch
 * @witness_offset: where the witness's buffer starts in @witness_pages
 * @witness_bytes: the length of that buffer; 0 while no witness is outstanding
 * @scratch_copy: what the scratch memory held when it was frozen
 * @frozen: the scratch memory must not change
 * @checks: how often this memory has been checked
 */
struct audit {
	struct dma retired[RETIRED];
	unsigned int nr_retired;
	struct dma witness_pages;
	size_t witness_offset;
	size_t witness_bytes;
	void *scratch_copy;
	bool frozen;
	__u64 checks;
};

/**
 * struct rogue - the state of lpns-rogue
 * @ctrl: the controller, with its admin queues
 * @sqs: the I/O submission queues, by ID from 1
 * @cqs: the I/O completion queues, by ID from 1
 * @scratch: memory that any DMA may reach; half of it holds lists that point back into it
 * @read_only: memory that is mapped for reading alone
 * @vanishing: memory that is unmapped now and then
 * @vanished: @vanishing is unmapped just now
 * @audit: the memory that the controller must leave alone
 * @unanswered: commands that have no completion yet, since the controller was last enabled
 * @random: the state of the seeded random numbers
 * @commands: how many malformed commands the controller has answered
 * @accesses: how many malformed writes of registers, doorbells and mappings were made
 */
struct rogue {
	struct ctrl ctrl;
	struct sq sqs[QUEUES];
	struct cq cqs[QUEUES];
	struct dma scratch;
	struct dma read_only;
	struct dma vanishing;
	bool vanished;
	struct audit audit;
	unsigned int unanswered;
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

/* audit.c */
void audit_init(struct rogue *rogue);
void audit_fill(const struct dma *dma);
void audit_check(const struct dma *dma, const char *what);
void audit_check_all(struct rogue *rogue);
void audit_retire(struct rogue *rogue, struct dma *dma);
struct sqe audit_send_witness(struct rogue *rogue);
void audit_end_witness(struct rogue *rogue);
void audit_freeze(struct rogue *rogue);
void audit_thaw(struct rogue *rogue);
void release(struct rogue *rogue, struct dma *dma);

#endif /* ROGUE_ROGUE_H */
