// SPDX-License-Identifier: GPL-2.0
/* Fits a run to the size of its disk, and deals out its buffers, whichever kind the disk is. */
#include <err.h>
#include <stdlib.h>
#include <sys/param.h>

#include "../lib/number.h"
#include "tenant.h"

void tenant_fit(struct tenant *tenant, const struct options *options, __u64 max_bytes)
{
	__u64 disk_bytes = tenant->ns.blocks * tenant->ns.block_bytes;
	__u64 span_bytes = options->span_bytes ?: disk_bytes;
	__u64 in_flight = options->queues * options->depth;

	if (options->size_bytes % tenant->ns.block_bytes || options->size_bytes > max_bytes)
		errx(EXIT_USAGE, "--size must be a multiple of %u, up to %llu",
		     tenant->ns.block_bytes, max_bytes);
	if (options->min_size_bytes % tenant->ns.block_bytes)
		errx(EXIT_USAGE, "--min-size must be a multiple of %u", tenant->ns.block_bytes);
	if (span_bytes > disk_bytes || span_bytes < options->size_bytes)
		errx(EXIT_USAGE, "--span must be from --size to the %s's %llu bytes",
		     tenant->block ? "device" : "namespace", disk_bytes);
	tenant->chunks = span_bytes / options->size_bytes;
	if (options->verify && options->read_percent < 100 && tenant->chunks < in_flight)
		errx(EXIT_USAGE, "to verify, the span must have room for all commands in flight; raise --span or lower --depth");

	tenant->buffer_bytes = roundup(options->size_bytes, PAGE_BYTES);
	tenant->buffers = options->memory_bytes / tenant->buffer_bytes / in_flight;
	if (options->memory_bytes && !tenant->buffers)
		errx(EXIT_USAGE, "--memory must be at least the %llu bytes that can be in flight",
		     tenant->buffer_bytes * in_flight);
	tenant->buffers = MAX(tenant->buffers, 1);
}

void lane_fill(const struct tenant *tenant, struct lane *lane, unsigned int nr, struct dma memory)
{
	lane->slots = calloc(nr, sizeof(*lane->slots));
	lane->idle = calloc(nr, sizeof(*lane->idle));
	if (!lane->slots || !lane->idle)
		err(EXIT_FAILURE, "calloc");
	lane->memory = memory;

	for (unsigned int cid = 0; cid < nr; cid++) {
		struct slot *slot = &lane->slots[cid];

		slot->buffers = memory.ptr + cid * slot_bytes(tenant);
		slot->data = slot->buffers;
		slot->sqe.cid = cid;
		lane->idle[lane->nr_idle++] = slot;
	}
}
