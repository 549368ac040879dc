// SPDX-License-Identifier: GPL-2.0
/*
 * Plans the steps of a Write Zeroes or a Deallocate, which can cover far more than the device takes
 * in one request. Each step is an ordinary struct lpns_io that the port submits; when it has ended,
 * the port asks for the next. If a device cannot zero by itself, the steps write zeroes.
 *
 * An I/O that covers only part of a device's block goes in steps too. That happens where a guest is
 * offered smaller blocks than the device has. The whole blocks in the middle take one step. A block
 * at either end is read into a page of the host's and, if the I/O changes it, written back.
 */
#include <linux/sizes.h>

#include "bounce.h"
#include "multistep.h"

/* io->cancelled is checked between steps, so these sizes bound how long a reset has to wait. */
#define DISCARD_STEP_SECTORS	(SZ_1G >> SECTOR_SHIFT)
#define ZERO_STEP_SECTORS	(SZ_8M >> SECTOR_SHIFT)

int lpns_multistep_init(struct lpns_multistep *multistep)
{
	unsigned int i;

	for (i = 0; i < LPNS_ZERO_PAGES; i++) {
		multistep->zeroes[i].bv_page = ZERO_PAGE(0);
		multistep->zeroes[i].bv_len = PAGE_SIZE;
	}
	multistep->block.bv_page = alloc_page(GFP_KERNEL_ACCOUNT);
	return multistep->block.bv_page ? 0 : -ENOMEM;
}

void lpns_multistep_exit(struct lpns_multistep *multistep)
{
	if (multistep->block.bv_page)
		__free_page(multistep->block.bv_page);
}

/* Whether the backing of @io can zero blocks without being sent any data. */
bool lpns_io_is_offloaded(const struct lpns_io *io)
{
	return lpns_backing_can_zero(io->backing);
}
EXPORT_SYMBOL_GPL(lpns_io_is_offloaded);

static struct lpns_io *new_step(struct lpns_multistep *multistep, enum lpns_io_op op, u64 sector,
				u32 bytes)
{
	const struct lpns_io *io = multistep->io;

	multistep->step = (struct lpns_io){
		.backing = io->backing,
		.hwq = io->hwq,
		.op = op,
		.sector = sector,
		.bytes = bytes,
		.fua = io->fua && io->op == LPNS_IO_WRITE,
		.may_unmap = io->may_unmap,
	};
	return &multistep->step;
}

/* Make the next step an @op of up to @max_sectors. Returns false if not even one block fits. */
static bool multistep_plan(struct lpns_multistep *multistep, enum lpns_io_op op, u32 max_sectors)
{
	u32 bytes = min_t(u64, multistep->rest.sectors, max_sectors) << SECTOR_SHIFT;

	bytes = round_down(bytes, bdev_logical_block_size(multistep->io->backing->handle.bdev));
	return new_step(multistep, op, multistep->rest.sector, bytes)->bytes;
}

/* Returns the number of sectors in one of the device's blocks, as far as this file has to care. */
static u32 block_sectors(const struct lpns_multistep *multistep)
{
	return (multistep->io->backing->partial_mask >> SECTOR_SHIFT) + 1;
}

/* Returns how many sectors come next that are only a part of their block, or 0. */
static u32 partial_sectors(const struct lpns_multistep *multistep)
{
	u32 whole = block_sectors(multistep);
	u32 sectors = min_t(u64, multistep->rest.sectors,
			    whole - (multistep->rest.sector & (whole - 1)));

	return sectors < whole ? sectors : 0;
}

/* Make the next step read or write the block in which the rest of the I/O begins. */
static void plan_block(struct lpns_multistep *multistep, enum lpns_io_op op)
{
	u32 sectors = block_sectors(multistep);
	struct lpns_io *step = new_step(multistep, op, round_down(multistep->rest.sector, sectors),
					sectors << SECTOR_SHIFT);

	multistep->block.bv_len = step->bytes;
	step->vecs = &multistep->block;
	step->nr = 1;
	/* Some devices complete a read without filling the buffer. */
	if (op == LPNS_IO_READ)
		memset(bvec_virt(&multistep->block), 0, step->bytes);
}

/* Deallocation is advice, so a device that cannot take it, or a part of it, has not failed. */
static bool plan_discard(struct lpns_multistep *multistep)
{
	const struct lpns_io *io = multistep->io;
	u32 limit = bdev_max_discard_sectors(io->backing->handle.bdev);
	struct lpns_range *rest = &multistep->rest;

	while (!rest->sectors && multistep->range < io->nr) {
		const struct lpns_range *range = &io->ranges[multistep->range++];
		u64 end = round_down(range->sector + range->sectors, block_sectors(multistep));

		rest->sector = round_up(range->sector, block_sectors(multistep));
		rest->sectors = end - min(rest->sector, end);
	}
	return multistep_plan(multistep, LPNS_IO_DISCARD, min_t(u32, limit, DISCARD_STEP_SECTORS));
}

static bool plan_zero(struct lpns_multistep *multistep)
{
	u32 limit = bdev_write_zeroes_sectors(multistep->io->backing->handle.bdev);

	if (!multistep->by_writing &&
	    multistep_plan(multistep, LPNS_IO_ZERO, min_t(u32, limit, ZERO_STEP_SECTORS)))
		return true;
	multistep->by_writing = true;
	if (!multistep_plan(multistep, LPNS_IO_WRITE, LPNS_ZERO_PAGES * PAGE_SECTORS))
		return false;
	multistep->step.vecs = multistep->zeroes;
	multistep->step.nr = DIV_ROUND_UP(multistep->step.bytes, PAGE_SIZE);
	return true;
}

/* Make the next step carry all the whole blocks that come next, in the guest's own pages. */
static bool plan_transfer(struct lpns_multistep *multistep)
{
	const struct lpns_io *io = multistep->io;
	struct lpns_io *step = &multistep->step;

	if (!multistep_plan(multistep, io->op, U32_MAX))
		return false;
	step->vecs = io->vecs;
	step->rest = multistep->data;
	bvec_iter_advance(io->vecs, &multistep->data, step->bytes);
	step->nr = multistep->data.bi_idx + !!multistep->data.bi_offset;
	return true;
}

static bool plan_next(struct lpns_multistep *multistep)
{
	struct lpns_io *io = multistep->io;

	if (io->op == LPNS_IO_DISCARD)
		return plan_discard(multistep);
	if (partial_sectors(multistep)) {
		plan_block(multistep, LPNS_IO_READ);
		return true;
	}
	if (multistep->rest.sectors) {
		if (io->op == LPNS_IO_ZERO ? plan_zero(multistep) : plan_transfer(multistep))
			return true;
		io->error = -EINVAL;	/* the device's blocks have grown */
		return false;
	}

	/* The block layer has no FUA for zeroing, so a flush is the last step. */
	if (io->op != LPNS_IO_ZERO || !io->fua || multistep->step.op == LPNS_IO_FLUSH)
		return false;
	new_step(multistep, LPNS_IO_FLUSH, 0, 0);
	return true;
}

/* Start on @io, and plan its first step. */
bool lpns_multistep_begin(struct lpns_multistep *multistep, struct lpns_io *io)
{
	multistep->io = io;
	multistep->rest = (struct lpns_range){ io->sector, io->bytes >> SECTOR_SHIFT };
	multistep->data = io->rest;
	multistep->data.bi_size = io->bytes;
	multistep->range = 0;
	multistep->by_writing = false;
	return plan_next(multistep);
}

/* Exchange @sectors with the block that has just been read. Returns as lpns_io_exchange() does. */
static int use_block(struct lpns_multistep *multistep, u32 sectors)
{
	void *data = bvec_virt(&multistep->block) +
		     ((multistep->rest.sector - multistep->step.sector) << SECTOR_SHIFT);

	if (multistep->io->op != LPNS_IO_ZERO)
		return lpns_io_exchange(multistep->io, &multistep->data, data,
					sectors << SECTOR_SHIFT);
	memset(data, 0, sectors << SECTOR_SHIFT);
	return 0;
}

/* Take the result of the step that has just ended, and plan the next. */
bool lpns_multistep_continue(struct lpns_multistep *multistep)
{
	const struct lpns_io *step = &multistep->step;
	u32 sectors = step->bytes >> SECTOR_SHIFT;
	struct lpns_io *io = multistep->io;

	if (step->error && step->op == LPNS_IO_ZERO) {
		/* Some devices claim the command and then refuse it. */
		multistep->by_writing = true;
		return plan_next(multistep);
	}
	if (step->op == LPNS_IO_DISCARD && step->error == -EOPNOTSUPP)
		return false;

	io->error = step->error;
	if (step->vecs == &multistep->block)
		sectors = partial_sectors(multistep);
	if (step->vecs == &multistep->block && step->op == LPNS_IO_READ && !io->error) {
		io->error = use_block(multistep, sectors);
		if (lpns_io_writes(io)) {
			plan_block(multistep, LPNS_IO_WRITE);
			return true;
		}
	}
	multistep->rest.sector += sectors;
	multistep->rest.sectors -= sectors;
	if (io->error || !plan_next(multistep))
		return false;
	if (READ_ONCE(io->cancelled))
		io->error = -ECANCELED;
	return !io->error;
}
