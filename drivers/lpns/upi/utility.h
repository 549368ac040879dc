/* SPDX-License-Identifier: GPL-2.0 */
/* Allocation sets, and the utility that moves units among them. Pure. */
#ifndef LPNS_UPI_UTILITY_H
#define LPNS_UPI_UTILITY_H

#include <linux/list.h>
#include <lpns/format.h>

/* Utility, traffic and write amplification are fractions of this. */
#define LPNS_ONE		(1U << 16)
#define LPNS_MAX_EXPONENT	8

/* Counts fade by one part in this each window, and so stand for this many windows. */
#define LPNS_MEMORY_PERIODS	8

enum lpns_upi_policy {
	LPNS_PLACE_UPI,
	LPNS_PLACE_PARTITIONED,
	LPNS_PLACE_UNIFIED,
};

/* The operator's. */
struct lpns_upi_settings {
	enum lpns_upi_policy policy;
	bool eager;
	u32 period_ms;
	u32 read_ns;		/* τr, for a block */
	u32 program_ns;		/* τp */
};

/* The paper's chips, whose pages are four blocks. */
#define LPNS_UPI_DEFAULTS { .period_ms = 1000, .read_ns = 50000, .program_ns = 125000 }

/* Blocks, ever. They may wrap. */
struct lpns_activity {
	u32 reads[LPNS_MAX_UNITS];
	u32 writes;
	u32 moves;
};

/**
 * struct lpns_allocation_set - a volume, the paper's tenant
 * @node: in the list of all
 * @units: a bit for each unit that it writes to
 * @size: in any measure; a fresh layout is in proportion to it
 * @min_units: it gives none away once it has only this many
 * @exponent: of 1 - traffic, in its utility
 * @seen: its activity as of the last window
 * @reads: N_r, for each unit
 * @writes: N_w
 * @past_writes: fading more slowly, because collection comes in bursts
 * @past_moves: likewise
 * @utility: as of the last window
 */
struct lpns_allocation_set {
	struct list_head node;
	u64 units;
	u32 size;
	u32 min_units;
	u32 exponent;
	struct lpns_activity seen;
	u64 reads[LPNS_MAX_UNITS];
	u64 writes;
	u64 past_writes;
	u64 past_moves;
	u32 utility;
};

struct lpns_allocation_sets {
	struct lpns_upi_settings settings;
	u32 nr_units;
	struct list_head allocation_sets;
	u32 traffic[LPNS_MAX_UNITS];	/* as of the last window */
	u64 transfers;
};

static inline u64 lpns_all_units(u32 nr_units)
{
	return U64_MAX >> (LPNS_MAX_UNITS - nr_units);
}

void lpns_allocation_lay_out(struct lpns_allocation_sets *allocation);
bool lpns_allocation_is_sound(const struct lpns_allocation_sets *allocation);

/* At the end of a window: the first for each share, then the second. It tells if a unit moved. */
void lpns_allocation_observe(struct lpns_allocation_set *allocation_set, const struct lpns_activity *activity);
bool lpns_allocation_rebalance(struct lpns_allocation_sets *allocation);

u32 lpns_amplification(const struct lpns_allocation_set *allocation_set);

#endif /* LPNS_UPI_UTILITY_H */
