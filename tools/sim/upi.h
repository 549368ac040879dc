/* SPDX-License-Identifier: GPL-2.0 */
/*
 * "lpns-sim upi": volumes on flash chips, placed by the module's own drivers/lpns/upi/. A chip
 * is a unit, a page a block, and an erase block a segment. The journal is left out.
 */
#ifndef SIM_UPI_H
#define SIM_UPI_H

#include "../../drivers/lpns/upi/space.h"
#include "../lib/tally.h"
#include "flash.h"
#include "stream.h"

#define MAX_SIM_VOLUMES	16

struct upi_tenant {
	struct locality locality;
	struct stream streams[2];	/* reads, then writes */
	u32 exponent;

	struct lpns_volume *volume;
	struct list_head backlog;	/* writes that wait for space */
	struct tally tally;
};

/* One victim at a time, a stripe at a time, as in the module. */
struct collector {
	u32 victim;
	u32 offset;
	u32 nr;				/* pages of the stripe that are read and not yet sent on */
	u32 places[LPNS_STRIPE_BLOCKS];
	u32 in_flight;
};

struct upi_sim {
	struct flash flash;
	u32 spare_percent;
	struct lpns_upi_settings settings;
	struct upi_tenant tenants[MAX_SIM_VOLUMES];
	u32 nr_tenants;
	u64 length_ns;
	u64 seed;
	bool json;

	struct lpns_space space;
	u32 *block_at;			/* by place: the summaries */
	struct collector collector;
	struct events events;
	bool timed;			/* false while the chips are being filled */
	u64 now_ns;
};

/* upi_main.c */
int upi_main(int argc, char **argv);

/* upi_run.c */
void upi_run(struct upi_sim *sim);

#endif /* SIM_UPI_H */
