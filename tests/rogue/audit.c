// SPDX-License-Identifier: GPL-2.0
/*
 * Memory that the controller can reach, but that no live command or queue lets it write.
 *
 * A forged command may lead anywhere in the scratch memory, through lists that change under it.
 * So that memory is audited only while no command is outstanding. All other memory lies at
 * addresses that no forged command names, and is audited all the time.
 */
#include <err.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include "rogue.h"

#define PATTERN		0xa5
#define SECTOR_BYTES	512

void audit_fill(const struct dma *dma)
{
	memset(dma->ptr, PATTERN, dma->bytes);
}

void audit_check(const struct dma *dma, const char *what)
{
	const unsigned char *byte = dma->ptr;

	if (dma->bytes && (*byte != PATTERN || memcmp(byte, byte + 1, dma->bytes - 1)))
		errx(EXIT_FAILURE, "the controller wrote to %s", what);
}

void audit_init(struct rogue *rogue)
{
	struct audit *audit = &rogue->audit;

	audit->witness_pages = dma_alloc(&rogue->ctrl.vdev, WITNESS_PAGES * PAGE_BYTES);
	audit_fill(&audit->witness_pages);
	audit->scratch_copy = malloc(rogue->scratch.bytes);
	if (!audit->scratch_copy)
		err(EXIT_FAILURE, "malloc");
}

void release(struct rogue *rogue, struct dma *dma)
{
	if (!dma->ptr)
		return;
	dma_unmap(&rogue->ctrl.vdev, dma);
	munmap(dma->ptr, dma->bytes);
	*dma = (struct dma){};
}

/* Memory that was taken back stays mapped for a few lives, so that a late write would land. */
void audit_retire(struct rogue *rogue, struct dma *dma)
{
	struct audit *audit = &rogue->audit;
	struct dma *slot = &audit->retired[audit->nr_retired++ % RETIRED];

	audit_check(slot, "a queue that it no longer had");
	release(rogue, slot);
	*slot = *dma;
	*dma = (struct dma){};
	if (slot->ptr)
		audit_fill(slot);
}

/* The witness is a sound read among the forged commands, to any dword of its own pages. */
struct sqe audit_send_witness(struct rogue *rogue)
{
	struct audit *audit = &rogue->audit;
	__u32 sectors = 1 + below(rogue, PAGE_BYTES / SECTOR_BYTES);
	struct sqe sqe = io_command(nvme_cmd_read, 1 + below(rogue, 3), below(rogue, 64), sectors);

	audit->witness_bytes = sectors * SECTOR_BYTES;
	audit->witness_offset =
		below(rogue, (audit->witness_pages.bytes - audit->witness_bytes) / 4) * 4;
	sqe.cid = WITNESS_CID;
	sqe_set_prps(&sqe, audit->witness_pages.iova + audit->witness_offset,
		     audit->witness_bytes, NULL);
	return sqe;
}

static void check_around_witness(const struct audit *audit)
{
	const struct dma *pages = &audit->witness_pages;
	size_t end = audit->witness_offset + audit->witness_bytes;

	audit_check(&(struct dma){ .ptr = pages->ptr, .bytes = audit->witness_offset },
		    "memory outside a read's buffer, or after its completion");
	audit_check(&(struct dma){ .ptr = pages->ptr + end, .bytes = pages->bytes - end },
		    "memory outside a read's buffer, or after its completion");
}

/* The witness has completed. */
void audit_end_witness(struct rogue *rogue)
{
	check_around_witness(&rogue->audit);
	audit_fill(&rogue->audit.witness_pages);
	rogue->audit.witness_bytes = 0;
}

/* No command is outstanding, so the scratch memory must stay as it is until audit_thaw(). */
void audit_freeze(struct rogue *rogue)
{
	memcpy(rogue->audit.scratch_copy, rogue->scratch.ptr, rogue->scratch.bytes);
	rogue->audit.frozen = true;
}

void audit_check_all(struct rogue *rogue)
{
	struct audit *audit = &rogue->audit;

	if (audit->frozen && memcmp(audit->scratch_copy, rogue->scratch.ptr, rogue->scratch.bytes))
		errx(EXIT_FAILURE, "the controller wrote to a buffer with no command outstanding");
	check_around_witness(audit);
	for (int i = 0; i < RETIRED; i++)
		audit_check(&audit->retired[i], "a queue that it no longer had");
	audit_check(&rogue->read_only, "read-only memory");
	if (rogue->vanished)
		audit_check(&rogue->vanishing, "unmapped memory");
	audit->checks++;
}

void audit_thaw(struct rogue *rogue)
{
	audit_check_all(rogue);
	rogue->audit.frozen = false;
}
