// SPDX-License-Identifier: GPL-2.0
/*
 * Lays out the allocation sets, and moves units among them by the equations of the UPI paper. For
 * tenants t and units c, where set(t) is the tenant's allocation set:
 *
 *	(1) utility(t)    = Σc reads(t,c) / Σc (reads(t,c) / (1 - traffic(c))^exponent(t))
 *	(2) traffic(c)    = Σt (reads(t,c)·τr + programs(t,c)·τp) / time
 *	(3) programs(t,c) = writes(t)·amplification(t) / |set(t)|, if c is in set(t)
 *
 * τr and τp are the times that a unit takes to read and to write (program) a block. Traffic is
 * capped just short of 1, where (1) has a pole. A tenant that does not read has utility 1.
 */
#include <linux/bitops.h>
#include <linux/kernel.h>
#include <linux/math64.h>
#include <linux/time64.h>

#include "utility.h"

#define MAX_TRAFFIC		(LPNS_ONE - LPNS_ONE / 1024)
#define MAX_AMPLIFICATION	(32 * LPNS_ONE)

/* Write amplification is averaged over this many periods. */
#define PAST_PERIODS		64

/* A volume gives no unit away if that would leave one of its others busier than this. */
#define MAX_GIVER_TRAFFIC	(LPNS_ONE * 3 / 4)

/* A volume counts as a writer if its own writes keep each of its units this busy. */
#define MIN_WRITER_TRAFFIC	(LPNS_ONE / 16)

/* A transfer must raise the taker's utility by more than 1/MIN_GAIN_FRACTION of itself. */
#define MIN_GAIN_FRACTION	32

/* Caps 1 / (1 - traffic)^exponent against overflow. So large a weight already makes a utility 0. */
#define MAX_WEIGHT		((u64)LPNS_ONE << 20)

/*
 * Makes all allocation sets anew. Each gets one unit, and each further unit goes to the one with
 * the most size for each unit that it has. With more volumes than units, volumes share units.
 * Under the unified policy every volume gets every unit.
 */
void lpns_allocation_lay_out(struct lpns_allocation *allocation)
{
	struct lpns_allocation_set *set, *neediest;
	u32 unit = 0;

	list_for_each_entry(set, &allocation->allocation_sets, node)
		set->units = allocation->settings.policy == LPNS_PLACE_UNIFIED ?
			     lpns_all_units(allocation->nr_units) :
			     BIT_ULL(unit++ % allocation->nr_units);
	for (; unit && unit < allocation->nr_units; unit++) {
		neediest = list_first_entry(&allocation->allocation_sets,
					    struct lpns_allocation_set, node);
		list_for_each_entry(set, &allocation->allocation_sets, node)
			if ((u64)set->size * hweight64(neediest->units) >
			    (u64)neediest->size * hweight64(set->units))
				neediest = set;
		neediest->units |= BIT_ULL(unit);
	}
}

/* Returns whether every unit is in exactly one allocation set, and no allocation set is empty. */
bool lpns_allocation_is_sound(const struct lpns_allocation *allocation)
{
	const struct lpns_allocation_set *set;
	u64 taken = 0;

	list_for_each_entry(set, &allocation->allocation_sets, node) {
		if (!set->units || set->units & taken)
			return false;
		taken |= set->units;
	}
	return taken == lpns_all_units(allocation->nr_units);
}

static u64 utility_fade(u64 count, u32 periods, u32 new)
{
	return count - div_u64(count + periods - 1, periods) + new;
}

/* Fades the counts of @set, and adds what the volume has done since the last call. */
void lpns_allocation_observe(struct lpns_allocation_set *set, const struct lpns_activity *activity)
{
	struct lpns_activity *seen = &set->seen;
	unsigned int unit;

	for (unit = 0; unit < LPNS_MAX_UNITS; unit++) {
		u32 reads = READ_ONCE(activity->reads[unit]);

		set->reads[unit] = utility_fade(set->reads[unit], LPNS_MEMORY_PERIODS,
						reads - seen->reads[unit]);
		seen->reads[unit] = reads;
	}
	set->writes = utility_fade(set->writes, LPNS_MEMORY_PERIODS,
				   activity->writes - seen->writes);
	set->past_writes = utility_fade(set->past_writes, PAST_PERIODS,
					activity->writes - seen->writes);
	set->past_moves = utility_fade(set->past_moves, PAST_PERIODS,
				       activity->moves - seen->moves);
	seen->writes = activity->writes;
	seen->moves = activity->moves;
}

/* Returns the blocks written to units for each block that the guest writes, with LPNS_ONE as 1. */
u32 lpns_amplification(const struct lpns_allocation_set *set)
{
	if (!set->past_writes)
		return LPNS_ONE;
	return min_t(u64, LPNS_ONE + div64_u64(set->past_moves * LPNS_ONE, set->past_writes),
		     MAX_AMPLIFICATION);
}

/* Returns the fraction of a unit's recent time that @blocks take, at @ns each. */
static u32 utility_busy(const struct lpns_allocation *allocation, u64 blocks, u32 ns)
{
	u64 time_ns = (u64)allocation->settings.window_ms * NSEC_PER_MSEC * LPNS_MEMORY_PERIODS;

	if (blocks >= div_u64(time_ns, ns))
		return LPNS_ONE;
	return mul_u64_u64_div_u64(blocks * ns, LPNS_ONE, time_ns);
}

/* Returns the traffic that the volume's writes add to each of its units, by equation (3). */
static u32 write_traffic(const struct lpns_allocation *allocation,
			 const struct lpns_allocation_set *set, u32 amplification)
{
	u64 programs = div_u64(set->writes * amplification, LPNS_ONE * hweight64(set->units));

	return utility_busy(allocation, programs, allocation->settings.program_ns);
}

/* Computes each unit's traffic by equation (2), for the allocation sets as they are now. */
static void expect_traffic(const struct lpns_allocation *allocation, u32 *traffic)
{
	const struct lpns_allocation_set *set;
	unsigned int unit;

	for (unit = 0; unit < allocation->nr_units; unit++) {
		u64 reads = 0;

		list_for_each_entry(set, &allocation->allocation_sets, node)
			reads += set->reads[unit];
		traffic[unit] = utility_busy(allocation, reads, allocation->settings.read_ns);
	}
	list_for_each_entry(set, &allocation->allocation_sets, node) {
		u32 added = write_traffic(allocation, set, lpns_amplification(set));

		for (unit = 0; unit < allocation->nr_units; unit++)
			traffic[unit] += set->units & BIT_ULL(unit) ? added : 0;
	}
	for (unit = 0; unit < allocation->nr_units; unit++)
		traffic[unit] = min(traffic[unit], MAX_TRAFFIC);
}

/* Computes equation (1). */
static u32 utility_of(const struct lpns_allocation *allocation,
		      const struct lpns_allocation_set *set, const u32 *traffic)
{
	u64 reads = 0, weighted = 0;
	unsigned int unit, power;

	for (unit = 0; unit < allocation->nr_units; unit++)
		reads += set->reads[unit];
	if (!reads)
		return LPNS_ONE;

	for (unit = 0; unit < allocation->nr_units; unit++) {
		u64 weight = LPNS_ONE;

		for (power = 0; power < set->exponent && set->reads[unit]; power++)
			weight = min(div_u64(weight * LPNS_ONE, LPNS_ONE - traffic[unit]),
				     MAX_WEIGHT);
		weighted += mul_u64_u64_div_u64(set->reads[unit], weight, reads);
	}
	return div64_u64((u64)LPNS_ONE * LPNS_ONE, max_t(u64, weighted, LPNS_ONE));
}

/* Returns, as a mask, the one of @units from which all volumes together read least. */
static u64 least_read_unit(const struct lpns_allocation *allocation, u64 units)
{
	const struct lpns_allocation_set *set;
	u64 least = U64_MAX, bit = 0;

	for (; units; units &= units - 1) {
		u64 reads = 0;

		list_for_each_entry(set, &allocation->allocation_sets, node)
			reads += set->reads[__ffs64(units)];
		if (reads < least) {
			least = reads;
			bit = BIT_ULL(__ffs64(units));
		}
	}
	return bit;
}

static bool is_overloaded(const struct lpns_allocation_set *set, const u32 *traffic)
{
	u64 units;

	for (units = set->units; units; units &= units - 1)
		if (traffic[__ffs64(units)] > MAX_GIVER_TRAFFIC)
			return true;
	return false;
}

/*
 * Moves the giver's least-read unit to the taker if three rules allow it, and returns whether they
 * did. The paper's rule against thrashing is that the giver must not end up worse off than the
 * taker is now. lpns adds two, because utility counts only reads: the taker must gain, or it would
 * hoard units that do nothing for it; and the giver's writes must still fit its allocation set.
 */
static bool try_transfer(struct lpns_allocation *allocation, struct lpns_allocation_set *giver,
			 struct lpns_allocation_set *taker)
{
	u64 bit = least_read_unit(allocation, giver->units);
	u32 expected[LPNS_MAX_UNITS];

	giver->units ^= bit;
	taker->units ^= bit;
	expect_traffic(allocation, expected);
	if (utility_of(allocation, giver, expected) >= taker->utility &&
	    utility_of(allocation, taker, expected) >
		    taker->utility + taker->utility / MIN_GAIN_FRACTION &&
	    !is_overloaded(giver, expected))
		return true;
	giver->units ^= bit;
	taker->units ^= bit;
	return false;
}

/*
 * Only a writer may have more units than its size gives it. A reader would gather units just to
 * keep others out, until the others' data no longer fitted their allocation sets.
 */
static bool may_take(const struct lpns_allocation *allocation,
		     const struct lpns_allocation_set *set)
{
	const struct lpns_allocation_set *other;
	u64 all = 0;

	list_for_each_entry(other, &allocation->allocation_sets, node)
		all += other->size;
	return hweight64(set->units) * all < (u64)set->size * allocation->nr_units ||
	       write_traffic(allocation, set, LPNS_ONE) >= MIN_WRITER_TRAFFIC;
}

/*
 * Returns the allocation set with the highest utility among those that can spare a unit and have
 * no unit in the mask @asked; or NULL.
 */
static struct lpns_allocation_set *next_giver(const struct lpns_allocation *allocation, u64 asked)
{
	struct lpns_allocation_set *set, *giver = NULL;

	list_for_each_entry(set, &allocation->allocation_sets, node)
		if (hweight64(set->units) > max(set->min_units, 1U) && !(set->units & asked) &&
		    (!giver || set->utility > giver->utility))
			giver = set;
	return giver;
}

/*
 * Updates the traffic and the utilities. Under the UPI policy, it then tries to give one unit to
 * the worst-off volume that may take one. Returns whether a unit moved.
 *
 * Givers are asked in order of falling utility. The paper asks only the best off, which would let
 * one volume that never gives freeze every allocation set.
 */
bool lpns_allocation_rebalance(struct lpns_allocation *allocation)
{
	struct lpns_allocation_set *set, *taker = NULL;
	u64 asked = 0;

	expect_traffic(allocation, allocation->traffic);
	list_for_each_entry(set, &allocation->allocation_sets, node) {
		WRITE_ONCE(set->utility, utility_of(allocation, set, allocation->traffic));
		if ((!taker || set->utility < taker->utility) && may_take(allocation, set))
			taker = set;
	}
	if (allocation->settings.policy != LPNS_PLACE_UPI || !taker)
		return false;

	while ((set = next_giver(allocation, asked)) && set->utility > taker->utility) {
		if (try_transfer(allocation, set, taker)) {
			WRITE_ONCE(allocation->transfers, allocation->transfers + 1);
			return true;
		}
		asked |= set->units;
	}
	return false;
}
