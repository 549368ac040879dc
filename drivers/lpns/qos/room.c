// SPDX-License-Identifier: GPL-2.0
/*
 * A guarantee cannot be taken back when it turns out to hurt, so its harm has to be foreseen.
 *
 * Each die of the SSD is taken for a queue that is busy with reads for a fraction r of the time,
 * and with the work of writes for a fraction w. A command that meets a read waits for half of it,
 * and one that meets a write's work waits for the write delay, D. With the line behind those, the
 * Pollaczek-Khinchine formula gives a mean wait of
 *
 *	(r * L / 2 + w * D) / (1 - r - w)
 *
 * where L is the idle latency of a read. The waits are taken to fall off exponentially, which gives
 * the tail. For each direction, the room is the most load at which that keeps every target.
 */
#include <linux/math64.h>
#include <linux/minmax.h>

#include "room.h"

/* Fractions are in units of this. */
#define ONE		(1ULL << 20)

/* Guarantees, and the load that nothing holds back, may take this much of the SSD. */
#define MOST_PERCENT	70

/* Commands come in bursts, and may be large, so waits are taken for this much longer than that. */
#define MARGIN_PERCENT	150

static u64 lpns_room_fraction(u64 iops, u64 of_iops)
{
	return iops ? lpns_scale(iops, ONE, of_iops ?: 1) : 0;
}

static u64 lpns_room_taken(const struct lpns_capacity *capacity, bool write)
{
	return min(lpns_room_fraction(capacity->taken_iops[write], capacity->iops[write]), ONE);
}

/* Returns the room of one direction where there is no target. */
u64 lpns_room_of_ssd(const struct lpns_capacity *capacity, bool write)
{
	u64 taken = lpns_room_taken(capacity, false) + lpns_room_taken(capacity, true);
	u64 most = ONE * MOST_PERCENT / 100;

	return lpns_scale(capacity->iops[write], most - min(most, taken), ONE);
}

/* Returns the fraction of exponential waits with this mean that last longer than @ns, or more. */
static u64 lpns_room_outlasting(u64 ns, u64 mean_ns)
{
	u64 fraction = lpns_scale(ONE, 16 * mean_ns, 16 * mean_ns + ns + 1);
	unsigned int i;

	for (i = 0; i < 4; i++)
		fraction = fraction * fraction / ONE;
	return fraction;
}

/* What some load does to a target: the mean latency, and the fraction of commands that are late. */
struct lpns_forecast {
	u64 mean_ns;
	u64 late;
};

/* Returns what comes of @target if this many @iops of one direction are guaranteed, and used. */
static struct lpns_forecast lpns_room_foresee(const struct lpns_capacity *capacity,
					      const struct lpns_standing_target *target,
					      bool write, u64 iops)
{
	/* A flush waits for the writes on every die, whether or not a read could suspend those. */
	const u64 delay_ns[] = {
		div_u64(capacity->read_ns * MARGIN_PERCENT,
			2 * 100 * (target->flush_ns ? target->spread : 1)),
		div_u64((target->flush_ns / 2 ?: capacity->write_delay_ns) * MARGIN_PERCENT, 100),
	};
	u64 load[] = { lpns_room_taken(capacity, false), lpns_room_taken(capacity, true) };
	u64 spare_ns = target->targets.tail_ns - min(target->targets.tail_ns, target->idle_ns);
	struct lpns_forecast forecast = {};
	unsigned int i;
	u64 wait_ns;

	load[write] += lpns_room_fraction(iops, capacity->iops[write]);
	wait_ns = div64_u64(load[false] * delay_ns[false] + load[true] * delay_ns[true],
			    ONE - min(load[false] + load[true], ONE - 1));
	/* A command that needs many dies waits for the slowest, and not for each in turn. */
	forecast.mean_ns = target->idle_ns +
			   min(target->spread * wait_ns, 3 * wait_ns + 2 * delay_ns[!!load[true]]);
	for (i = 0; i < 2; i++)
		forecast.late += load[i] * target->spread *
				 lpns_room_outlasting(spare_ns, wait_ns + delay_ns[i]) / ONE;
	return forecast;
}

/* A target that is seen to hold where the forecast says otherwise can still bear a little more. */
static bool lpns_room_keeps(const struct lpns_capacity *capacity,
			    const struct lpns_standing_target *target, bool write, u64 iops)
{
	struct lpns_forecast with = lpns_room_foresee(capacity, target, write, iops), without = {};
	const struct lpns_targets *targets = &target->targets;
	u64 late = div_u64(ONE * (LPNS_PERCENTILE_ALL - targets->percentile), LPNS_PERCENTILE_ALL);

	if (target->holds)
		without = lpns_room_foresee(capacity, target, write, 0);
	return (!targets->mean_ns ||
		with.mean_ns <= max(targets->mean_ns, without.mean_ns + targets->mean_ns / 16)) &&
	       (!targets->tail_ns || with.late <= max(late, without.late + late / 16));
}

/* Lowers the room of one direction to what @target can bear. Returns whether it had to. */
bool lpns_room_spare_target(struct lpns_room *room, bool write,
			    const struct lpns_capacity *capacity,
			    const struct lpns_standing_target *target)
{
	u64 low = 0, high = room->most_iops[write];

	if (!high || lpns_room_keeps(capacity, target, write, high))
		return false;
	while (high - low > 1 + low / 256) {
		u64 middle = (low + high) / 2;

		if (lpns_room_keeps(capacity, target, write, middle))
			low = middle;
		else
			high = middle;
	}
	room->most_iops[write] = low;
	return true;
}

/* The same in both directions, for a tenant that has sent nothing and is taken to read 4 KiB. */
void lpns_room_spare_newcomer(struct lpns_room *room, const struct lpns_capacity *capacity,
			      const struct lpns_targets *targets)
{
	const struct lpns_standing_target target = {
		.targets = *targets, .idle_ns = capacity->read_ns, .spread = 1,
	};

	lpns_room_spare_target(room, false, capacity, &target);
	lpns_room_spare_target(room, true, capacity, &target);
}

/* Returns the fraction of @room that @reads and @writes a second take together. */
static u64 lpns_room_part(const struct lpns_room *room, u64 reads, u64 writes)
{
	if ((reads && !room->most_iops[false]) || (writes && !room->most_iops[true]))
		return 2 * ONE;
	return lpns_room_fraction(reads, room->most_iops[false]) +
	       lpns_room_fraction(writes, room->most_iops[true]);
}

/* Returns how much more can be guaranteed in one direction, if nothing is added in the other. */
u64 lpns_room_left_iops(const struct lpns_room *room, bool write)
{
	u64 other = lpns_room_part(room, write ? room->booked_iops[false] : 0,
				   write ? 0 : room->booked_iops[true]);
	u64 most = lpns_scale(room->most_iops[write], ONE - min(other, ONE), ONE);

	return most - min(most, room->booked_iops[write]);
}

bool lpns_room_is_overbooked(const struct lpns_room *room)
{
	return lpns_room_part(room, room->booked_iops[false], room->booked_iops[true]) > ONE;
}

/* Returns how many more guarantees of @iops[false] reads and @iops[true] writes fit. */
u32 lpns_room_times(const struct lpns_room *room, const u32 *iops)
{
	u64 booked = lpns_room_part(room, room->booked_iops[false], room->booked_iops[true]);

	if (!iops[false] && !iops[true])
		return U32_MAX;
	if (booked > ONE)
		return 0;
	return div64_u64(ONE - booked, lpns_room_part(room, iops[false], iops[true]) ?: 1);
}
