// SPDX-License-Identifier: GPL-2.0
/*
 * The window throttle.
 *
 * A first-in first-out device of rate R and base latency L_h serves a command
 * within b/R + L_h if at most b units of work are in it, that command included.
 * With b = Ω, each active latency tenant is left one unit, and the throughput
 * tenants share the rest. Nothing is held back while no latency tenant is active.
 *
 * An I/O that does not fit waits its turn, and those behind it wait too, so small
 * ones cannot starve a large one. One that could never fit goes in alone.
 */
#include <linux/math.h>

#include "window.h"

u32 lpns_units(u32 bytes)
{
	return DIV_ROUND_UP(bytes, LPNS_UNIT_BYTES) ?: 1;
}

void lpns_window_init(struct lpns_window *window)
{
	*window = (struct lpns_window){};
	INIT_LIST_HEAD(&window->waiters);
}

void lpns_ticket_init(struct lpns_ticket *ticket)
{
	*ticket = (struct lpns_ticket){};
	INIT_LIST_HEAD(&ticket->node);
}

static bool fits(const struct lpns_window *window, u32 units)
{
	return !window->omega || !window->latency_tenants || !window->used ||
	       window->used + units + window->latency_tenants <= window->omega;
}

static void grant(struct lpns_window *window)
{
	struct lpns_ticket *ticket, *next;

	list_for_each_entry_safe(ticket, next, &window->waiters, node) {
		if (!fits(window, ticket->units))
			return;
		window->used += ticket->units;
		list_del_init(&ticket->node);
		WRITE_ONCE(ticket->granted, true);
	}
}

void lpns_window_set(struct lpns_window *window, u32 omega, u32 latency_tenants)
{
	window->omega = omega;
	window->latency_tenants = latency_tenants;
	grant(window);
}

/* After a refusal, ask again for the same I/O, or withdraw. */
bool lpns_window_admit(struct lpns_window *window, struct lpns_ticket *ticket, u32 units)
{
	if (ticket->granted) {
		lpns_ticket_init(ticket);
		return true;
	}
	if (ticket->units)
		return false;

	if (list_empty(&window->waiters) && fits(window, units)) {
		window->used += units;
		return true;
	}
	ticket->units = units;
	list_add_tail(&ticket->node, &window->waiters);
	return false;
}

void lpns_window_withdraw(struct lpns_window *window, struct lpns_ticket *ticket)
{
	if (ticket->granted)
		window->used -= ticket->units;
	list_del(&ticket->node);
	lpns_ticket_init(ticket);
	grant(window);
}

void lpns_window_release(struct lpns_window *window, u64 units)
{
	window->used -= units;
	grant(window);
}
