/* SPDX-License-Identifier: GPL-2.0 */
/*
 * host/ owns the pollers and everything that touches the block layer. It knows
 * I/O only as struct lpns_io, and calls the rest of the module only through
 * struct lpns_poller_ops.
 *
 * A port is one tenant's way to the SSD. Its poller alone calls submit and reap,
 * and neither ever sleeps.
 */
#ifndef LPNS_HOST_PORT_H
#define LPNS_HOST_PORT_H

#include "../io.h"

struct lpns_port;

/* @detours counts the bios that could not take their hardware queue. */
struct lpns_port *lpns_port_create(u64 *detours);
void lpns_port_destroy(struct lpns_port *port);

/* Take all of @ios, with @multistep and @hwq set. The caller sends one slow I/O at a time. */
void lpns_port_submit(struct lpns_port *port, struct list_head *ios, u64 now_ns);

/* Poll the SSD, and append the I/Os that have ended to @ios. */
void lpns_port_reap(struct lpns_port *port, struct list_head *ios, u64 now_ns);

#endif /* LPNS_HOST_PORT_H */
