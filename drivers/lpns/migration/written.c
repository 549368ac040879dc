// SPDX-License-Identifier: GPL-2.0
/*
 * Tells the bus which of the guest's memory has been written, while a migration needs to know.
 *
 * A page must be reported after it was written, or the migration might copy it too early. By then a
 * request knows only the host's pages, since keeping the guest's addresses too would slow every
 * command. So the command's data pointer is followed a second time, before the completion is
 * posted. The pages that this finds are only reported and never used, so a guest that has changed
 * its PRP list meanwhile harms only itself.
 */
#include <linux/err.h>

#include "../nvme/private.h"
#include "migration.h"
#include "snapshot.h"

/* A bus that reports each page that is looked up for writing, and otherwise acts as @real. */
struct reporter {
	struct lpns_bus bus;
	struct lpns_bus *real;
};

static struct page *report_page(struct lpns_bus *bus, u64 addr, unsigned int access)
{
	struct lpns_bus *real = container_of(bus, struct reporter, bus)->real;
	struct page *page = real->ops->page(real, addr, access);

	/* If a list has been unmapped, there is no telling which pages it named. */
	if (IS_ERR(page))
		real->ops->wrote(real, 0, U64_MAX);
	else if (access & LPNS_DMA_WRITE)
		real->ops->wrote(real, addr, addr);
	return page;
}

static const struct lpns_bus_ops reporter_ops = {
	.page = report_page,
};

/* Report the @bytes that @cmd names. The entries of @used, which held them, are overwritten. */
static void written_report(struct lpns_nvme *ctrl, const struct nvme_command *cmd, u32 bytes,
			   const struct lpns_buffer *used)
{
	struct reporter reporter = { .bus.ops = &reporter_ops, .real = ctrl->bus };
	struct lpns_buffer buf;

	lpns_buffer_init(&buf, used->vecs, used->max);
	if (cmd->common.flags & NVME_CMD_SGL_ALL)
		lpns_map_sgl(&reporter.bus, &cmd->common.dptr, bytes, LPNS_DMA_WRITE, &buf);
	else
		lpns_map_prps(&reporter.bus, &cmd->common.dptr, bytes, LPNS_DMA_WRITE, &buf);
}

/* @req has come back. Even a read that failed or was recalled may have written some of its data. */
void lpns_written_by_read(struct lpns_nvme *ctrl, struct lpns_request *req)
{
	if (req->sq && req->io.op == LPNS_IO_READ)
		written_report(ctrl, &req->cmd, req->io.bytes, &req->buf);
}

/* The current admin command has written @bytes to @buf. */
void lpns_written_by_reply(struct lpns_nvme *ctrl, const struct lpns_buffer *buf, u32 bytes)
{
	written_report(ctrl, &ctrl->admin.cmd, bytes, buf);
}

static void report_ring(struct lpns_nvme *ctrl, const struct lpns_ring *ring)
{
	if (ring->nr_pages)
		ctrl->bus->ops->wrote(ctrl->bus, ring->addr,
				      ring->addr + ring->nr_pages * LPNS_PAGE_BYTES - 1);
}

/*
 * Report the shadow pages, and each completion queue that has been posted to since the last call.
 */
void lpns_nvme_report_rings(struct lpns_nvme *ctrl)
{
	struct lpns_queues *queues = &ctrl->queues;
	unsigned int id;

	lockdep_assert_held(&ctrl->lock);

	if (!ctrl->reporting)
		return;
	report_ring(ctrl, &queues->shadow);
	report_ring(ctrl, &queues->event_idx);
	for_each_set_bit(id, queues->live_cqs, LPNS_MAX_QUEUES) {
		if (queues->cqs[id].posted)
			report_ring(ctrl, &queues->cqs[id].ring);
		queues->cqs[id].posted = false;
	}
}

/* Start or stop calling &lpns_bus_ops.wrote. Reads that are in flight at the start are reported. */
void lpns_nvme_report_writes(struct lpns_nvme *ctrl, bool reporting)
{
	lockdep_assert_held(&ctrl->lock);

	ctrl->reporting = reporting;
}
