/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A model of flash chips on shared channels. A chip does one operation at a time, and takes
 * guests' operations before those of the background.
 */
#ifndef SIM_FLASH_H
#define SIM_FLASH_H

#include <lpns/format.h>

#include "events.h"

enum flash_kind { FLASH_READ, FLASH_PROGRAM, FLASH_ERASE, FLASH_NR_KINDS };

/**
 * struct flash_op - a read or program of one page, or an erase of one block
 * @node: in the chip's queue, until the operation starts
 * @kind: what the chip is to do
 * @chip: the chip's number
 * @background: the operation starts only when no guest's operation waits for the chip
 */
struct flash_op {
	struct list_head node;
	enum flash_kind kind;
	u32 chip;
	bool background;
};

struct chip {
	struct list_head waiting[2];	/* guests' operations, then the background's */
	bool busy;
};

/**
 * struct flash - the chips, and the channels that they share
 * @channels: how many channels there are
 * @chips_per_channel: how many chips share each channel
 * @blocks: erase blocks in a chip
 * @block_shift: log2 of the pages in an erase block
 * @page_bytes: the size of a page
 * @ns: how long a chip takes for each kind of operation, without the transfer
 * @channel_bytes_per_ns: the speed of a channel
 * @chips: the state of each chip
 * @channel_free_ns: when each channel will have carried all pages that are booked on it
 */
struct flash {
	u32 channels;
	u32 chips_per_channel;
	u32 blocks;
	u32 block_shift;
	u32 page_bytes;
	u64 ns[FLASH_NR_KINDS];
	double channel_bytes_per_ns;

	struct chip chips[LPNS_MAX_UNITS];
	u64 channel_free_ns[LPNS_MAX_UNITS];
};

/*
 * The kind of the event that ends an operation. The event's subject is the struct flash_op, which
 * the caller must pass to flash_end().
 */
#define FLASH_EVENT	0

void flash_init(struct flash *flash);
void flash_submit(struct flash *flash, struct events *events, struct flash_op *op, u64 now_ns);
void flash_end(struct flash *flash, struct events *events, const struct flash_op *op, u64 now_ns);

#endif /* SIM_FLASH_H */
