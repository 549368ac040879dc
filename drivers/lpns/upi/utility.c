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
#define PAST_WINDOWS		64
#define MAX_GIVER_TRAFFIC	(LPNS_ONE * 3 / 4)
#define MIN_WRITER_TRAFFIC	(LPNS_ONE / 16)
#define MIN_GAIN_FRACTION	32

/* A weight this large already makes a utility of 0. */
#define MAX_WEIGHT		((u64)LPNS_ONE << 20)

/*
 * Each gets one unit, and each further unit goes to whoever has most size for each that it
 * has. With more volumes than units, volumes share them.
 */
void lpns_sets_lay_out(struct lpns_sets *sets)
{
	struct lpns_share *share, *neediest;
	u32 unit = 0;

	list_for_each_entry(share, &sets->shares, node)
		share->set = sets->settings.policy == LPNS_PLACE_UNIFIED ?
			     lpns_all_units(sets->nr_units) : BIT_ULL(unit++ % sets->nr_units);
	for (; unit && unit < sets->nr_units; unit++) {
		neediest = list_first_entry(&sets->shares, struct lpns_share, node);
		list_for_each_entry(share, &sets->shares, node)
			if ((u64)share->size * hweight64(neediest->set) >
			    (u64)neediest->size * hweight64(share->set))
				neediest = share;
		neediest->set |= BIT_ULL(unit);
	}
}

/* Whether they are exclusive and exhaustive, and none is empty. */
bool lpns_sets_are_sound(const struct lpns_sets *sets)
{
	const struct lpns_share *share;
	u64 taken = 0;

	list_for_each_entry(share, &sets->shares, node) {
		if (!share->set || share->set & taken)
			return false;
		taken |= share->set;
	}
	return taken == lpns_all_units(sets->nr_units);
}

static u64 fade(u64 count, u32 windows, u32 new)
{
	return count - div_u64(count + windows - 1, windows) + new;
}

void lpns_share_observe(struct lpns_share *share, const struct lpns_activity *activity)
{
	struct lpns_activity *seen = &share->seen;
	unsigned int unit;

	for (unit = 0; unit < LPNS_MAX_UNITS; unit++) {
		u32 reads = READ_ONCE(activity->reads[unit]);

		share->reads[unit] = fade(share->reads[unit], LPNS_MEMORY_WINDOWS,
					  reads - seen->reads[unit]);
		seen->reads[unit] = reads;
	}
	share->writes = fade(share->writes, LPNS_MEMORY_WINDOWS, activity->writes - seen->writes);
	share->past_writes = fade(share->past_writes, PAST_WINDOWS,
				  activity->writes - seen->writes);
	share->past_moves = fade(share->past_moves, PAST_WINDOWS, activity->moves - seen->moves);
	seen->writes = activity->writes;
	seen->moves = activity->moves;
}

u32 lpns_amplification(const struct lpns_share *share)
{
	if (!share->past_writes)
		return LPNS_ONE;
	return min_t(u64, LPNS_ONE + div64_u64(share->past_moves * LPNS_ONE, share->past_writes),
		     MAX_AMPLIFICATION);
}

/* Of a unit's time, for @blocks that take @ns each. */
static u32 busy(const struct lpns_sets *sets, u64 blocks, u32 ns)
{
	u64 time_ns = (u64)sets->settings.window_ms * NSEC_PER_MSEC * LPNS_MEMORY_WINDOWS;

	if (blocks >= div_u64(time_ns, ns))
		return LPNS_ONE;
	return mul_u64_u64_div_u64(blocks * ns, LPNS_ONE, time_ns);
}

/* What its programs add to each unit of its set. */
static u32 write_traffic(const struct lpns_sets *sets, const struct lpns_share *share,
			 u32 amplification)
{
	u64 programs = div_u64(share->writes * amplification, LPNS_ONE * hweight64(share->set));

	return busy(sets, programs, sets->settings.program_ns);
}

static void expect_traffic(const struct lpns_sets *sets, u32 *traffic)
{
	const struct lpns_share *share;
	unsigned int unit;

	for (unit = 0; unit < sets->nr_units; unit++) {
		u64 reads = 0;

		list_for_each_entry(share, &sets->shares, node)
			reads += share->reads[unit];
		traffic[unit] = busy(sets, reads, sets->settings.read_ns);
	}
	list_for_each_entry(share, &sets->shares, node) {
		u32 added = write_traffic(sets, share, lpns_amplification(share));

		for (unit = 0; unit < sets->nr_units; unit++)
			traffic[unit] += share->set & BIT_ULL(unit) ? added : 0;
	}
	for (unit = 0; unit < sets->nr_units; unit++)
		traffic[unit] = min(traffic[unit], MAX_TRAFFIC);
}

static u32 utility_of(const struct lpns_sets *sets, const struct lpns_share *share,
		      const u32 *traffic)
{
	u64 reads = 0, weighted = 0;
	unsigned int unit, power;

	for (unit = 0; unit < sets->nr_units; unit++)
		reads += share->reads[unit];
	if (!reads)
		return LPNS_ONE;

	for (unit = 0; unit < sets->nr_units; unit++) {
		u64 weight = LPNS_ONE;

		for (power = 0; power < share->exponent && share->reads[unit]; power++)
			weight = min(div_u64(weight * LPNS_ONE, LPNS_ONE - traffic[unit]),
				     MAX_WEIGHT);
		weighted += mul_u64_u64_div_u64(share->reads[unit], weight, reads);
	}
	return div64_u64((u64)LPNS_ONE * LPNS_ONE, max_t(u64, weighted, LPNS_ONE));
}

static u64 least_read_unit(const struct lpns_sets *sets, u64 set)
{
	const struct lpns_share *share;
	u64 least = U64_MAX, bit = 0;

	for (; set; set &= set - 1) {
		u64 reads = 0;

		list_for_each_entry(share, &sets->shares, node)
			reads += share->reads[__ffs64(set)];
		if (reads < least) {
			least = reads;
			bit = BIT_ULL(__ffs64(set));
		}
	}
	return bit;
}

static bool is_overloaded(const struct lpns_share *share, const u32 *traffic)
{
	u64 set;

	for (set = share->set; set; set &= set - 1)
		if (traffic[__ffs64(set)] > MAX_GIVER_TRAFFIC)
			return true;
	return false;
}

/*
 * The paper's rule against thrashing is that the giver must not end up worse off than the
 * taker is now. Two more are ours, because utility counts only reads: the taker must gain, or
 * it would hoard units that do nothing for it; and the giver's writes must still fit its set.
 */
static bool try_transfer(struct lpns_sets *sets, struct lpns_share *giver, struct lpns_share *taker)
{
	u64 bit = least_read_unit(sets, giver->set);
	u32 expected[LPNS_MAX_UNITS];

	giver->set ^= bit;
	taker->set ^= bit;
	expect_traffic(sets, expected);
	if (utility_of(sets, giver, expected) >= taker->utility &&
	    utility_of(sets, taker,
		       expected) > taker->utility + taker->utility / MIN_GAIN_FRACTION &&
	    !is_overloaded(giver, expected))
		return true;
	giver->set ^= bit;
	taker->set ^= bit;
	return false;
}

/*
 * Only a writer may have more units than its size gives it. A reader would gather them just to
 * keep others out, until the others' data no longer fitted their sets.
 */
static bool may_take(const struct lpns_sets *sets, const struct lpns_share *share)
{
	const struct lpns_share *other;
	u64 all = 0;

	list_for_each_entry(other, &sets->shares, node)
		all += other->size;
	return hweight64(share->set) * all < (u64)share->size * sets->nr_units ||
	       write_traffic(sets, share, LPNS_ONE) >= MIN_WRITER_TRAFFIC;
}

/* The best off of those that have a unit to spare, and have not been asked. */
static struct lpns_share *next_giver(const struct lpns_sets *sets, u64 asked)
{
	struct lpns_share *share, *giver = NULL;

	list_for_each_entry(share, &sets->shares, node)
		if (hweight64(share->set) > max(share->min_units, 1U) && !(share->set & asked) &&
		    (!giver || share->utility > giver->utility))
			giver = share;
	return giver;
}

/* The paper asks only the best off, which would let one that never gives freeze every set. */
bool lpns_sets_rebalance(struct lpns_sets *sets)
{
	struct lpns_share *share, *taker = NULL;
	u64 asked = 0;

	expect_traffic(sets, sets->traffic);
	list_for_each_entry(share, &sets->shares, node) {
		share->utility = utility_of(sets, share, sets->traffic);
		if ((!taker || share->utility < taker->utility) && may_take(sets, share))
			taker = share;
	}
	if (sets->settings.policy != LPNS_PLACE_UPI || !taker)
		return false;

	while ((share = next_giver(sets, asked)) && share->utility > taker->utility) {
		if (try_transfer(sets, share, taker)) {
			sets->transfers++;
			return true;
		}
		asked |= share->set;
	}
	return false;
}
