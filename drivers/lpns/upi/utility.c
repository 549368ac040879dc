// SPDX-License-Identifier: GPL-2.0
/*
 * The equations of the UPI paper, for tenants t and units c:
 *
 *	(1) utility(t)    = Σc reads(t,c) / Σc (reads(t,c) / (1 - traffic(c))^exponent(t))
 *	(2) traffic(c)    = Σt (reads(t,c)·τr + programs(t,c)·τp) / time
 *	(3) programs(t,c) = writes(t)·amplification(t) / |set(t)|, if c is in set(t)
 *
 * Traffic is capped just short of 1, where (1) has a pole. A tenant that does not read
 * has utility 1.
 */
#include <linux/bitops.h>
#include <linux/kernel.h>
#include <linux/math64.h>
#include <linux/time64.h>

#include "utility.h"

#define MAX_TRAFFIC		(LPNS_ONE - LPNS_ONE / 1024)
#define MAX_AMPLIFICATION	(32 * LPNS_ONE)
#define PAST_PERIODS		64
#define MAX_GIVER_TRAFFIC	(LPNS_ONE * 3 / 4)
#define MIN_WRITER_TRAFFIC	(LPNS_ONE / 16)
#define MIN_GAIN_FRACTION	32

/* A weight this large already makes a utility of 0. */
#define MAX_WEIGHT		((u64)LPNS_ONE << 20)

/*
 * Each gets one unit, and each further unit goes to whoever has most size for each that it
 * has. With more volumes than units, volumes share them.
 */
void lpns_allocation_lay_out(struct lpns_allocation_sets *allocation)
{
	struct lpns_allocation_set *allocation_set, *neediest;
	u32 unit = 0;

	list_for_each_entry(allocation_set, &allocation->allocation_sets, node)
		allocation_set->units = allocation->settings.policy == LPNS_PLACE_UNIFIED ?
			     lpns_all_units(allocation->nr_units) : BIT_ULL(unit++ % allocation->nr_units);
	for (; unit && unit < allocation->nr_units; unit++) {
		neediest = list_first_entry(&allocation->allocation_sets, struct lpns_allocation_set, node);
		list_for_each_entry(allocation_set, &allocation->allocation_sets, node)
			if ((u64)allocation_set->size * hweight64(neediest->units) >
			    (u64)neediest->size * hweight64(allocation_set->units))
				neediest = allocation_set;
		neediest->units |= BIT_ULL(unit);
	}
}

/* Whether they are exclusive and exhaustive, and none is empty. */
bool lpns_allocation_is_sound(const struct lpns_allocation_sets *allocation)
{
	const struct lpns_allocation_set *allocation_set;
	u64 taken = 0;

	list_for_each_entry(allocation_set, &allocation->allocation_sets, node) {
		if (!allocation_set->units || allocation_set->units & taken)
			return false;
		taken |= allocation_set->units;
	}
	return taken == lpns_all_units(allocation->nr_units);
}

static u64 fade(u64 count, u32 periods, u32 new)
{
	return count - div_u64(count + periods - 1, periods) + new;
}

void lpns_allocation_observe(struct lpns_allocation_set *allocation_set, const struct lpns_activity *activity)
{
	struct lpns_activity *seen = &allocation_set->seen;
	unsigned int unit;

	for (unit = 0; unit < LPNS_MAX_UNITS; unit++) {
		u32 reads = READ_ONCE(activity->reads[unit]);

		allocation_set->reads[unit] = fade(allocation_set->reads[unit], LPNS_MEMORY_PERIODS,
					  reads - seen->reads[unit]);
		seen->reads[unit] = reads;
	}
	allocation_set->writes = fade(allocation_set->writes, LPNS_MEMORY_PERIODS, activity->writes - seen->writes);
	allocation_set->past_writes = fade(allocation_set->past_writes, PAST_PERIODS,
				  activity->writes - seen->writes);
	allocation_set->past_moves = fade(allocation_set->past_moves, PAST_PERIODS, activity->moves - seen->moves);
	seen->writes = activity->writes;
	seen->moves = activity->moves;
}

u32 lpns_amplification(const struct lpns_allocation_set *allocation_set)
{
	if (!allocation_set->past_writes)
		return LPNS_ONE;
	return min_t(u64, LPNS_ONE + div64_u64(allocation_set->past_moves * LPNS_ONE, allocation_set->past_writes),
		     MAX_AMPLIFICATION);
}

/* Of a unit's time, for @blocks that take @ns each. */
static u32 busy(const struct lpns_allocation_sets *allocation, u64 blocks, u32 ns)
{
	u64 time_ns = (u64)allocation->settings.period_ms * NSEC_PER_MSEC * LPNS_MEMORY_PERIODS;

	if (blocks >= div_u64(time_ns, ns))
		return LPNS_ONE;
	return mul_u64_u64_div_u64(blocks * ns, LPNS_ONE, time_ns);
}

/* What its programs add to each unit of its set. */
static u32 write_traffic(const struct lpns_allocation_sets *allocation, const struct lpns_allocation_set *allocation_set,
			 u32 amplification)
{
	u64 programs = div_u64(allocation_set->writes * amplification, LPNS_ONE * hweight64(allocation_set->units));

	return busy(allocation, programs, allocation->settings.program_ns);
}

static void expect_traffic(const struct lpns_allocation_sets *allocation, u32 *traffic)
{
	const struct lpns_allocation_set *allocation_set;
	unsigned int unit;

	for (unit = 0; unit < allocation->nr_units; unit++) {
		u64 reads = 0;

		list_for_each_entry(allocation_set, &allocation->allocation_sets, node)
			reads += allocation_set->reads[unit];
		traffic[unit] = busy(allocation, reads, allocation->settings.read_ns);
	}
	list_for_each_entry(allocation_set, &allocation->allocation_sets, node) {
		u32 added = write_traffic(allocation, allocation_set, lpns_amplification(allocation_set));

		for (unit = 0; unit < allocation->nr_units; unit++)
			traffic[unit] += allocation_set->units & BIT_ULL(unit) ? added : 0;
	}
	for (unit = 0; unit < allocation->nr_units; unit++)
		traffic[unit] = min(traffic[unit], MAX_TRAFFIC);
}

static u32 utility_of(const struct lpns_allocation_sets *allocation, const struct lpns_allocation_set *allocation_set,
		      const u32 *traffic)
{
	u64 reads = 0, weighted = 0;
	unsigned int unit, power;

	for (unit = 0; unit < allocation->nr_units; unit++)
		reads += allocation_set->reads[unit];
	if (!reads)
		return LPNS_ONE;

	for (unit = 0; unit < allocation->nr_units; unit++) {
		u64 weight = LPNS_ONE;

		for (power = 0; power < allocation_set->exponent && allocation_set->reads[unit]; power++)
			weight = min(div_u64(weight * LPNS_ONE, LPNS_ONE - traffic[unit]),
				     MAX_WEIGHT);
		weighted += mul_u64_u64_div_u64(allocation_set->reads[unit], weight, reads);
	}
	return div64_u64((u64)LPNS_ONE * LPNS_ONE, max_t(u64, weighted, LPNS_ONE));
}

static u64 least_read_unit(const struct lpns_allocation_sets *allocation, u64 units)
{
	const struct lpns_allocation_set *allocation_set;
	u64 least = U64_MAX, bit = 0;

	for (; units; units &= units - 1) {
		u64 reads = 0;

		list_for_each_entry(allocation_set, &allocation->allocation_sets, node)
			reads += allocation_set->reads[__ffs64(units)];
		if (reads < least) {
			least = reads;
			bit = BIT_ULL(__ffs64(units));
		}
	}
	return bit;
}

static bool is_overloaded(const struct lpns_allocation_set *allocation_set, const u32 *traffic)
{
	u64 units;

	for (units = allocation_set->units; units; units &= units - 1)
		if (traffic[__ffs64(units)] > MAX_GIVER_TRAFFIC)
			return true;
	return false;
}

/*
 * The paper's rule against thrashing is that the giver must not end up worse off than the
 * taker is now. Two more are ours, because utility counts only reads: the taker must gain, or
 * it would hoard units that do nothing for it; and the giver's writes must still fit its set.
 */
static bool try_transfer(struct lpns_allocation_sets *allocation, struct lpns_allocation_set *giver, struct lpns_allocation_set *taker)
{
	u64 bit = least_read_unit(allocation, giver->units);
	u32 expected[LPNS_MAX_UNITS];

	giver->units ^= bit;
	taker->units ^= bit;
	expect_traffic(allocation, expected);
	if (utility_of(allocation, giver, expected) >= taker->utility &&
	    utility_of(allocation, taker,
		       expected) > taker->utility + taker->utility / MIN_GAIN_FRACTION &&
	    !is_overloaded(giver, expected))
		return true;
	giver->units ^= bit;
	taker->units ^= bit;
	return false;
}

/*
 * Only a writer may have more units than its size gives it. A reader would gather them just to
 * keep others out, until the others' data no longer fitted their sets.
 */
static bool may_take(const struct lpns_allocation_sets *allocation, const struct lpns_allocation_set *allocation_set)
{
	const struct lpns_allocation_set *other;
	u64 all = 0;

	list_for_each_entry(other, &allocation->allocation_sets, node)
		all += other->size;
	return hweight64(allocation_set->units) * all < (u64)allocation_set->size * allocation->nr_units ||
	       write_traffic(allocation, allocation_set, LPNS_ONE) >= MIN_WRITER_TRAFFIC;
}

/* The best off of those that have a unit to spare, and have not been asked. */
static struct lpns_allocation_set *next_giver(const struct lpns_allocation_sets *allocation, u64 asked)
{
	struct lpns_allocation_set *allocation_set, *giver = NULL;

	list_for_each_entry(allocation_set, &allocation->allocation_sets, node)
		if (hweight64(allocation_set->units) > max(allocation_set->min_units, 1U) && !(allocation_set->units & asked) &&
		    (!giver || allocation_set->utility > giver->utility))
			giver = allocation_set;
	return giver;
}

/* The paper asks only the best off, which would let one that never gives freeze every set. */
bool lpns_allocation_rebalance(struct lpns_allocation_sets *allocation)
{
	struct lpns_allocation_set *allocation_set, *taker = NULL;
	u64 asked = 0;

	expect_traffic(allocation, allocation->traffic);
	list_for_each_entry(allocation_set, &allocation->allocation_sets, node) {
		allocation_set->utility = utility_of(allocation, allocation_set, allocation->traffic);
		if ((!taker || allocation_set->utility < taker->utility) && may_take(allocation, allocation_set))
			taker = allocation_set;
	}
	if (allocation->settings.policy != LPNS_PLACE_UPI || !taker)
		return false;

	while ((allocation_set = next_giver(allocation, asked)) && allocation_set->utility > taker->utility) {
		if (try_transfer(allocation, allocation_set, taker)) {
			allocation->transfers++;
			return true;
		}
		asked |= allocation_set->units;
	}
	return false;
}
