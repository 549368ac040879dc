// SPDX-License-Identifier: GPL-2.0
/* Queues operations at each flash chip, and works out when each ends. */
#include "flash.h"

void flash_init(struct flash *flash)
{
	for (struct chip *chip = flash->chips; chip < flash->chips + LPNS_MAX_UNITS; chip++) {
		INIT_LIST_HEAD(&chip->waiting[0]);
		INIT_LIST_HEAD(&chip->waiting[1]);
	}
}

/* Returns when a page that is ready at @at_ns has crossed the chip's channel. */
static u64 transfer(struct flash *flash, u32 chip, u64 at_ns)
{
	u64 *free_ns = &flash->channel_free_ns[chip / flash->chips_per_channel];

	*free_ns = max(*free_ns, at_ns) + (u64)(flash->page_bytes / flash->channel_bytes_per_ns);
	return *free_ns;
}

static void start_next(struct flash *flash, struct events *events, struct chip *chip, u64 now_ns)
{
	struct list_head *line = &chip->waiting[list_empty(&chip->waiting[0])];
	struct flash_op *op;

	chip->busy = !list_empty(line);
	if (!chip->busy)
		return;
	op = list_first_entry(line, struct flash_op, node);
	list_del(&op->node);
	if (op->kind == FLASH_PROGRAM)
		now_ns = transfer(flash, op->chip, now_ns);
	now_ns += flash->ns[op->kind];
	if (op->kind == FLASH_READ)
		now_ns = transfer(flash, op->chip, now_ns);
	events_add(events, now_ns, FLASH_EVENT, op);
}

/* Queues @op, which must stay allocated until its FLASH_EVENT has been handled. */
void flash_submit(struct flash *flash, struct events *events, struct flash_op *op, u64 now_ns)
{
	struct chip *chip = &flash->chips[op->chip];

	list_add_tail(&op->node, &chip->waiting[op->background]);
	if (!chip->busy)
		start_next(flash, events, chip, now_ns);
}

/* Lets the chip of @op, which has just ended, start its next operation. */
void flash_end(struct flash *flash, struct events *events, const struct flash_op *op, u64 now_ns)
{
	start_next(flash, events, &flash->chips[op->chip], now_ns);
}
