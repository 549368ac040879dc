/* SPDX-License-Identifier: GPL-2.0 */
/*
 * qos/ decides which I/O may go to the SSD, and when. It is pure: it calls
 * nothing, takes no lock and reads no clock, so that tests can run the same
 * source. Its callers serialize it.
 */
#ifndef LPNS_QOS_WINDOW_H
#define LPNS_QOS_WINDOW_H

#include <linux/list.h>

/* One 4 KiB read is one unit of work. */
#define LPNS_UNIT_BYTES		4096

/**
 * struct lpns_window - the work that throughput tenants have in the SSD
 * @omega: Ω; 0 for no limit
 * @latency_tenants: how many are active
 * @used: units admitted and not yet released
 * @waiters: tickets, first come first served
 */
struct lpns_window {
	u32 omega;
	u32 latency_tenants;
	u64 used;
	struct list_head waiters;
};

/* A tenant's place in line, for its next I/O. */
struct lpns_ticket {
	struct list_head node;
	u32 units;
	bool granted;
};

u32 lpns_units(u32 bytes);
void lpns_window_init(struct lpns_window *window);
void lpns_ticket_init(struct lpns_ticket *ticket);
void lpns_window_set(struct lpns_window *window, u32 omega, u32 latency_tenants);
bool lpns_window_admit(struct lpns_window *window, struct lpns_ticket *ticket, u32 units);
void lpns_window_withdraw(struct lpns_window *window, struct lpns_ticket *ticket);
void lpns_window_release(struct lpns_window *window, u64 units);

/* Safe without the caller's lock: whether lpns_window_admit() would be in vain. */
static inline bool lpns_ticket_waiting(const struct lpns_ticket *ticket)
{
	return ticket->units && !READ_ONCE(ticket->granted);
}

#endif /* LPNS_QOS_WINDOW_H */
