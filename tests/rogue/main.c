// SPDX-License-Identifier: GPL-2.0
/*
 * lpns-rogue <controller UUID> <seed> <operations>
 *
 * Each life of the controller is some batches of forged commands, with other mischief between
 * them, and ends in a reset of some kind while commands are in flight.
 */
#include <err.h>
#include <linux/pci_regs.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "rogue.h"

#define DOORBELLS	0x1000
#define BAR_BYTES	0x2000
#define PATTERN		0xa5
#define BATCHES		40
#define PATIENCE_NS	100000000ULL

static struct rogue rogue;
static int interrupted;

static void on_signal(int signal)
{
	__atomic_store_n(&interrupted, signal, __ATOMIC_RELAXED);
}

static void check_untouched(const struct dma *dma, const char *what)
{
	const unsigned char *byte = dma->ptr;

	if (*byte != PATTERN || memcmp(byte, byte + 1, dma->bytes - 1))
		errx(EXIT_FAILURE, "the controller wrote to %s memory", what);
}

static void toggle_mapping(void)
{
	if (rogue.vanished) {
		check_untouched(&rogue.vanishing, "unmapped");
		dma_map(&rogue.ctrl.vdev, &rogue.vanishing, DMA_READ_WRITE);
	} else {
		dma_unmap(&rogue.ctrl.vdev, &rogue.vanishing);
		memset(rogue.vanishing.ptr, PATTERN, rogue.vanishing.bytes);
	}
	rogue.vanished = !rogue.vanished;
}

static void release(struct dma *dma)
{
	if (!dma->ptr)
		return;
	dma_unmap(&rogue.ctrl.vdev, dma);
	munmap(dma->ptr, dma->bytes);
	dma->ptr = NULL;
}

/* That this works at all shows that the last life left nothing behind. */
static void begin_life(void)
{
	ctrl_enable(&rogue.ctrl, ENTRIES);
	if (below(&rogue, 2))
		ctrl_shadow_doorbells(&rogue.ctrl);
	for (int id = 1; id < QUEUES; id++) {
		ctrl_create_cq(&rogue.ctrl, &rogue.cqs[id], id, ENTRIES, id);
		ctrl_create_sq(&rogue.ctrl, &rogue.sqs[id], id, ENTRIES, id);
	}
	rogue.sqs[0] = rogue.ctrl.admin_sq;
	rogue.cqs[0] = rogue.ctrl.admin_cq;
}

/* The rings may vanish before the reset, under a live controller. */
static void end_life(void)
{
	struct vdev *vdev = &rogue.ctrl.vdev;

	for (int id = 0; id < QUEUES && !below(&rogue, 2); id++)
		release(&rogue.cqs[QUEUES - 1 - id].ring.mem);
	for (int storm = below(&rogue, 20); storm; storm--, rogue.accesses++)
		bar_write(vdev, NVME_REG_CC, below(&rogue, 2) ? CC_ENABLE : forge_number(&rogue));
	if (below(&rogue, 2))
		vdev_reset(vdev);
	bar_write(vdev, NVME_REG_CC, CC_ENABLE);
	ctrl_disable(&rogue.ctrl);
	for (int id = 0; id < QUEUES; id++) {
		release(&rogue.sqs[id].ring.mem);
		release(&rogue.cqs[id].ring.mem);
	}
	release(&rogue.ctrl.doorbells.shadow);
	release(&rogue.ctrl.doorbells.event_idx);
	check_untouched(&rogue.read_only, "read-only");
}

/* Event requests stay pending, so a few may be missing. Returns false if the queue is stuck. */
static bool drain(struct cq *cq)
{
	__u64 deadline = now_ns() + PATIENCE_NS;
	unsigned int answered = 0;
	struct cqe cqe;

	while (answered < BATCH - (cq->ring.id ? 0 : 8) && now_ns() < deadline) {
		if (!cq_pop(cq, &cqe)) {
			usleep(200);
			continue;
		}
		rogue.commands += !!cqe_status(&cqe);
		answered++;
		deadline = now_ns() + PATIENCE_NS;
	}
	cq_ring(cq);
	return answered;
}

/* Some commands are written over just after their doorbell. */
static void submit(int id)
{
	struct sq *sq = &rogue.sqs[id];
	struct sqe *entries = sq->ring.mem.ptr;

	for (int i = 0; i < BATCH; i++) {
		struct sqe sqe = id ? forge_io(&rogue) : forge_admin(&rogue);

		sq_push(sq, &sqe);
	}
	sq_ring(sq);
	for (int i = 0; i < 4; i++)
		entries[below(&rogue, ENTRIES)] = id ? forge_io(&rogue) : forge_admin(&rogue);
	if (!below(&rogue, 4))
		forge_lists(&rogue);
}

/* Those of the queues in use come last in a life, since they end its usefulness. */
static void write_wildly(bool anywhere)
{
	struct vdev *vdev = &rogue.ctrl.vdev;
	__u32 *shadow = rogue.ctrl.doorbells.shadow.ptr;
	__u32 slot = anywhere ? below(&rogue, 2 * QUEUES) : 2 * QUEUES + below(&rogue, 200);

	if (shadow)
		shadow[slot] = forge_number(&rogue);
	bar_write(vdev, DOORBELLS + slot * sizeof(slot), forge_number(&rogue));
	rogue.accesses++;
	if (!anywhere)
		return;
	bar_write(vdev, below(&rogue, below(&rogue, 2) ? 64 : BAR_BYTES - 3), forge_number(&rogue));
	config_write(vdev, below(&rogue, PCI_CFG_SPACE_SIZE), 1, below(&rogue, 256));
	rogue.accesses += 2;
}

static void live(void)
{
	bool moving = true;

	begin_life();
	for (int batch = 0; batch < BATCHES && moving; batch++) {
		int id = batch > BATCHES * 3 / 4 ? 0 : 1 + below(&rogue, QUEUES - 1);

		submit(id);
		if (!below(&rogue, 8))
			toggle_mapping();
		write_wildly(false);
		moving = drain(&rogue.cqs[id]);
	}
	/* A completion queue that is never drained, and a submission queue that is overrun. */
	for (int batch = 0; batch < 4; batch++)
		submit(1);
	for (int i = 0; i < 32; i++)
		write_wildly(true);
	end_life();
}

int main(int argc, char **argv)
{
	struct vdev *vdev = &rogue.ctrl.vdev;

	if (argc != 4)
		errx(2, "usage: <controller UUID> <seed> <operations>");
	signal(SIGTERM, on_signal);
	rogue.random = strtoull(argv[2], NULL, 10);
	ctrl_open(&rogue.ctrl, argv[1]);
	rogue.scratch = dma_alloc(vdev, 64 * PAGE_BYTES);
	rogue.vanishing = dma_alloc(vdev, 8 * PAGE_BYTES);
	rogue.read_only = dma_alloc(vdev, 8 * PAGE_BYTES);
	memset(rogue.read_only.ptr, PATTERN, rogue.read_only.bytes);
	dma_unmap(vdev, &rogue.read_only);
	dma_map(vdev, &rogue.read_only, VFIO_DMA_MAP_FLAG_READ);

	while (rogue.commands + rogue.accesses < strtoull(argv[3], NULL, 10) &&
	       !__atomic_load_n(&interrupted, __ATOMIC_RELAXED))
		live();
	printf("{\"commands\": %llu, \"accesses\": %llu}\n", rogue.commands, rogue.accesses);
	return EXIT_SUCCESS;
}
