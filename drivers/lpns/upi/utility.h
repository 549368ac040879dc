/* SPDX-License-Identifier: GPL-2.0 */
/*
 * An allocation set is the units that one volume writes to. A volume's utility, from 0 to 1, says
 * how little its reads suffer from the traffic on their units. At the end of each period a unit
 * may go from a volume with a high utility to one with a low one. This code is pure.
 */
#ifndef LPNS_UPI_UTILITY_H
#define LPNS_UPI_UTILITY_H

#include <linux/list.h>
#include <lpns/format.h>
#include <lpns/settings.h>

/* Utility, traffic and write amplification are fixed-point numbers in which this is 1. */
#define LPNS_ONE		(1U << 16)

/* Counts lose 1/n of their value each period, and so stand for the last n periods. This is n. */
#define LPNS_MEMORY_PERIODS	8

/**
 * struct lpns_activity - running counts of a volume's blocks, which may wrap
 * @reads: blocks that guests have read from each unit
 * @writes: blocks that guests have written
 * @moves: blocks that the collector has moved
 */
struct lpns_activity {
	u32 reads[LPNS_MAX_UNITS];
	u32 writes;
	u32 moves;
};

/**
 * struct lpns_allocation_set - the units of one volume, which is the UPI paper's tenant
 * @node: in the list of struct lpns_allocation
 * @units: a mask of the units that the volume writes to
 * @size: the volume's size in any measure; a fresh layout gives units in proportion to it
 * @min_units: the volume gives no unit away once it has only this many
 * @exponent: the power of 1 - traffic in the utility; a higher one makes traffic hurt more
 * @seen: the volume's activity as of the end of the last period
 * @reads: recent reads from each unit, in blocks; the paper's N_r
 * @writes: recent writes, in blocks; the paper's N_w
 * @past_writes: blocks written, fading more slowly than @writes because collection comes in bursts
 * @past_moves: blocks that the collector moved, fading as @past_writes does
 * @utility: the volume's utility as of the end of the last period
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

/**
 * struct lpns_allocation - the division of a store's units among its volumes
 * @settings: the settings in force
 * @nr_units: how many units there are
 * @allocation_sets: the list of every volume's struct lpns_allocation_set
 * @traffic: the fraction of its time that each unit is busy, estimated at the end of a period
 * @transfers: how many times a unit has gone from one allocation set to another
 */
struct lpns_allocation {
	struct lpns_upi_settings settings;
	u32 nr_units;
	struct list_head allocation_sets;
	u32 traffic[LPNS_MAX_UNITS];
	u64 transfers;
};

/* Returns the mask of all units. @nr_units is from 1 to LPNS_MAX_UNITS. */
static inline u64 lpns_all_units(u32 nr_units)
{
	return U64_MAX >> (LPNS_MAX_UNITS - nr_units);
}

void lpns_allocation_lay_out(struct lpns_allocation *allocation);
bool lpns_allocation_is_sound(const struct lpns_allocation *allocation);

/* At the end of a period, observe each allocation set and then rebalance once. */
void lpns_allocation_observe(struct lpns_allocation_set *set, const struct lpns_activity *activity);
bool lpns_allocation_rebalance(struct lpns_allocation *allocation);

u32 lpns_amplification(const struct lpns_allocation_set *set);

#endif /* LPNS_UPI_UTILITY_H */
