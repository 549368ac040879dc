// SPDX-License-Identifier: GPL-2.0
/*
 * Plans the steps of a Write Zeroes or a Deallocate, which can cover far more than the device takes
 * in one request. Each step is an ordinary struct lpns_io that the port submits; when it has ended,
 * the port asks for the next. If a device cannot zero by itself, the steps write zeroes.
 */
#include <linux/sizes.h>

#include "backing.h"
#include "multistep.h"

/* io->cancelled is checked between steps, so these sizes bound how long a reset has to wait. */
#define DISCARD_STEP_SECTORS	(SZ_1G >> SECTOR_SHIFT)
#define ZERO_STEP_SECTORS	(SZ_8M >> SECTOR_SHIFT)

void lpns_multistep_init(struct lpns_multistep *multistep)
{
	unsigned int i;

	for (i = 0; i < LPNS_ZERO_PAGES; i++) {
		multistep->zeroes[i].bv_page = ZERO_PAGE(0);
		multistep->zeroes[i].bv_len = PAGE_SIZE;
	}
}

/* Whether the backing of @io can zero blocks without being sent any data. */
bool lpns_io_is_offloaded(const struct lpns_io *io)
{
	return io->backing->volume || bdev_write_zeroes_sectors(io->backing->handle.bdev);
}

/* Make the next step an @op of up to @max_sectors. Returns false if not even one block fits. */
static bool plan(struct lpns_multistep *multistep, enum lpns_io_op op, u32 max_sectors)
{
	const struct lpns_io *io = multistep->io;
	u32 bytes = min_t(u64, multistep->rest.sectors, max_sectors) << SECTOR_SHIFT;

	bytes = round_down(bytes, bdev_logical_block_size(io->backing->handle.bdev));
	multistep->step = (struct lpns_io){
		.backing = io->backing,
		.hwq = io->hwq,
		.op = op,
		.sector = multistep->rest.sector,
		.bytes = bytes,
		.may_unmap = io->may_unmap,
	};
	if (op == LPNS_IO_WRITE) {
		multistep->step.vecs = multistep->zeroes;
		multistep->step.nr = DIV_ROUND_UP(bytes, PAGE_SIZE);
	}
	return bytes;
}

/* Deallocation is advice, so a device that cannot take it has not failed. */
static bool plan_discard(struct lpns_multistep *multistep)
{
	const struct lpns_io *io = multistep->io;
	u32 limit = bdev_max_discard_sectors(io->backing->handle.bdev);

	if (!multistep->rest.sectors && multistep->range < io->nr)
		multistep->rest = io->ranges[multistep->range++];
	return plan(multistep, LPNS_IO_DISCARD, min_t(u32, limit, DISCARD_STEP_SECTORS));
}

static bool plan_zero(struct lpns_multistep *multistep)
{
	u32 limit = bdev_write_zeroes_sectors(multistep->io->backing->handle.bdev);

	if (!multistep->by_writing &&
	    plan(multistep, LPNS_IO_ZERO, min_t(u32, limit, ZERO_STEP_SECTORS)))
		return true;
	multistep->by_writing = true;
	if (plan(multistep, LPNS_IO_WRITE, LPNS_ZERO_PAGES * PAGE_SECTORS))
		return true;
	multistep->io->error = -EINVAL;	/* the device's blocks have grown */
	return false;
}

static bool plan_next(struct lpns_multistep *multistep)
{
	struct lpns_io *io = multistep->io;

	if (io->op == LPNS_IO_DISCARD)
		return plan_discard(multistep);
	if (multistep->rest.sectors)
		return plan_zero(multistep);

	/* The block layer has no FUA for zeroing, so a flush is the last step. */
	if (!io->fua || multistep->step.op == LPNS_IO_FLUSH)
		return false;
	plan(multistep, LPNS_IO_FLUSH, 0);
	return true;
}

/* Start on @io, and plan its first step. */
bool lpns_multistep_begin(struct lpns_multistep *multistep, struct lpns_io *io)
{
	multistep->io = io;
	multistep->rest = (struct lpns_range){ io->sector, io->bytes >> SECTOR_SHIFT };
	multistep->range = 0;
	multistep->by_writing = false;
	return plan_next(multistep);
}

/* Take the result of the step that has just ended, and plan the next. */
bool lpns_multistep_continue(struct lpns_multistep *multistep)
{
	const struct lpns_io *step = &multistep->step;
	struct lpns_io *io = multistep->io;

	if (step->error && step->op == LPNS_IO_ZERO) {
		/* Some devices claim the command and then refuse it. */
		multistep->by_writing = true;
		return plan_next(multistep);
	}
	if (step->op == LPNS_IO_DISCARD && step->error == -EOPNOTSUPP)
		return false;

	io->error = step->error;
	multistep->rest.sector += step->bytes >> SECTOR_SHIFT;
	multistep->rest.sectors -= step->bytes >> SECTOR_SHIFT;
	if (io->error || !plan_next(multistep))
		return false;
	if (READ_ONCE(io->cancelled))
		io->error = -ECANCELED;
	return !io->error;
}
