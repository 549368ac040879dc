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

#define PROBE_CID	0x7777	/* forged commands have small ones */
#define PROBE_PAGES	3
#define RETIRED		16

/**
 * struct audit - what the controller must leave alone
 * @retired: queues and shadow doorbells of earlier lives
 * @nr_retired: how many there have ever been
 * @probe_pages: only the probe may write here; it is a sound read that goes with each batch
 * @probe_offset: where its buffer starts
 * @probe_bytes: the length of its buffer; 0 while no probe is outstanding
 * @scratch_copy: what the scratch memory held when it was frozen
 * @frozen: the scratch memory must not change
 * @checks: how often all this was looked at
 */
struct audit {
	struct dma retired[RETIRED];
	unsigned int nr_retired;
	struct dma probe_pages;
	size_t probe_offset;
	size_t probe_bytes;
	void *scratch_copy;
	bool frozen;
	__u64 checks;
};

/**
 * struct rogue - its state
 * @ctrl: with the admin queues
 * @sqs: by ID, from 1
 * @cqs: likewise
 * @scratch: fair game for any DMA; half of it holds lists that point back into it
 * @read_only: mapped for reading alone
 * @vanishing: unmapped now and then
 * @vanished: it is just now
 * @audit: the rest of its memory
 * @unanswered: commands of this life that have no completion yet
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
struct sqe audit_send_probe(struct rogue *rogue);
void audit_end_probe(struct rogue *rogue);
void audit_freeze(struct rogue *rogue);
void audit_thaw(struct rogue *rogue);
void release(struct rogue *rogue, struct dma *dma);

#endif /* ROGUE_ROGUE_H */
