/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Paces writers ahead of a full unit. While a unit is being collected, a write to it is not
 * completed until the collector has earned its blocks, by passing over dead ones. So writers slow
 * down to the collector's speed a stripe at a time, and seldom have to stop for a whole segment.
 *
 * This code is pure. Only lpns_credit_is_earned() may be called without the store's lock.
 */
#ifndef LPNS_UPI_CREDIT_H
#define LPNS_UPI_CREDIT_H

#include "space.h"

/*
 * Counts a guest's write of @count blocks at @place. If the write has to wait, this sets *@ticket
 * to its unit and its place in line. A latency tenant is not made to wait.
 */
static inline void lpns_credit_spend(struct lpns_space *space, const struct lpns_volume *volume,
				     u32 place, u32 count, u64 *ticket)
{
	u32 number = lpns_segment_at(space, place)->unit;
	struct lpns_unit_space *unit = &space->units[number];

	if (!(space->collecting & BIT_ULL(number)) || unit->free + unit->dying >= space->low)
		return;
	unit->spent += count;
	if (unit->spent <= unit->earned || volume->latency)
		return;
	unit->awaited = unit->spent;
	*ticket = unit->spent * LPNS_MAX_UNITS + number;
}

/*
 * The collector has passed over @dead blocks on unit @number. Each earns half a block when the unit
 * has no free segment, and one and a half when it is only just short. So the unit settles half-way.
 */
static inline void lpns_credit_earn(struct lpns_space *space, u32 number, u32 dead)
{
	struct lpns_unit_space *unit = &space->units[number];
	u32 free = min(unit->free + unit->dying, space->low);

	WRITE_ONCE(unit->earned, unit->earned + dead * (space->low + 2 * free) / (2 * space->low));
}

/* The collector is done with its victim on unit @number, so no write waits for it any more. */
static inline void lpns_credit_settle(struct lpns_space *space, u32 number)
{
	struct lpns_unit_space *unit = &space->units[number];

	unit->spent = max(unit->spent, unit->earned);
	WRITE_ONCE(unit->earned, unit->spent);
}

static inline bool lpns_credit_is_earned(const struct lpns_space *space, u64 ticket)
{
	return READ_ONCE(space->units[ticket % LPNS_MAX_UNITS].earned) >= ticket / LPNS_MAX_UNITS;
}

#endif /* LPNS_UPI_CREDIT_H */
