// SPDX-License-Identifier: GPL-2.0
/*
 * Sets a controller up for lpns-load through the user-space NVMe driver, and turns the reads and
 * writes that the workload chooses into NVMe commands.
 */
#include <err.h>
#include <glob.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>

#include "../lib/number.h"
#include "tenant.h"

#define ADMIN_ENTRIES	32
#define CONTROLLERS	"/sys/bus/mdev/devices/"

/* With --poll, the CPU is offered to a poller that may share it after this many looks. */
#define SPINS		16

/* Checks @options against what the controller offers, and sets @tenant->ns. */
static void check_options(struct tenant *tenant, const struct options *options)
{
	const struct nvme_id_ctrl *id = ctrl_identify(&tenant->ctrl, NVME_IDENTIFY_CNS_CTRL, 0);
	__u64 max_bytes = LPNS_MAX_XFER_BYTES;
	unsigned int queues = ctrl_io_queues(&tenant->ctrl);
	struct ns *ns = &tenant->ns;

	if (options->guest && id->mdts)
		max_bytes = MIN(max_bytes, (__u64)PAGE_BYTES << id->mdts);
	if (options->nsid <= id->nn)
		*ns = ctrl_namespace(&tenant->ctrl, options->nsid);
	if (!ns->blocks)
		errx(EXIT_USAGE, "the controller has no namespace %u; choose one with --nsid",
		     options->nsid);
	if (options->queues > queues)
		errx(EXIT_USAGE, "the controller offers only %u queues; lower --queues", queues);
	if (ns->read_only && options->writes)
		errx(EXIT_USAGE, "namespace %u is read-only; run without writes", ns->nsid);
	tenant_fit(tenant, options, max_bytes);
}

/* Returns how many entries each queue is to have. Only a guest keeps to what it is offered. */
static unsigned int queue_entries(struct tenant *tenant, const struct options *options)
{
	unsigned int entries;

	if (!options->guest)
		return LPNS_MAX_IO_ENTRIES;
	entries = NVME_CAP_MQES(bar_read64(&tenant->ctrl.vdev, NVME_REG_CAP)) + 1;
	if (options->depth >= entries)
		warnx("the controller offers queues of %u entries; lowering --depth to %u", entries,
		      entries - 1);
	return entries;
}

static void fill_slots(struct tenant *tenant, struct lane *lane, const struct options *options)
{
	unsigned int nr = MIN(options->depth, lane->sq.ring.entries - 1U);
	size_t list_bytes = tenant->buffer_bytes / PAGE_BYTES * sizeof(__u64);
	/* The stride is a power of two, so that no PRP list crosses a page boundary. */
	size_t list_stride = 1UL << (64 - __builtin_clzl(list_bytes - 1));
	struct dma lists;

	lane_fill(tenant, lane, nr, dma_alloc(&tenant->ctrl.vdev, slot_bytes(tenant) * nr));
	lists = dma_alloc(&tenant->ctrl.vdev, list_stride * nr);
	for (unsigned int cid = 0; cid < nr; cid++) {
		struct slot *slot = &lane->slots[cid];

		slot->list.ptr = lists.ptr + cid * list_stride;
		slot->list.iova = lists.iova + cid * list_stride;
		slot->sqe.nsid = options->nsid;
	}
}

/* Returns the UUID of the controller that has the name @word, or else @word itself. */
static const char *uuid_of(const char *word)
{
	static char uuid[sizeof("00000000-0000-0000-0000-000000000000")];
	bool named = false;
	glob_t paths = {};

	glob(CONTROLLERS "*/name", 0, NULL, &paths);
	for (size_t i = 0; i < paths.gl_pathc && !named; i++) {
		FILE *file = fopen(paths.gl_pathv[i], "re");
		char name[sizeof(uuid)];

		if (!file)
			continue;
		named = fscanf(file, "%36s", name) == 1 && !strcmp(name, word);
		fclose(file);
		memcpy(uuid, paths.gl_pathv[i] + strlen(CONTROLLERS), sizeof(uuid) - 1);
	}
	globfree(&paths);
	return named ? uuid : word;
}

void controller_open(struct tenant *tenant, const struct options *options)
{
	struct ctrl *ctrl = &tenant->ctrl;
	unsigned int entries;

	ctrl_open(ctrl, uuid_of(options->target));
	ctrl_enable(ctrl, ADMIN_ENTRIES);
	check_options(tenant, options);
	entries = queue_entries(tenant, options);
	if (options->trapped)
		vdev_unmap_doorbells(&ctrl->vdev);
	else if (!options->guest)
		ctrl_shadow_doorbells(ctrl);
	tenant->irq_fd = irq_eventfd();

	for (unsigned int id = 1; id <= options->queues; id++) {
		struct lane *lane = &tenant->lanes[id - 1];

		irq_set(&ctrl->vdev, VFIO_PCI_MSIX_IRQ_INDEX, VFIO_IRQ_SET_ACTION_TRIGGER, id, 1,
			&tenant->irq_fd);
		ctrl_create_cq(ctrl, &lane->cq, id, entries, options->poll ? NO_VECTOR : (int)id);
		ctrl_create_sq(ctrl, &lane->sq, id, entries, id);
		fill_slots(tenant, lane, options);
	}
}

void controller_push(const struct tenant *tenant, struct lane *lane, struct slot *slot)
{
	__u64 slba = slot->op.offset_bytes / tenant->ns.block_bytes;
	__u32 last_block = slot->op.bytes / tenant->ns.block_bytes - 1;
	__u64 iova = lane->memory.iova + (slot->data - lane->memory.ptr);
	struct sqe *sqe = &slot->sqe;

	/* The PRPs of the slot's last command may do again. */
	if (sqe->prp1 != iova || sqe->cdw12 != last_block)
		sqe_set_prps(sqe, iova, slot->op.bytes, &slot->list);
	sqe->opcode = slot->op.write ? nvme_cmd_write : nvme_cmd_read;
	sqe->cdw10 = slba;
	sqe->cdw11 = slba >> 32;
	sqe->cdw12 = last_block;
	sq_push(&lane->sq, sqe);
}

static void cpu_relax(void)
{
#if defined(__x86_64__)
	__builtin_ia32_pause();
#elif defined(__aarch64__)
	__asm__ volatile("yield");
#endif
}

void controller_wait(struct tenant *tenant, const struct options *options, __u64 timeout_ns)
{
	if (!options->poll) {
		irq_wait_ns(tenant->irq_fd, timeout_ns);
		return;
	}
	for (unsigned int spin = 0; spin < SPINS; spin++) {
		cpu_relax();
		for (unsigned int i = 0; i < options->queues; i++)
			if (!cq_is_empty(&tenant->lanes[i].cq))
				return;
	}
	sched_yield();
}

void controller_close(struct tenant *tenant)
{
	ctrl_shut_down(&tenant->ctrl);
	vdev_close(&tenant->ctrl.vdev);
}
