// SPDX-License-Identifier: GPL-2.0
#include <linux/sizes.h>

#include "backing.h"
#include "slow.h"

/* Work between two looks at io->cancelled, so that a reset need not wait for all of it. */
#define DISCARD_STEP_SECTORS	(SZ_1G >> SECTOR_SHIFT)
#define ZERO_STEP_SECTORS	(SZ_8M >> SECTOR_SHIFT)

void lpns_slow_init(struct lpns_slow *slow)
{
	unsigned int i;

	for (i = 0; i < LPNS_ZERO_PAGES; i++) {
		slow->zeroes[i].bv_page = ZERO_PAGE(0);
		slow->zeroes[i].bv_len = PAGE_SIZE;
	}
}

/* Whether zeroing moves no data. */
bool lpns_io_is_offloaded(const struct lpns_io *io)
{
	return io->backing->volume || bdev_write_zeroes_sectors(io->backing->handle.bdev);
}

/* Returns false if @max_sectors is not even a block. */
static bool plan(struct lpns_slow *slow, enum lpns_io_op op, u32 max_sectors)
{
	const struct lpns_io *io = slow->io;
	u32 bytes = min_t(u64, slow->rest.sectors, max_sectors) << SECTOR_SHIFT;

	bytes = round_down(bytes, bdev_logical_block_size(io->backing->handle.bdev));
	slow->step = (struct lpns_io){
		.backing = io->backing,
		.hwq = io->hwq,
		.op = op,
		.sector = slow->rest.sector,
		.bytes = bytes,
		.may_unmap = io->may_unmap,
	};
	if (op == LPNS_IO_WRITE) {
		slow->step.vecs = slow->zeroes;
		slow->step.nr = DIV_ROUND_UP(bytes, PAGE_SIZE);
	}
	return bytes;
}

/* Deallocation is advice, so a device that cannot take it has not failed. */
static bool plan_discard(struct lpns_slow *slow)
{
	const struct lpns_io *io = slow->io;
	u32 limit = bdev_max_discard_sectors(io->backing->handle.bdev);

	if (!slow->rest.sectors && slow->extent < io->nr)
		slow->rest = io->extents[slow->extent++];
	return plan(slow, LPNS_IO_DISCARD, min_t(u32, limit, DISCARD_STEP_SECTORS));
}

static bool plan_zero(struct lpns_slow *slow)
{
	u32 limit = bdev_write_zeroes_sectors(slow->io->backing->handle.bdev);

	if (!slow->by_writing && plan(slow, LPNS_IO_ZERO, min_t(u32, limit, ZERO_STEP_SECTORS)))
		return true;
	slow->by_writing = true;
	if (plan(slow, LPNS_IO_WRITE, LPNS_ZERO_PAGES * PAGE_SECTORS))
		return true;
	slow->io->error = -EINVAL;	/* the device's blocks have grown */
	return false;
}

static bool plan_next(struct lpns_slow *slow)
{
	struct lpns_io *io = slow->io;

	if (io->op == LPNS_IO_DISCARD)
		return plan_discard(slow);
	if (slow->rest.sectors)
		return plan_zero(slow);

	/* Zeroing has no FUA of its own. */
	if (!io->fua || slow->step.op == LPNS_IO_FLUSH)
		return false;
	plan(slow, LPNS_IO_FLUSH, 0);
	return true;
}

bool lpns_slow_begin(struct lpns_slow *slow, struct lpns_io *io)
{
	slow->io = io;
	slow->rest = (struct lpns_extent){ io->sector, io->bytes >> SECTOR_SHIFT };
	slow->extent = 0;
	slow->by_writing = false;
	return plan_next(slow);
}

bool lpns_slow_continue(struct lpns_slow *slow)
{
	const struct lpns_io *step = &slow->step;
	struct lpns_io *io = slow->io;

	if (step->error && step->op == LPNS_IO_ZERO) {
		/* Some devices claim the command and then refuse it. */
		slow->by_writing = true;
		return plan_next(slow);
	}
	if (step->op == LPNS_IO_DISCARD && step->error == -EOPNOTSUPP)
		return false;

	io->error = step->error;
	slow->rest.sector += step->bytes >> SECTOR_SHIFT;
	slow->rest.sectors -= step->bytes >> SECTOR_SHIFT;
	if (io->error || !plan_next(slow))
		return false;
	if (READ_ONCE(io->cancelled))
		io->error = -ECANCELED;
	return !io->error;
}
