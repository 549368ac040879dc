/* SPDX-License-Identifier: GPL-2.0 */
/*
 * host/ owns the pollers and everything that touches the block layer. A poller (poller.c) runs
 * tenants, and a poller group assigns them. A port (port.c) is one tenant's way to the SSD: it cuts
 * I/O into splits, with the help of bounce buffers, multi-step I/O and the request cache. backing.c
 * claims block devices, and hwq.c finds the SSD's hardware queues, with multipath.c.
 *
 * host/ calls no other folder. It knows I/O only as struct lpns_io, and reaches the rest of the
 * module only through struct lpns_poller_ops.
 *
 * A tenant's poller alone calls lpns_port_submit() and lpns_port_reap(), and neither ever sleeps.
 * Workers refill the request caches and submit the bios that would have to wait. Setting up and
 * tearing down run in the caller's thread, and may sleep.
 */
#ifndef LPNS_HOST_PORT_H
#define LPNS_HOST_PORT_H

#include "../io.h"

struct lpns_poller_tenant;
struct lpns_port;

/* Returns NULL without memory. *@detours counts the bios that miss their hardware queue. */
struct lpns_port *lpns_port_create(struct lpns_poller_tenant *tenant, u64 *detours);
void lpns_port_destroy(struct lpns_port *port);

/*
 * Take over all of @ios, and send as many as can go now. Each must have its members multistep and
 * hwq set. The caller may have only one multi-step I/O in the port at a time.
 *
 * With @quiet, the I/Os that have no hardware queue end by interrupt. The others are polled for all
 * the same: only the host's own queues have interrupts, and the host's I/O would be ahead of them.
 */
void lpns_port_submit(struct lpns_port *port, struct list_head *ios, bool quiet, u64 now_ns);

/* Poll the SSD, and append the I/Os that have ended to @ios. Returns whether any bio has ended. */
bool lpns_port_reap(struct lpns_port *port, struct list_head *ios, u64 now_ns);

/* Whether lpns_port_reap() has work now, and whether it may get some without a wake-up. */
bool lpns_port_has_ended(const struct lpns_port *port);
bool lpns_port_needs_polling(const struct lpns_port *port);

#endif /* LPNS_HOST_PORT_H */
