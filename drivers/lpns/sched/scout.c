// SPDX-License-Identifier: GPL-2.0
/*
 * The feedback cannot steer by one command a second. For a tenant that has a target and sends so
 * few, the governor orders scouts. A scout repeats one of the tenant's latest reads into a page of
 * the host's, and its latency counts as the tenant's. The guest sees nothing of it.
 */
#include <linux/gfp.h>

#include "scout.h"

int lpns_scouts_init(struct lpns_scouts *scouts)
{
	*scouts = (struct lpns_scouts){ .page = alloc_page(GFP_KERNEL_ACCOUNT) };
	return scouts->page ? 0 : -ENOMEM;
}

void lpns_scouts_exit(struct lpns_scouts *scouts)
{
	__free_page(scouts->page);
}

/* Keep the place of @io, which the guest has just sent, if a scout could repeat it. */
void lpns_scouts_remember(struct lpns_scouts *scouts, const struct lpns_io *io)
{
	if (io->op == LPNS_IO_READ && !io->multistep && io->bytes <= LPNS_MAX_REPEAT_BYTES)
		scouts->reads[scouts->remembered++ % LPNS_SCOUT_READS] = (struct lpns_past_read){
			.backing = io->backing,
			.sector = io->sector,
			.bytes = io->bytes,
		};
}

/* Have @ctrl, whose lock is held, make a scout for its next fetch. Returns whether it did. */
bool lpns_scouts_send(struct lpns_scouts *scouts, struct lpns_nvme *ctrl)
{
	u32 nr = min_t(u64, scouts->remembered, LPNS_SCOUT_READS);

	return nr && lpns_nvme_repeat_read(ctrl, &scouts->reads[(u32)scouts->sent++ % nr],
					   scouts->page);
}
