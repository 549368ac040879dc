/* SPDX-License-Identifier: GPL-2.0 */
/* Reads of lpns's own, which measure the SSD for a latency tenant that sends few commands. */
#ifndef LPNS_SCHED_SCOUT_H
#define LPNS_SCHED_SCOUT_H

#include "../nvme/nvme.h"

/* Scouts take turns among this many of the tenant's reads, so that they meet several dies. */
#define LPNS_SCOUT_READS	16

/**
 * struct lpns_scouts - what a tenant's scouts need; only its poller uses this
 * @reads: the tenant's latest reads
 * @remembered: how many reads have been put in @reads, which is a ring
 * @sent: how many scouts have been tried
 * @page: takes the data of every scout
 */
struct lpns_scouts {
	struct lpns_past_read reads[LPNS_SCOUT_READS];
	u64 remembered;
	u64 sent;
	struct page *page;
};

int lpns_scouts_init(struct lpns_scouts *scouts);
void lpns_scouts_exit(struct lpns_scouts *scouts);
void lpns_scouts_remember(struct lpns_scouts *scouts, const struct lpns_io *io);
bool lpns_scouts_send(struct lpns_scouts *scouts, struct lpns_nvme *ctrl);

static inline bool lpns_io_is_scout(const struct lpns_io *io)
{
	return !io->queue && io->op == LPNS_IO_READ;
}

#endif /* LPNS_SCHED_SCOUT_H */
