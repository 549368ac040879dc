// SPDX-License-Identifier: GPL-2.0
/*
 * Chooses the victim, which is the segment to collect next. The highest ratio of benefit to cost
 * wins:
 *
 *	(dead blocks + heat) · age / (size + valid blocks)
 *
 * Heat is the recent reads of a segment that lies outside its volume's allocation set. Moving that
 * data into the allocation set takes those reads out of another tenant's way.
 *
 * A unit that is short of free segments gives up only segments that are emptier than usual, so
 * that a unit which is simply full is not churned. When all units together are short, any dead
 * block will do. Eager relocation also moves hot segments while nothing is short.
 */
#include <linux/bitops.h>
#include <linux/kernel.h>
#include <linux/math64.h>

#include "space.h"

/*
 * One pick looks at no more segments than this, because the caller holds a lock. The best of so
 * many is nearly as good as the best of all.
 */
#define SAMPLE		4096

/* Heat counts for this many times as much if relocation is eager. */
#define EAGER_FACTOR	8

/* Heat is capped at MAX_HEAT times a segment's size, and age at MAX_AGE segments opened. */
#define MAX_HEAT	8
#define MAX_AGE		(1U << 24)

/* The min_dead of a search on a unit that needs no space, which no segment reaches. */
#define NOT_FOR_SPACE	U32_MAX

/**
 * struct search - the state of one search for a victim
 * @min_dead: a segment of the current unit qualifies if it has this many dead blocks
 * @for_heat: a segment also qualifies by its heat alone
 * @most_dead: the most dead blocks in any segment of the current unit that may be collected
 * @best: the best segment so far, or %LPNS_NO_SEGMENT
 * @score: the ratio of benefit to cost of @best
 */
struct search {
	u32 min_dead;
	bool for_heat;
	u32 most_dead;
	u32 best;
	u64 score;
};

static bool lpns_is_eager(const struct lpns_space *space)
{
	return space->allocation.settings.relocation == LPNS_RELOCATE_EAGERLY;
}

/* With no free segment, a victim's valid blocks must fit the collector's open segments. */
static bool may_collect(const struct lpns_space *space, const struct lpns_segment *segment)
{
	const struct lpns_volume *volume = space->volumes[segment->volume];

	return segment->state == LPNS_SEGMENT_FULL && !segment->writing && !volume->hidden &&
	       (space->free || segment->valid <= lpns_stream_room(space, &volume->moved));
}

static u32 heat_of(const struct lpns_space *space, const struct lpns_segment *segment)
{
	u64 heat = READ_ONCE(segment->reads);

	if (space->volumes[segment->volume]->allocation_set.units & BIT_ULL(segment->unit))
		return 0;
	heat *= lpns_is_eager(space) ? EAGER_FACTOR : 1;
	return min_t(u64, heat, MAX_HEAT * lpns_segment_blocks(space));
}

static bool has_room_at_home(const struct lpns_space *space, const struct lpns_segment *segment)
{
	u64 units = space->volumes[segment->volume]->allocation_set.units;

	for (; units; units &= units - 1)
		if (space->units[__ffs64(units)].free > space->low)
			return true;
	return false;
}

static void victim_consider(const struct lpns_space *space, u32 number, struct search *search)
{
	const struct lpns_segment *segment = &space->segments[number];
	u32 size = lpns_segment_blocks(space), dead = size - segment->valid, heat;
	u64 age = min(space->clock - segment->opened, MAX_AGE), score;

	if (!may_collect(space, segment))
		return;
	search->most_dead = max(search->most_dead, dead);
	/* While a write waits, only the space that a victim yields counts. */
	heat = space->nr_hungry ? 0 : heat_of(space, segment);
	if (dead < search->min_dead &&
	    !(search->for_heat && heat >= segment->valid && has_room_at_home(space, segment)))
		return;

	score = div_u64((age + 1) * (dead + heat) * LPNS_ONE, size + segment->valid);
	if (score > search->score) {
		search->score = score;
		search->best = number;
	}
}

/*
 * Returns the dead blocks that make a segment worth collecting: just over half of what a segment
 * has on average when the volumes are full.
 */
static u32 decent_dead(const struct lpns_space *space)
{
	u32 all = lpns_nr_segments(space);

	return div_u64((u64)lpns_segment_blocks(space) * (all - space->geo.capacity), all) / 2 + 1;
}

static u64 short_units(const struct lpns_space *space)
{
	u64 units = 0;
	u32 unit;

	for (unit = 0; unit < space->geo.nr_units; unit++)
		if (space->units[unit].free + space->units[unit].dying < space->low)
			units |= BIT_ULL(unit);
	return units;
}

/* Narrows @units to those for which a write waits, if collecting on any of those can help. */
static u64 most_urgent(const struct lpns_space *space, u64 units)
{
	const struct lpns_volume *volume;
	u64 waited_on = 0;

	lpns_for_each_volume(volume, space)
		waited_on |= volume->hungry ? lpns_writable_units(space, volume) : 0;
	return units & waited_on & ~space->barren ? units & waited_on : units;
}

/* Returns how many segments of each unit one call of lpns_pick_victim() looks at. */
u32 lpns_victim_sample(const struct lpns_space *space)
{
	return min(space->geo.segments, SAMPLE / space->geo.nr_units);
}

/*
 * Returns the segment to collect next, or LPNS_NO_SEGMENT if none of those looked at needs it.
 * Each call looks at a bounded number, and the next call goes on from there. Also updates which
 * units are barren, and which volumes are still lean or hungry.
 *
 * The caller keeps the victim's unit in @space->collecting until it is done with the victim. There
 * is a further victim only on another unit, and only if the reserve can grow by a segment for it.
 */
u32 lpns_pick_victim(struct lpns_space *space)
{
	bool all_short = space->free + space->dying <= LPNS_COLLECTOR_RESERVE + space->low;
	u64 needy = short_units(space), wanted = most_urgent(space, needy);
	struct search search = { .best = LPNS_NO_SEGMENT };
	u32 segments = space->geo.segments, number, i;
	struct lpns_volume *volume;

	if (space->collecting && space->free <= lpns_collector_reserve(space))
		return LPNS_NO_SEGMENT;
	search.for_heat = lpns_is_eager(space);
	space->barren &= needy;
	for (number = 0; number < space->geo.nr_units; number++) {
		struct lpns_unit_space *unit = &space->units[number];
		u64 bit = BIT_ULL(number);

		search.min_dead = all_short ? 1 : wanted & bit ? decent_dead(space) : NOT_FOR_SPACE;
		if (space->collecting & bit ||
		    (search.min_dead == NOT_FOR_SPACE && !search.for_heat))
			continue;
		search.most_dead = 0;
		for (i = 0; i < lpns_victim_sample(space); i++) {
			unit->cursor = (unit->cursor + space->sample_step) % segments;
			victim_consider(space, number * segments + unit->cursor, &search);
		}
		space->barren &= ~bit;
		space->barren |= search.most_dead < decent_dead(space) ? needy & bit : 0;
	}
	lpns_for_each_volume(volume, space)
		if (!all_short && !(lpns_writable_units(space, volume) & needy & ~space->barren))
			WRITE_ONCE(volume->lean, false);
	lpns_feed_hungry(space);
	return search.best;
}
