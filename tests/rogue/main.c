// SPDX-License-Identifier: GPL-2.0
/*
 * lpns-rogue <controller UUID> <seed> <operations>
 *
 * Each life of the controller is some batches of forged commands, with other mischief between
 * them, and ends with its memory being taken back in some way while commands are in flight.
 */
#include <err.h>
#include <linux/pci_regs.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "rogue.h"

#define DOORBELLS	0x1000
#define BAR_BYTES	0x2000
#define PM_CONTROL	0x44
#define D3HOT		3
#define BATCHES		40
#define PATIENCE_NS	100000000ULL

/* Far from any power of two, which is what forged addresses are near. */
#define UNNAMED_IOVA	(0x5a5ULL << 32)

static struct rogue rogue;
static struct sqe *witness_entry;
static int interrupted;

static void on_signal(int signal)
{
	__atomic_store_n(&interrupted, signal, __ATOMIC_RELAXED);
}

static void toggle_mapping(void)
{
	if (rogue.vanished) {
		audit_check(&rogue.vanishing, "unmapped memory");
		dma_map(&rogue.ctrl.vdev, &rogue.vanishing, DMA_READ_WRITE);
	} else {
		dma_unmap(&rogue.ctrl.vdev, &rogue.vanishing);
		audit_fill(&rogue.vanishing);
	}
	rogue.vanished = !rogue.vanished;
}

static void set_bus_master(bool enabled)
{
	config_write(&rogue.ctrl.vdev, PCI_COMMAND, 2,
		     PCI_COMMAND_MEMORY | (enabled ? PCI_COMMAND_MASTER : 0));
}

/* That this works at all shows that the last life left nothing behind. */
static void begin_life(void)
{
	config_write(&rogue.ctrl.vdev, PM_CONTROL, 2, 0);
	rogue.unanswered = 0;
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

static void disable(void)
{
	bar_write(&rogue.ctrl.vdev, NVME_REG_CC, CC_ENABLE);
	ctrl_disable(&rogue.ctrl);
}

/* The controller may have failed, or be in the middle of anything. */
static void shut_down(void)
{
	const __u32 status = NVME_CSTS_SHST_MASK << NVME_CSTS_SHST_SHIFT;
	__u64 deadline = now_ns() + COMMAND_TIMEOUT_MS * 1000000ULL;
	struct vdev *vdev = &rogue.ctrl.vdev;

	bar_write(vdev, NVME_REG_CC, CC_ENABLE);
	bar_write(vdev, NVME_REG_CC, CC_ENABLE | (1 + below(&rogue, 2)) << NVME_CC_SHN_SHIFT);
	while ((bar_read(vdev, NVME_REG_CSTS) & status) !=
	       NVME_CSTS_SHST_CMPLT << NVME_CSTS_SHST_SHIFT) {
		if (now_ns() > deadline)
			errx(EXIT_FAILURE, "the shutdown does not end");
		usleep(1000);
	}
}

/* Returns false if the controller is only paused, and may go on once it is a bus master again. */
static bool take_memory_back(void)
{
	switch (below(&rogue, 5)) {
	case 0:
		set_bus_master(false);
		return false;
	case 1:
		config_write(&rogue.ctrl.vdev, PM_CONTROL, 2, D3HOT);
		return false;
	case 2:
		shut_down();
		return true;
	case 3:
		vdev_reset(&rogue.ctrl.vdev);
		return true;
	default:
		disable();
		return true;
	}
}

/* The rings may vanish first, under a live controller. */
static void end_life(void)
{
	struct vdev *vdev = &rogue.ctrl.vdev;
	bool for_good;

	for (int id = 0; id < QUEUES && !below(&rogue, 4); id++)
		release(&rogue, &rogue.cqs[QUEUES - 1 - id].ring.mem);
	for (int storm = below(&rogue, 2) * below(&rogue, 20); storm; storm--, rogue.accesses++)
		bar_write(vdev, NVME_REG_CC, below(&rogue, 2) ? CC_ENABLE : forge_number(&rogue));

	for_good = take_memory_back();
	for (int id = 0; id < QUEUES; id++) {
		audit_retire(&rogue, &rogue.sqs[id].ring.mem);
		audit_retire(&rogue, &rogue.cqs[id].ring.mem);
	}
	audit_retire(&rogue, &rogue.ctrl.doorbells.shadow);
	audit_retire(&rogue, &rogue.ctrl.doorbells.event_idx);
	audit_freeze(&rogue);

	if (for_good) {
		set_bus_master(false);
		set_bus_master(true);
	}
	for (int slot = 0; slot < 2 * QUEUES; slot++, rogue.accesses++)
		bar_write(vdev, DOORBELLS + slot * sizeof(__u32), below(&rogue, ENTRIES));
	usleep(2000);
	disable();
	audit_check_all(&rogue);
}

/* Event requests stay pending, so a few may be missing. Returns false if the queue is stuck. */
static bool drain(struct cq *cq)
{
	__u64 deadline = now_ns() + PATIENCE_NS;
	unsigned int answered = 0;
	struct cqe cqe;

	while (answered < BATCH - (cq->ring.id ? 0 : 8) &&
	       (now_ns() < deadline || rogue.audit.witness_bytes)) {
		if (!cq_pop(cq, &cqe)) {
			if (now_ns() > deadline + COMMAND_TIMEOUT_MS * 1000000ULL)
				errx(EXIT_FAILURE, "a sound read got no completion");
			usleep(200);
			continue;
		}
		if (cqe.cid == WITNESS_CID) {
			/* A doorbell that goes wild must not find the command again. */
			*witness_entry = forge_io(&rogue);
			witness_entry = NULL;
			audit_end_witness(&rogue);
		}
		rogue.commands += !!cqe_status(&cqe);
		rogue.unanswered--;
		answered++;
		deadline = now_ns() + PATIENCE_NS;
	}
	cq_ring(cq);
	return answered;
}

static struct sqe forge(int id)
{
	return id ? forge_io(&rogue) : forge_admin(&rogue);
}

/*
 * Some commands are written over just after their doorbell. The witness is not, since half of it
 * and half of a forged command could lead to any of its pages.
 */
static void submit(int id, bool with_witness)
{
	struct sq *sq = &rogue.sqs[id];
	struct sqe *entries = sq->ring.mem.ptr;
	int witness_at = with_witness ? (int)below(&rogue, BATCH) : -1;

	audit_thaw(&rogue);
	for (int i = 0; i < BATCH; i++) {
		struct sqe sqe = i == witness_at ? audit_send_witness(&rogue) : forge(id);

		if (i == witness_at)
			witness_entry = &entries[sq->ring.index];
		sq_push(sq, &sqe);
	}
	rogue.unanswered += BATCH;
	sq_ring(sq);
	for (int i = 0; i < 4; i++) {
		struct sqe *entry = &entries[below(&rogue, ENTRIES)];

		if (entry != witness_entry)
			*entry = forge(id);
	}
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

		submit(id, id && !rogue.unanswered);
		if (!below(&rogue, 8))
			toggle_mapping();
		write_wildly(false);
		moving = drain(&rogue.cqs[id]);
		/* A forged admin command may have put a queue into the scratch memory. */
		if (id && !rogue.unanswered) {
			audit_freeze(&rogue);
			write_wildly(false);
			if (!below(&rogue, 8)) {
				set_bus_master(false);
				set_bus_master(true);
			}
		}
	}
	/* A completion queue that is never drained, and a submission queue that is overrun. */
	for (int batch = 0; batch < 4; batch++)
		submit(1, false);
	for (int wild = below(&rogue, 2) * 32; wild; wild--)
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
	audit_fill(&rogue.read_only);
	dma_unmap(vdev, &rogue.read_only);
	dma_map(vdev, &rogue.read_only, VFIO_DMA_MAP_FLAG_READ);
	vdev->next_iova = UNNAMED_IOVA;
	audit_init(&rogue);

	while (rogue.commands + rogue.accesses < strtoull(argv[3], NULL, 10) &&
	       !__atomic_load_n(&interrupted, __ATOMIC_RELAXED))
		live();
	printf("{\"commands\": %llu, \"accesses\": %llu, \"checks\": %llu}\n", rogue.commands,
	       rogue.accesses, rogue.audit.checks);
	return EXIT_SUCCESS;
}
