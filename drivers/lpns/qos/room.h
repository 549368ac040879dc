/* SPDX-License-Identifier: GPL-2.0 */
/* How much of an SSD can be guaranteed without overloading it or breaking a latency target. */
#ifndef LPNS_QOS_ROOM_H
#define LPNS_QOS_ROOM_H

#include "target.h"

/**
 * struct lpns_capacity - what is known of an SSD. Rates are in commands of 4 KiB a second.
 * @iops: its reads, at [false], and its writes, if it does nothing else
 * @read_ns: the idle latency of a small read
 * @write_delay_ns: how long a read waits, on average, if it meets the work of a write
 * @taken_iops: the reads and the writes that nothing holds back: modest tenants', and the host's
 */
struct lpns_capacity {
	u64 iops[2];
	u64 read_ns;
	u64 write_delay_ns;
	u64 taken_iops[2];
};

/**
 * struct lpns_standing_target - the targets for one kind of a tenant's commands
 * @targets: those that are to hold
 * @idle_ns: the idle latency of the commands
 * @spread: how many of the SSD's dies one of them has to wait for
 * @flush_ns: if they are flushes, how long those take when they meet writes; otherwise 0
 * @holds: the targets are seen to hold beside the load that nothing holds back
 */
struct lpns_standing_target {
	struct lpns_targets targets;
	u64 idle_ns;
	u32 spread;
	u64 flush_ns;
	bool holds;
};

/**
 * struct lpns_room - what a pool can guarantee. Its arrays have reads at [false], and writes.
 * @most_iops: what all guarantees may come to, if they are all of that direction. Guarantees of
 *	both directions fit while their fractions of these two add up to at most one.
 * @booked_iops: what they do come to
 */
struct lpns_room {
	u64 most_iops[2];
	u64 booked_iops[2];
};

u64 lpns_room_of_ssd(const struct lpns_capacity *capacity, bool write);
bool lpns_room_spare_target(struct lpns_room *room, bool write,
			    const struct lpns_capacity *capacity,
			    const struct lpns_standing_target *target);
void lpns_room_spare_newcomer(struct lpns_room *room, const struct lpns_capacity *capacity,
			      const struct lpns_targets *targets);
u64 lpns_room_left_iops(const struct lpns_room *room, bool write);
bool lpns_room_is_overbooked(const struct lpns_room *room);
u32 lpns_room_times(const struct lpns_room *room, const u32 *iops);

#endif /* LPNS_QOS_ROOM_H */
