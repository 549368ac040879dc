/* SPDX-License-Identifier: GPL-2.0 */
/* Flash chips on shared channels. A chip does one thing at a time, and guests' things first. */
#ifndef SIM_FLASH_H
#define SIM_FLASH_H

#include <lpns/format.h>

#include "events.h"

enum flash_kind { FLASH_READ, FLASH_PROGRAM, FLASH_ERASE, FLASH_NR_KINDS };

/* For one page, or one block if it is an erase. */
struct flash_op {
	struct list_head node;
	enum flash_kind kind;
	u32 chip;
	bool background;
};

struct chip {
	struct list_head waiting[2];	/* by @background */
	bool busy;
};

struct flash {
	u32 channels;
	u32 chips_per_channel;
	u32 blocks;			/* of a chip */
	u32 block_shift;		/* of its pages */
	u32 page_bytes;
	u64 ns[FLASH_NR_KINDS];
	double channel_bytes_per_ns;

	struct chip chips[LPNS_MAX_UNITS];
	u64 channel_free_ns[LPNS_MAX_UNITS];
};

/* The kind of the event that ends an operation, which is its subject. Pass it on to flash_end(). */
#define FLASH_EVENT	0

void flash_init(struct flash *flash);
void flash_submit(struct flash *flash, struct events *events, struct flash_op *op, u64 now_ns);
void flash_end(struct flash *flash, struct events *events, const struct flash_op *op, u64 now_ns);

#endif /* SIM_FLASH_H */
